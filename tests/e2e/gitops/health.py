"""What Flux and Argo CD make of an object."""

from gitops.parts import by_argo, by_flux
from harness.resources import Json, Resource
from harness.waiting import eventually

# Flux's verdict, and Argo CD's.
WELL = ("Current", "Healthy")
UNDER_WAY = ("InProgress", "Progressing")
FAILED = ("Failed", "Degraded")


def verdicts(found: Json) -> tuple[str, str]:
    return by_flux(found)["status"], by_argo(found)["status"]


def assert_judged(resource: Resource, expected: tuple[str, str], reason: str) -> None:
    """Once its Ready condition has that reason. Whoever reads a verdict that is not well learns why."""

    def in_state() -> tuple[Json, str]:
        found = resource.get()
        [ready] = [c for c in found["status"].get("conditions", []) if c["type"] == "Ready"] or [{}]
        assert (ready.get("reason"), ready.get("observedGeneration")) == (reason, found["metadata"]["generation"])
        return found, ready["message"]

    found, message = eventually(in_state, f"{resource} to be {reason}")
    assert verdicts(found) == expected
    assert by_argo(found)["message"] == message
    assert expected[0] == "Current" or by_flux(found)["message"] == message
