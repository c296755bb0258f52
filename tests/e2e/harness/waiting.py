"""Waits for something to become true, or watches that it stays so."""

import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

FIRST_POLL_SECONDS = 0.02
POLL_SECONDS = 0.25
LONGEST_POLL_SECONDS = 3


def eventually(probe: Callable[[], T | None], what: str = "the probe to pass", timeout: float = 60) -> T:
    """Returns the probe's first truthy result. A failed assertion or command counts as not yet."""
    deadline, pause = time.monotonic() + timeout, FIRST_POLL_SECONDS
    while True:
        started = time.monotonic()
        try:
            if result := probe():
                return result
            last = f"it returned {result!r}"
        except AssertionError as error:
            last = str(error)
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s for {what}: {last}")
        # Slow probes mean a busy machine, where polling takes the processor from what is awaited.
        time.sleep(min(pause + 2 * (time.monotonic() - started), LONGEST_POLL_SECONDS))
        pause = min(2 * pause, POLL_SECONDS)


def consistently(probe: Callable[[], object], what: str = "the probe to pass", duration: float = 3) -> None:
    """Fails as soon as the probe's result is falsy."""
    deadline = time.monotonic() + duration
    while True:
        if not (result := probe()):
            raise AssertionError(f"expected {what} for {duration} s: it returned {result!r}")
        if time.monotonic() > deadline:
            return
        time.sleep(POLL_SECONDS)
