"""What `kubectl exec` does, without starting kubectl: Kubernetes' remote command protocol over a WebSocket."""

import http.client
import json
import socket
import struct
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from io import BufferedReader
from urllib.parse import urlencode

from harness import kube
from harness.commands import Result

HANDSHAKE = """\
GET {target} HTTP/1.1\r
Host: localhost\r
Connection: Upgrade\r
Upgrade: websocket\r
Sec-WebSocket-Version: 13\r
Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r
Sec-WebSocket-Protocol: v5.channel.k8s.io\r
\r
"""
# A message's first byte names its channel.
STDIN, STDOUT, STDERR, STATUS, CLOSE = 0, 1, 2, 3, 255
BINARY_FRAME = 0x82
CHUNK = 32 << 10


def execute(namespace: str, pod: str, container: str, command: Sequence[str], stdin: str, timeout: float) -> Result:
    """A command that cannot be started has the status 1, as with kubectl."""
    query = {"container": container, "command": command, "stdin": bool(stdin), "stdout": True, "stderr": True}
    target = f"{kube.path(namespace, 'pod', pod)}/exec?{urlencode(query, doseq=True)}"
    deadline = time.monotonic() + timeout
    with kube.connect(timeout) as link, link.makefile("rb") as answer:
        link.sendall(HANDSHAKE.format(target=target).encode())
        status_line, headers = answer.readline(), http.client.parse_headers(answer)
        if b" 101 " not in status_line:
            return Result(1, "", (status_line + answer.read(int(headers.get("Content-Length", 0)))).decode())
        if stdin:
            # A command may write before it has read everything.
            threading.Thread(target=_feed, args=(link, stdin.encode()), daemon=True).start()
        output = {STDOUT: bytearray(), STDERR: bytearray()}
        code, complaint = 1, "the connection ended before the command did\n"
        for channel, data in _messages(answer):
            if channel == STATUS:
                code, complaint = _outcome(data)
                break
            output[channel] += data
            if time.monotonic() > deadline:
                raise TimeoutError(f"{command} did not end within {timeout} s")
    return Result(code, output[STDOUT].decode(errors="replace"), output[STDERR].decode(errors="replace") + complaint)


def _outcome(data: bytes) -> tuple[int, str]:
    status = json.loads(data)
    if status["status"] == "Success":
        return 0, ""
    if status.get("reason") == "NonZeroExitCode":
        code = next(int(cause["message"]) for cause in status["details"]["causes"] if cause["reason"] == "ExitCode")
        return code, f"command terminated with exit code {code}\n"
    return 1, f"error: {status['message']}\n"


def _feed(link: socket.socket, data: bytes) -> None:
    messages = [bytes([STDIN]) + data[start : start + CHUNK] for start in range(0, len(data), CHUNK)]
    # A command may end without reading everything.
    with suppress(OSError):
        for message in [*messages, bytes([CLOSE, STDIN])]:
            size = len(message)
            length = bytes([0x80 | size]) if size < 126 else struct.pack(">BH", 0x80 | 126, size)
            # A client must mask its frames, and a mask of zeros changes nothing.
            link.sendall(bytes([BINARY_FRAME]) + length + bytes(4) + message)


def _messages(answer: BufferedReader) -> Iterator[tuple[int, bytes]]:
    with suppress(ConnectionError):
        while len(head := answer.read(2)) == 2:
            size = head[1] if head[1] < 126 else int.from_bytes(answer.read(2 if head[1] == 126 else 8))
            payload = answer.read(size)
            # The server announces a channel with an empty message.
            if head[0] == BINARY_FRAME and len(payload) == size > 1:
                yield payload[0], payload[1:]
