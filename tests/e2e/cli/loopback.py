"""Servers on 127.0.0.1: one that answers as it is told, and one that leads to the real API."""

import json
import select
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import BaseRequestHandler, ThreadingTCPServer
from typing import Any

from harness.servers import self_signed, serving, serving_https


@dataclass(frozen=True)
class Arrival:
    target: str
    authorization: str | None
    body: Any


@dataclass
class StandIn:
    url: str
    ca: Path
    arrivals: list[Arrival] = field(default_factory=list)
    answers: dict[str, list[tuple[int, dict[str, str], bytes]]] = field(default_factory=dict)

    def answer(self, path: str, body: Any, status: int = 200, headers: dict[str, str] | None = None) -> None:
        """A path's answers are given in turn, and the last one from then on."""
        content = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.answers.setdefault(path, []).append((status, headers or {}, content))


@contextmanager
def stand_in(folder: Path) -> Iterator[StandIn]:
    certificate, key = self_signed(folder)
    state = StandIn("", certificate)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            state.arrivals.append(Arrival(self.path, self.headers["Authorization"], json.loads(body or "null")))
            answers = state.answers.get(self.path.partition("?")[0], [(404, {}, b"")])
            status, headers, content = answers.pop(0) if len(answers) > 1 else answers[0]
            self.send_response(status)
            for name, value in (headers | {"Content-Length": str(len(content))}).items():
                self.send_header(name, value)
            self.end_headers()
            with suppress(OSError):
                self.wfile.write(content)

        def do_POST(self) -> None:
            self.do_GET()

        def do_DELETE(self) -> None:
            self.do_GET()

    with serving_https(Handler, certificate, key) as state.url:
        yield state


@contextmanager
def relay(address: str, port: int, connect_lines: list[bytes] | None = None) -> Iterator[int]:
    """Leads every connection to one place. Given a list, it is an HTTP proxy, and records what it is asked for."""

    class Handler(BaseRequestHandler):
        def handle(self) -> None:
            if connect_lines is not None:
                connect_lines.append(self.request.recv(4096).splitlines()[0])
                self.request.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
            with socket.create_connection((address, port)) as upstream, suppress(OSError):
                other = {self.request: upstream, upstream: self.request}
                for end in other:
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while data := (ready := select.select(other, [], [])[0][0]).recv(65536):
                    other[ready].sendall(data)

    with serving(ThreadingTCPServer(("127.0.0.1", 0), Handler)) as own_port:
        yield own_port
