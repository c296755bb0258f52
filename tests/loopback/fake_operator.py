"""The operator's side of its link to one broker or gate. The benchmarks use it too, so it needs no package."""

import json
import ssl
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import BaseServer, ThreadingTCPServer
from typing import Any

PORT = 8443
HEARTBEAT_SECONDS = 5

# Takes the body of a report or a question, and returns a status and a body.
Answer = Callable[[Any], tuple[int, object]]


@contextmanager
def serving(server: BaseServer) -> Iterator[None]:
    with server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()


class Server(ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64


class FakeOperator:
    def __init__(self, answer: Answer) -> None:
        self._answer = answer
        self._changed = threading.Condition()
        self._line = b""
        self._stopped = False

    def send(self, configuration: object) -> None:
        """Replaces the configuration, on the open streams and on any later one."""
        with self._changed:
            self._line = json.dumps(configuration).encode() + b"\n"
            self._changed.notify_all()

    @contextmanager
    def listening(self, address: str, certificate: Path, key: Path | None = None) -> Iterator[None]:
        operator = self

        class Handler(BaseHTTPRequestHandler):
            disable_nagle_algorithm = True

            def do_POST(self) -> None:
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                if self.path.endswith("/stream"):
                    self.send_response(200)
                    self.end_headers()
                    with suppress(OSError):
                        for line in operator._lines():
                            self.wfile.write(line)
                    return
                status, answer = operator._answer(json.loads(body))
                text = json.dumps(answer).encode()
                self.send_response(status)
                self.send_header("Content-Length", str(len(text)))
                self.end_headers()
                self.wfile.write(text)

            def log_message(self, format: str, *arguments: object) -> None:
                pass

        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(certificate, key)
        server = Server((address, PORT), Handler)
        # The handshake is left to the handler's thread, so that a silent client cannot hold up the shutdown.
        server.socket = tls.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
        with serving(server):
            try:
                yield
            finally:
                with self._changed:
                    self._stopped = True
                    self._changed.notify_all()

    def _lines(self) -> Iterator[bytes]:
        """Yields each configuration once, and an empty line as a heartbeat."""
        sent = b""
        while True:
            with self._changed:
                if self._line is sent and not self._stopped:
                    self._changed.wait(HEARTBEAT_SECONDS)
                if self._stopped:
                    return
                line, sent = (b"\n" if self._line is sent else self._line), self._line
            yield line
