"""Calls into a sandbox that stay open while the test plays its runner."""

import http.client
import json
from contextlib import suppress
from dataclasses import dataclass
from socket import SHUT_WR

from apiserver.runner import EXIT, REQUEST, STDIN_END, STDOUT
from harness import api
from harness.pods import Sandbox

BINARY_FRAME = 0x82
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


@dataclass(frozen=True)
class WebSocket:
    """It takes only messages of under 126 bytes, whose length fits in the head."""

    connection: http.client.HTTPConnection
    answer: http.client.HTTPResponse

    def send(self, kind: int, payload: bytes = b"") -> None:
        # A client must mask its frames, and a mask of zeros changes nothing.
        self.connection.send(bytes([BINARY_FRAME, 0x80 | 1 + len(payload)]) + bytes(4) + bytes([kind]) + payload)

    def outcome(self) -> tuple[str, int]:
        """Returns the command's output and exit code."""
        output = b""
        while head := self.answer.fp.read(2):
            message = self.answer.fp.read(head[1])
            if head[0] == BINARY_FRAME and message[0] == STDOUT:
                output += message[1:]
            elif head[0] == BINARY_FRAME and message[0] == EXIT:
                return output.decode(), json.loads(message[1:])["code"]
        raise AssertionError(f"the connection ended before the command did, after {output!r}")

    def close(self) -> None:
        self.connection.close()


def attached(client: api.Client, sandbox: Sandbox, command: list[str]) -> WebSocket:
    connection = client.connect()
    connection.request("GET", f"{_path(sandbox)}/attach", None, UPGRADE | _authorization(client))
    socket = WebSocket(connection, connection.getresponse())
    assert socket.answer.status == 101, socket.answer.read()
    socket.send(REQUEST, json.dumps({"exec": {"command": command}}).encode())
    socket.send(STDIN_END)
    return socket


def posted(client: api.Client, sandbox: Sandbox, command: list[str]) -> http.client.HTTPConnection:
    """Returns the connection, whose answer is yet to be read."""
    connection, headers = client.connect(), {"Content-Type": "application/json"} | _authorization(client)
    connection.request("POST", f"{_path(sandbox)}/exec", json.dumps({"command": command}), headers)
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
