"""A runtime, and at /verify a verifier. It says what it was sent. It runs in a pod, or on the tests' loopback."""

import base64
import hashlib
import json
import os
import secrets
import signal
import sys
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer

WEBSOCKET_GUID = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"
released = threading.Semaphore(0)


class Server(ThreadingTCPServer):
    """Unlike http.server's own, it does not wait to look its address up."""

    daemon_threads = True
    request_queue_size = 64


class App(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def answer(self) -> None:
        body = self.read_body()
        if self.path == "/verify":
            verdict = self.headers.get(f"X-Verdict-{self.headers['X-Forwarded-Method']}", self.headers["X-Verdict"])
            self.reply(int(verdict or 204), self.headers.get("X-Answer", "").encode())
        elif self.path == "/socket":
            self.echo_bytes()
        elif self.path in ("/stream", "/cut"):
            self.stream()
        elif self.path == "/release":
            released.release()
            self.reply(204, b"")
        else:
            if "X-Wait" in self.headers:
                released.acquire(timeout=60)
            self.describe(body)

    do_GET = do_POST = do_PUT = answer

    def read_body(self) -> bytes:
        if "Transfer-Encoding" not in self.headers:
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = b""
        while chunk := self.rfile.read(int(self.rfile.readline(), 16) + 2)[:-2]:
            body += chunk
        return body

    def reply(self, status: int, body: bytes, headers: dict[str, str] | None = None) -> None:
        self.send_response(status)
        for name, value in {"Content-Length": str(len(body)), **(headers or {})}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def describe(self, body: bytes) -> None:
        seen = {
            "method": self.command,
            "target": self.path,
            "headers": {name.lower(): ", ".join(self.headers.get_all(name, [])) for name in self.headers},
            "body": body[:4096].decode(errors="replace"),
            "bodySha256": hashlib.sha256(body).hexdigest(),
        }
        headers = {"Content-Type": "text/plain"}
        if self.path == "/eve/v1/session":
            headers["X-Eve-Session-Id"] = self.headers.get("X-Session", f"wrun_{secrets.token_hex(8)}")
        self.reply(int(self.headers.get("X-Status", 200)), json.dumps(seen).encode(), headers)

    def stream(self) -> None:
        """The second line comes only after /release."""
        self.wfile.write(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\none\n\r\n")
        released.acquire(timeout=60)
        self.wfile.write(b"4\r\ntwo\n\r\n0\r\n\r\n" if self.path == "/stream" else b"")
        self.close_connection = True

    def echo_bytes(self) -> None:
        if self.headers.get("Upgrade") != "websocket":
            self.reply(426, b"")
            return
        accept = base64.b64encode(hashlib.sha1((self.headers["Sec-WebSocket-Key"] + WEBSOCKET_GUID).encode()).digest())
        self.wfile.write(b"HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n")
        self.wfile.write(b"Sec-WebSocket-Accept: %s\r\n\r\n" % accept)
        with suppress(OSError):
            while data := self.connection.recv(4096):
                self.wfile.write(data)
        self.close_connection = True

    def log_message(self, format: str, *arguments: object) -> None:
        pass


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    Server(("", int(os.environ["PORT"])), App).serve_forever()
