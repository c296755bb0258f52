"""Handles on objects in the cluster. Every read is fresh."""

import json
from dataclasses import dataclass
from typing import Any

from harness import kube
from harness.commands import CommandError, Result, kubectl
from harness.waiting import eventually

Json = dict[str, Any]


@dataclass(frozen=True)
class Resource:
    namespace: str
    kind: str
    name: str

    def __str__(self) -> str:
        return f"{self.kind}/{self.name}"

    @property
    def path(self) -> str:
        return kube.path(self.namespace, self.kind, self.name)

    def kubectl(self, verb: str, *args: str, check: bool = True) -> Result:
        return kubectl("--namespace", self.namespace, verb, str(self), *args, check=check)

    def get(self) -> Json:
        found = kube.read(self.namespace, self.kind, self.name)
        if found is None:
            raise CommandError(f"there is no {self} in {self.namespace}")
        return found

    def exists(self) -> bool:
        return kube.read(self.namespace, self.kind, self.name) is not None

    def status(self) -> Json:
        status: Json = self.get().get("status", {})
        return status

    def patch(self, **fields: Any) -> None:
        """A merge patch: lists are replaced, and None removes a field."""
        kube.request("PATCH", self.path, fields, fieldManager="kubectl-patch")

    def delete(self) -> None:
        """Returns once the object is gone, or another has taken its name."""
        uid = self.get()["metadata"]["uid"]
        kube.request("DELETE", self.path, {"propagationPolicy": "Background"})

        def is_gone() -> bool:
            found = kube.read(self.namespace, self.kind, self.name)
            return found is None or found["metadata"]["uid"] != uid

        eventually(is_gone, f"{self} to be deleted", 120)

    def wait_until_gone(self, timeout: float = 60) -> None:
        eventually(lambda: not self.exists(), f"{self} to be gone", timeout)

    def conditions(self) -> dict[str, str]:
        return {condition["type"]: condition["status"] for condition in self.status().get("conditions", [])}

    def wait_for_event(self, reason: str) -> Json:
        return eventually(
            lambda: next((event for event in self.events() if event["reason"] == reason), None),
            f"{self} to have the event {reason}",
        )

    def events(self) -> list[Json]:
        return kube.items(self.namespace, "events", fieldSelector=f"involvedObject.uid={self.get()['metadata']['uid']}")

    def wait_for(self, condition: str, status: str = "True", reason: str | None = None, timeout: float = 60) -> Json:
        """Returns the condition once it holds for the current spec."""

        def find() -> Json:
            current = self.get()
            generation = current["metadata"].get("generation")
            conditions: list[Json] = current.get("status", {}).get("conditions", [])
            for found in conditions:
                is_current = found.get("observedGeneration", generation) == generation
                is_wanted = (found["type"], found["status"]) == (condition, status)
                if is_current and is_wanted and reason in (None, found.get("reason")):
                    return found
            raise AssertionError(f"at generation {generation} its conditions are {json.dumps(conditions, indent=2)}")

        return eventually(find, f"{self} to have {condition}={status} {reason or ''}".strip(), timeout)

    def wait_for_phase(self, phase: str, timeout: float = 60) -> Json:
        """Returns the status. Gives up at once if the object has finished in another phase."""

        def reached() -> Json:
            status = self.status()
            assert status.get("phase") in (phase, "Succeeded", "Failed"), f"its status is {status}"
            return status

        status = eventually(reached, f"{self} to be {phase}", timeout)
        assert status["phase"] == phase, f"{self} finished without being {phase}: {status}"
        return status
