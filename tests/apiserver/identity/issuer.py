"""OIDC issuers for the operator to trust: /good, /silent, which is excused from email_verified, and broken ones."""

import json
import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import jwt
from cryptography.hazmat.primitives.asymmetric import ec

from harness.commands import run
from harness.resources import Json

AUDIENCE = "cloister-tests"
BROKEN = ["failing", "garbled", "hanging-up", "impostor", "keyless"]


class Issuers(ThreadingHTTPServer):
    def __init__(self, address: str, folder: Path) -> None:
        super().__init__((address, 0), Handler)
        self.url = f"https://{address}:{self.server_address[1]}"
        self.key = ec.generate_private_key(ec.SECP256R1())
        self.requests: list[str] = []
        self.certificate, key = folder / "issuer.crt", folder / "issuer.key"
        extensions = ["-addext", f"subjectAltName=IP:{address}", "-addext", "basicConstraints=CA:FALSE"]
        outputs = ["-keyout", str(key), "-out", str(self.certificate)]
        run("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=issuer", *extensions, *outputs)
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(self.certificate, key)
        self.socket = tls.wrap_socket(self.socket, server_side=True, do_handshake_on_connect=False)

    def chart_values(self) -> list[Json]:
        usual = [{"issuer": f"{self.url}/{name}", "audience": AUDIENCE} for name in ["good", *BROKEN]]
        return [*usual, {"issuer": f"{self.url}/silent", "audience": AUDIENCE, "allowUnverifiedEmail": True}]

    def token(self, name: str = "good", key_id: str = "one", **changes: Any) -> str:
        """A claim that is None is left out."""
        usual = {"iss": f"{self.url}/{name}", "aud": AUDIENCE, "sub": "42", "exp": int(time.time()) + 600}
        claims = {
            claim: value for claim, value in (usual | {"email_verified": True} | changes).items() if value is not None
        }
        return jwt.encode(claims, self.key, "ES256", {"kid": key_id})

    def document(self, name: str, path: str) -> Json:
        if path == "keys":
            key = jwt.algorithms.ECAlgorithm.to_jwk(self.key.public_key(), as_dict=True)
            return {"keys": None if name == "keyless" else [key | {"kid": "one"}]}
        return {"issuer": f"{self.url}/{'good' if name == 'impostor' else name}", "jwks_uri": f"{self.url}/{name}/keys"}


class Handler(BaseHTTPRequestHandler):
    server: Issuers

    def do_GET(self) -> None:
        self.server.requests.append(self.path)
        _, name, path = self.path.split("/", 2)
        if name == "hanging-up":
            return
        body = b"<html>" if name == "garbled" else json.dumps(self.server.document(name, path)).encode()
        self.send_response(500 if name == "failing" else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


@contextmanager
def serving(address: str, folder: Path) -> Iterator[Issuers]:
    with Issuers(address, folder) as issuers:
        threading.Thread(target=issuers.serve_forever, daemon=True).start()
        try:
            yield issuers
        finally:
            issuers.shutdown()
