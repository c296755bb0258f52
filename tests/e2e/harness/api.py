"""A client of Cloister's HTTP API.

admin = api.cluster_admin(namespace)
alice = api.member(namespace, "admin")
alice.get(f"/orgs/{namespace.name}/members").data
"""

import http.client
import json
import secrets
import socket
import ssl
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlencode

from harness import kube, operator
from harness.commands import run
from harness.namespaces import Namespace
from harness.resources import Json, Resource
from harness.waiting import eventually

URL = f"https://{operator.HOST}"
AUDIENCE = "cloister"
POD_PORT = 9443
BROKERS_PORT = 8443
DISCOVERY_PORT = 8080


@cache
def ca_certificate() -> str:
    """Fetched through the API server, which the kubeconfig vouches for."""
    path = f"/api/v1/namespaces/{operator.NAMESPACE}/services/https:cloister:api/proxy/auth/ca"
    return str(json.loads(kube.request("GET", path))["certificate"])


@cache
def service_address() -> tuple[str, int]:
    return Resource(operator.NAMESPACE, "service", "cloister").get()["spec"]["clusterIP"], 443


@cache
def _tls() -> ssl.SSLContext:
    return ssl.create_default_context(cadata=ca_certificate())


@cache
def _key_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory()


@dataclass(frozen=True)
class Response:
    status: int
    text: str
    # With names in lower case.
    headers: dict[str, str] = field(repr=False)

    def json(self) -> Any:
        return json.loads(self.text)

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300

    @property
    def body(self) -> Any:
        """Of a request that must have succeeded."""
        assert self.ok, self
        return self.json()

    @property
    def data(self) -> list[Json]:
        return list(self.body["data"])

    def refused(self, *statuses: int) -> str:
        """The message of a request that must have failed with one of these statuses."""
        assert self.status in statuses, self
        failure = self.json()
        assert (failure["ok"], bool(failure["code"]), bool(failure["error"])) == (False, True, True), self
        return str(failure["error"])


@dataclass(frozen=True)
class SshKey:
    path: Path

    @classmethod
    def generate(cls, kind: str = "ed25519", bits: int | None = None) -> Self:
        path = Path(_key_folder().name, secrets.token_hex(8))
        run("ssh-keygen", "-q", "-t", kind, *(["-b", str(bits)] if bits else []), "-N", "", "-C", "test", "-f", path)
        return cls(path)

    @property
    def public(self) -> str:
        return self.path.with_suffix(".pub").read_text().strip()

    @property
    def fingerprint(self) -> str:
        return run("ssh-keygen", "-l", "-f", self.path).stdout.split()[1]

    def sign(self, message: str, purpose: str = "cloister-auth") -> str:
        return run("ssh-keygen", "-Y", "sign", "-f", self.path, "-n", purpose, stdin=message).stdout


