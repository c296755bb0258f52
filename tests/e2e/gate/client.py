"""A client of a gate, in plain HTTP."""

import base64
import http.client
import json
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

import jwt

from harness import api
from harness.api import Response
from harness.resources import Json
from harness.waiting import eventually

Headers = dict[str, str]
JWT_SECRET = "a shared secret that is long enough for each of HS256, HS384 and HS512"


@dataclass(frozen=True)
class Client:
    address: tuple[str, int]
    source: str = ""

    def connect(self) -> http.client.HTTPConnection:
        def attempt() -> http.client.HTTPConnection | None:
            # A connection that the Service has sent to a pod that is gone never recovers, and a new one does.
            connection = http.client.HTTPConnection(*self.address, timeout=3, source_address=(self.source, 0))
            with suppress(TimeoutError):
                connection.connect()
                connection.sock.settimeout(90)
                return connection
            return None

        try:
            return eventually(attempt, f"{self.address} to take a connection")
        except ConnectionError as error:
            raise AssertionError(f"no answer from {self.address}: {error}") from error

    def send(self, method: str, target: str, headers: Headers | None = None, body: Any = None) -> Response:
        connection = self.connect()
        try:
            connection.request(method, target, body, headers or {})
            answer = connection.getresponse()
            received = {name.lower(): ", ".join(answer.headers.get_all(name, [])) for name in answer.headers}
            return Response(answer.status, answer.read().decode(), received)
        except ConnectionError as error:
            raise AssertionError(f"no answer from {self.address}: {error}") from error
        finally:
            connection.close()

    def get(self, target: str = "/", headers: Headers | None = None) -> Response:
        return self.send("GET", target, headers)

    def post(self, target: str, body: str | Json, headers: Headers | None = None) -> Response:
        return self.send("POST", target, headers, (body if isinstance(body, str) else json.dumps(body)).encode())

    def generation(self) -> int:
        return int(self.get("/eve/v1/health").body["generation"])

    def wait_for_generation(self, generation: int) -> None:
        # The first looks come quickly, since a change usually takes a millisecond or two.
        for _ in range(20):
            if self.get("/eve/v1/health").json().get("generation") == generation:
                return
        eventually(lambda: self.generation() == generation, f"the gate to have generation {generation}")


def caller(response: Response) -> tuple[str, str, str]:
    """As the runtime was told: the authenticator, the principal's type and its id."""
    headers = response.body["headers"]
    by, kind, name = (headers[f"x-cloister-{part}"] for part in ("authenticator", "principal-type", "principal-id"))
    return by, unquote(kind), unquote(name)


def attributes(response: Response) -> Json:
    found: Json = json.loads(unquote(response.body["headers"]["x-cloister-attributes"]))
    return found


def basic(username: str, password: str) -> Headers:
    return {"Authorization": "Basic " + base64.b64encode(f"{username}:{password}".encode()).decode()}


def bearer(token: str) -> Headers:
    return {"Authorization": f"Bearer {token}"}


def gate_token(holder: api.Client, namespace: str, agent: str = "agent") -> Headers:
    return bearer(holder.post(f"/projects/{namespace}/agents/{agent}/token").body["access_token"])


def signed(key: Any = JWT_SECRET, algorithm: str = "HS256", kid: str | None = None, **claims: Any) -> Headers:
    """By PyJWT. A claim that is None is left out."""
    usual = {"iss": "acme", "aud": "agent", "sub": "alice", "exp": int(time.time()) + 600}
    given = {name: value for name, value in (usual | claims).items() if value is not None}
    return bearer(jwt.encode(given, key, algorithm, {"kid": kid} if kid else None))
