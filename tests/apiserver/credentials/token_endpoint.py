"""An OAuth token endpoint that rotates refresh tokens, and takes each only once."""

import json
import secrets
import ssl
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl

from harness.commands import run
from harness.resources import Json


class TokenEndpoint(ThreadingHTTPServer):
    def __init__(self, address: str, folder: Path) -> None:
        super().__init__((address, 0), Handler)
        self.url = f"https://{address}:{self.server_address[1]}"
        # Every refresh token that was presented, in order.
        self.presented: list[str] = []
        # It runs once a refresh token has been taken. If it returns false, the answer is lost.
        self.before_answer: Callable[[], bool] = lambda: True
        self._lock = threading.Lock()
        self.certificate, key = folder / "endpoint.crt", folder / "endpoint.key"
        new_key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", str(key)]
        extensions = ["-addext", f"subjectAltName=IP:{address}", "-addext", "basicConstraints=CA:FALSE"]
        run("openssl", "req", "-x509", *new_key, *extensions, "-subj", "/CN=endpoint", "-out", self.certificate)
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(self.certificate, key)
        self.socket = tls.wrap_socket(self.socket, server_side=True, do_handshake_on_connect=False)

    def answer(self, form: dict[str, str]) -> Json | None:
        """A token's successor has a plus at its end. Access tokens are due for renewal almost at once."""
        token = form.get("refresh_token") or form["code"]
        if "refresh_token" in form:
            with self._lock:
                self.presented.append(token)
                if self.presented.count(token) > 1:
                    return {"error": "invalid_grant"}
            if not self.before_answer():
                return None
        return {"access_token": secrets.token_hex(8), "expires_in": 1, "refresh_token": f"{token}+"}


class Handler(BaseHTTPRequestHandler):
    server: TokenEndpoint

    def do_POST(self) -> None:
        answer = self.server.answer(dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode())))
        if answer:
            body = json.dumps(answer).encode()
            self.send_response(400 if "error" in answer else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)