@dataclass(frozen=True)
class Client:
    """Anonymous without a token. Keyword arguments are the query of a GET or DELETE, and otherwise the body."""

    token: str = field(default="", repr=False)
    user: str = ""
    key: SshKey | None = None
    # A replica's address, in place of the Service's.
    address: tuple[str, int] | None = None
    # All tests share one address, and with it the allowance for strangers.
    waits_when_limited: bool = True
    # In place of a new one for each request.
    connection: http.client.HTTPConnection | None = None

    def send(self, method: str, target: str, body: bytes = b"", headers: dict[str, str] | None = None) -> Response:
        def attempt() -> Response:
            response = self._send_once(method, target, body, headers or {})
            assert response.status != 429 or not self.waits_when_limited, response
            return response

        return eventually(attempt, "the rate limit to pass")

    def connect(self) -> http.client.HTTPConnection:
        plain = socket.create_connection(self.address or service_address(), timeout=60)
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection = http.client.HTTPConnection(operator.HOST)
        connection.sock = _tls().wrap_socket(plain, server_hostname=operator.HOST)
        return connection

    @contextmanager
    def on_one_connection(self) -> Iterator[Self]:
        """The same caller, as an SDK would call."""
        with closing(self.connect()) as connection:
            yield replace(self, connection=connection)

    def _send_once(self, method: str, target: str, body: bytes, headers: dict[str, str]) -> Response:
        usual = {"Host": operator.HOST, "Content-Type": "application/json"}
        if self.token:
            usual["Authorization"] = f"Bearer {self.token}"
        with nullcontext(self.connection) if self.connection else closing(self.connect()) as connection:
            connection.request(method, target, body or None, usual | headers)
            answer = connection.getresponse()
            received = {name.lower(): value for name, value in answer.getheaders()}
            return Response(answer.status, answer.read().decode(), received)

    def request(self, method: str, path: str, /, **fields: Any) -> Response:
        given = {name: value for name, value in fields.items() if value is not None}
        if method in ("GET", "DELETE"):
            return self.send(method, f"{path}?{urlencode(given)}" if given else path)
        return self.send(method, path, json.dumps(given).encode())

    def get(self, path: str, /, **query: Any) -> Response:
        return self.request("GET", path, **query)

    def post(self, path: str, /, **body: Any) -> Response:
        return self.request("POST", path, **body)

    def put(self, path: str, /, **body: Any) -> Response:
        return self.request("PUT", path, **body)

    def delete(self, path: str, /, **query: Any) -> Response:
        return self.request("DELETE", path, **query)

    def at(self, pod: Json) -> Self:
        """The same caller, talking to one replica."""
        return replace(self, address=(pod["status"]["podIP"], POD_PORT))


ANONYMOUS = Client()


def new_email(name: str = "user") -> str:
    return f"{name}-{secrets.token_hex(4)}@example.com"


def try_login(email: str, key: SshKey, **fields: Any) -> Response:
    challenge = ANONYMOUS.post("/auth/challenge", email=email).body
    signature = key.sign(challenge["nonce"])
    return ANONYMOUS.post("/auth/verify", challenge_id=challenge["challenge_id"], signature=signature, **fields)


def login(email: str, key: SshKey, **fields: Any) -> Client:
    issued = try_login(email, key, **fields).body
    return Client(issued["access_token"], issued["user_id"], key)


def member(namespace: Namespace, role: str = "member") -> Client:
    """A new user, logged in, whose role and key an AccessPolicy of their own declares."""
    email, key = new_email(role), SshKey.generate()
    entry = {"user": email, "role": role, "sshKeys": [key.public]}
    namespace.access_policy(email.partition("@")[0], members=[entry])
    return eventually(lambda: login(email, key), f"{email} to log in")


def service_account(namespace: Namespace, name: str, audience: str = AUDIENCE) -> Client:
    """A new service account with no rights, and a Kubernetes token of it."""
    kube.create(namespace.name, {"apiVersion": "v1", "kind": "ServiceAccount", "metadata": {"name": name}})
    return Client(namespace.token(name, audiences=[audience]), f"system:serviceaccount:{namespace.name}:{name}")


def cluster_admin(namespace: Namespace) -> Client:
    """A system admin, for as long as the namespace lasts."""
    name = f"admin-{secrets.token_hex(4)}"
    client = service_account(namespace, name)
    uid = Resource(namespace.name, "namespace", namespace.name).get()["metadata"]["uid"]
    owner = {"apiVersion": "v1", "kind": "Namespace", "name": namespace.name, "uid": uid}
    namespace.apply(
        {
            "apiVersion": "rbac.authorization.k8s.io/v1",
            "kind": "ClusterRoleBinding",
            "metadata": {"name": f"{namespace.name}-{name}", "ownerReferences": [owner]},
            "roleRef": {"apiGroup": "rbac.authorization.k8s.io", "kind": "ClusterRole", "name": "cluster-admin"},
            "subjects": [{"kind": "ServiceAccount", "namespace": namespace.name, "name": name}],
        }
    )
    eventually(lambda: client.get("/auth/me").body["is_admin"], f"{client.user} to be a system admin")
    return client
