"""Calls into a sandbox that stay open while the test plays its runner."""

import http.client
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from socket import SHUT_WR

from apiserver.runner import EXIT, REQUEST, STDIN_END, STDOUT
from harness import api
from harness.pods import Sandbox

BINARY_FRAME = 0x82
LONG_MESSAGE = 126
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


@dataclass(frozen=True)
class WebSocket:
    """It sends only messages of under 126 bytes, whose length fits in the head."""

    connection: http.client.HTTPConnection
    answer: http.client.HTTPResponse

    def send(self, kind: int, payload: bytes = b"") -> None:
        # A client must mask its frames, and a mask of zeros changes nothing.
        self.connection.send(bytes([BINARY_FRAME, 0x80 | 1 + len(payload)]) + bytes(4) + bytes([kind]) + payload)

    def messages(self) -> Iterator[tuple[int, bytes]]:
        """Yields the kind and the payload of each."""
        while head := self.answer.fp.read(2):
            length = int.from_bytes(self.answer.fp.read(2)) if head[1] == LONG_MESSAGE else head[1]
            message = self.answer.fp.read(length)
            if head[0] == BINARY_FRAME:
                yield message[0], message[1:]

    def outcome(self) -> tuple[str, int]:
        """Returns the command's output and exit code."""
        output = b""
        for kind, payload in self.messages():
            if kind == STDOUT:
                output += payload
            elif kind == EXIT:
                return output.decode(), json.loads(payload)["code"]
        raise AssertionError(f"the connection ended before the command did, after {output!r}")

    def close(self) -> None:
        self.connection.close()


def attached(client: api.Client, sandbox: Sandbox, command: list[str], **more: object) -> WebSocket:
    connection = client.connect()
    connection.request("GET", f"{_path(sandbox)}/attach", None, UPGRADE | _authorization(client))
    socket = WebSocket(connection, connection.getresponse())
    assert socket.answer.status == 101, socket.answer.read()
    socket.send(REQUEST, json.dumps({"exec": {"command": command} | more}).encode())
    socket.send(STDIN_END)
    return socket


def posted(client: api.Client, sandbox: Sandbox, command: list[str]) -> http.client.HTTPConnection:
    return sent(client, sandbox, "POST", "exec", command=command)


def mcp_bash(client: api.Client, sandbox: Sandbox, **arguments: object) -> http.client.HTTPConnection:
    params = {"name": "bash", "arguments": arguments}
    return sent(client, sandbox, "POST", "mcp", jsonrpc="2.0", id=1, method="tools/call", params=params)


def sent(
    client: api.Client, sandbox: Sandbox, method: str, route: str, /, **body: object
) -> http.client.HTTPConnection:
    """Returns the connection, whose answer is yet to be read."""
    connection = client.connect()
    headers = {"Content-Type": "application/json", "Accept": "application/json, text/event-stream"}
    encoded = json.dumps(body) if body else None
    connection.request(method, f"{_path(sandbox)}/{route}", encoded, headers | _authorization(client))
    return connection


def hang_up(connection: http.client.HTTPConnection) -> None:
    """Returns once the operator has noticed, and has closed its own side."""
    connection.sock.shutdown(SHUT_WR)
    with suppress(ConnectionResetError):
        while connection.sock.recv(4096):
            pass


def _path(sandbox: Sandbox) -> str:
    return f"/projects/{sandbox.namespace}/sandboxes/{sandbox.name}"


def _authorization(client: api.Client) -> dict[str, str]:
    return {"Authorization": f"Bearer {client.token}"}
