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

    def __init__(self, pod: Resource, headers: dict[str, str]) -> None:
        self.configuration: Json = {}
        # How many streams have ended so far, and the status of the latest try to open one.
        self.endings = 0
        self.status = 0
        self._client = client(token_of(pod))
        self._headers = headers | {"Authorization": f"Bearer {self._client.token}"}
        self._link: socket.socket | None = None
        self._is_over = threading.Event()

    def credential(self, key: str) -> str | None:
        values = {found["key"]: found["value"] for found in self.configuration["credentials"]}
        return values.get(key)

    def follow(self) -> None:
        while not self._is_over.is_set():
            was_open = False
            with suppress(OSError, http.client.HTTPException), closing(self._client.connect()) as connection:
                self._link = connection.sock
                connection.request("POST", f"{ROUTES}/stream", None, self._headers)
                answer = connection.getresponse()
                self.status, was_open = answer.status, answer.status == 200
                while was_open and not self._is_over.is_set() and (line := answer.readline()):
                    # An empty line is a heartbeat.
                    if line.strip():
                        self.configuration = json.loads(line)
            self.endings += was_open
            self._is_over.wait(POLL_SECONDS)

    def close(self) -> None:
        self._is_over.set()
        if self._link:
            with suppress(OSError):
                self._link.shutdown(socket.SHUT_RDWR)


@contextmanager
def connected(pod: Resource, capabilities: list[str] | None = None) -> Iterator[Stream]:
    """By default it states no version and no capabilities, as the brokers of 0.1.0 do."""
    headers = {"cloister-protocol": "2", "cloister-capabilities": ",".join(capabilities)} if capabilities else {}
    with closing(Stream(pod, headers)) as stream:
        threading.Thread(target=stream.follow, daemon=True).start()
        eventually(lambda: stream.configuration, f"a configuration for {pod}")
        yield stream
