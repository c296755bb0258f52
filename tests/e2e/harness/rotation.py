"""Rotations of the signing keys, as the holder of a sandbox's token sees them."""

from collections.abc import Callable

from harness.operator import KEY_RING
from harness.resources import Json
from harness.tokens import key_id
from harness.waiting import eventually

ROTATE = "cloister.dev/rotate"


def ask_for(rotation: str | None) -> None:
    KEY_RING.patch(metadata={"annotations": {ROTATE: rotation}})


def pending_request() -> str | None:
    request: str | None = KEY_RING.get()["metadata"].get("annotations", {}).get(ROTATE)
    return request


def token_by_another_key(current_token: Callable[[], str], earlier: str) -> str:
    return eventually(lambda: token if key_id(token := current_token()) != key_id(earlier) else None, "a new key")


def rotate(current_token: Callable[[], str], rotation: str) -> tuple[str, str]:
    """Returns a token from before, and one from after."""
    before = current_token()
    ask_for(rotation)
    eventually(lambda: pending_request() is None, "the request to be met")
    return before, token_by_another_key(current_token, before)


def events(reason: str) -> list[Json]:
    return [event for event in KEY_RING.events() if event["reason"] == reason]
