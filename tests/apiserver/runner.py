"""A test plays a sandbox's runner with these, and so decides when a command ends. The protocol is `wire::exec`'s."""

import hmac
import itertools
import json
import secrets
import select
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from io import BufferedReader

from apiserver import broker, kubelet
from harness.commands import run
from harness.pods import Sandbox
from harness.resources import Json
from harness.waiting import eventually

PORT = 15004
TIMEOUT_SECONDS = 60
# These are the kinds of frame.
STDOUT, EXIT, STDIN_END, REQUEST, FAILURE, ALIVE, ANSWER = 1, 3, 5, 6, 7, 8, 9
OPERATOR_SIDE, RUNNER_SIDE = b"\0", b"\1"

_addresses = (f"10.200.0.{number}" for number in itertools.count(100))


@dataclass(frozen=True)
class Call:
    request: Json
    link: socket.socket

    @property
    def command(self) -> list[str]:
        return list(self.request["exec"]["command"])

    def is_open(self) -> bool:
        """A runner kills the command once the operator has closed the connection."""
        with suppress(ConnectionResetError):
            while select.select([self.link], [], [], 0)[0]:
                if not self.link.recv(1 << 16):
                    return False
            return True
        return False

    def answer(self, payload: Json) -> None:
        encoded = json.dumps(payload).encode()
        self.link.sendall(bytes([ANSWER]) + len(encoded).to_bytes(4) + encoded)

    def finish(self, output: str) -> None:
        exited = json.dumps({"code": 0, "timed_out": False})
        for kind, payload in ((STDOUT, output.encode()), (EXIT, exited.encode())):
            self.link.sendall(bytes([kind]) + len(payload).to_bytes(4) + payload)


@dataclass(frozen=True)
class Runner:
    listener: socket.socket
    access_key: bytes
    connections: ExitStack

    def is_called(self) -> bool:
        """Whether a connection waits that `next_call` has not taken."""
        return bool(select.select([self.listener], [], [], 0)[0])

    def next_call(self) -> Call:
        link = self.connections.enter_context(self.listener.accept()[0])
        link.settimeout(TIMEOUT_SECONDS)
        incoming = self.connections.enter_context(link.makefile("rb"))
        theirs, ours = incoming.read(32), secrets.token_bytes(32)
        link.sendall(ours + hmac.digest(self.access_key, RUNNER_SIDE + theirs + ours, "sha256"))
        assert incoming.read(32) == hmac.digest(self.access_key, OPERATOR_SIDE + theirs + ours, "sha256")
        return Call(_request(incoming), link)


@contextmanager
def started(sandbox: Sandbox) -> Iterator[Runner]:
    """Makes a sandbox with a sidecar Ready, at an address where the test listens."""
    pod, address = kubelet.pod_of(sandbox), next(_addresses)
    run("ip", "address", "add", f"{address}/24", "dev", "pods")
    with socket.create_server((address, PORT)) as listener, ExitStack() as connections:
        listener.settimeout(TIMEOUT_SECONDS)
        kubelet.run(pod, address)
        kubelet.ready(sandbox)
        with broker.connected(pod) as stream:
            access_key = eventually(lambda: stream.configuration["handover"]["accessKey"], "the runner's key")
        yield Runner(listener, access_key.encode(), connections)


def _request(incoming: BufferedReader) -> Json:
    head = incoming.read(5)
    assert head[0] == REQUEST, head
    return dict(json.loads(incoming.read(int.from_bytes(head[1:]))))
