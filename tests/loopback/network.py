"""A network namespace with no interface but loopback, so that no test can reach anything real."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness.commands import run

CLONE_NEWNET = 0x40000000
LIBC = ctypes.CDLL(None, use_errno=True)


@contextmanager
def isolated() -> Iterator[None]:
    """Moves the calling thread there and back. The threads and processes that it starts meanwhile stay there."""
    with Path("/proc/thread-self/ns/net").open() as original:
        _check(LIBC.unshare(CLONE_NEWNET), "cannot make a network namespace: run as root, or by tests/loopback/run")
        try:
            run("ip", "link", "set", "lo", "up")
            yield
        finally:
            _check(LIBC.setns(original.fileno(), CLONE_NEWNET), "cannot return to the original network namespace")


def _check(result: int, message: str) -> None:
    if result != 0:
        raise OSError(f"{message} ({os.strerror(ctypes.get_errno())})")
