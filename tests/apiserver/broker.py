"""A test plays a sandbox's broker with these, to report on the fence and to see what the operator hands over."""

import http.client
import json
import socket
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from harness import api
from harness.namespaces import Namespace
from harness.resources import Json, Resource
from harness.waiting import POLL_SECONDS, eventually

AUDIENCE = "cloister.dev/broker"
ROUTES = "/broker/v1"


def client(token: str) -> api.Client:
    return api.Client(token, address=(api.service_address()[0], api.BROKERS_PORT))


def token_of(pod: Resource, audience: str | None = AUDIENCE) -> str:
    """As the kubelet would mount it. With no audience it is for the API server."""
    bound = {"apiVersion": "v1", "kind": "Pod", "name": pod.name}
    account = pod.get()["spec"]["serviceAccountName"]
    return Namespace(pod.namespace).token(account, audiences=[audience] if audience else [], boundObjectRef=bound)


def report_fence(pod: Resource, runner: Resource, state: str = "holds") -> None:
    """`pod` is the broker's. The other state is `open`."""
    caller, report = client(token_of(pod)), {"runnerUid": runner.get()["metadata"]["uid"], "state": state}
    eventually(lambda: caller.post(f"{ROUTES}/report", fence=report).ok, f"the operator to take the report of {pod}")


class Stream:
    """Keeps the latest configuration, and connects again whenever the operator hangs up."""

    def __init__(self, pod: Resource) -> None:
        self.configuration: Json = {}
        self._client = client(token_of(pod))
        self._link: socket.socket | None = None
        self._is_over = threading.Event()

    def credential(self, key: str) -> str | None:
        values = {found["key"]: found["value"] for found in self.configuration["credentials"]}
        return values.get(key)

    def follow(self) -> None:
        while not self._is_over.is_set():
            with suppress(OSError, http.client.HTTPException), closing(self._client.connect()) as connection:
                self._link = connection.sock
                connection.request("POST", f"{ROUTES}/stream", None, {"Authorization": f"Bearer {self._client.token}"})
                answer = connection.getresponse()
                while answer.status == 200 and not self._is_over.is_set() and (line := answer.readline()):
                    # An empty line is a heartbeat.
                    if line.strip():
                        self.configuration = json.loads(line)
            self._is_over.wait(POLL_SECONDS)

    def close(self) -> None:
        self._is_over.set()
        if self._link:
            with suppress(OSError):
                self._link.shutdown(socket.SHUT_RDWR)


@contextmanager
def connected(pod: Resource) -> Iterator[Stream]:
    with closing(Stream(pod)) as stream:
        threading.Thread(target=stream.follow, daemon=True).start()
        eventually(lambda: stream.configuration, f"a configuration for {pod}")
        yield stream
