"""Requests to the API server through one `kubectl proxy`, because starting kubectl costs far more than a request."""

import atexit
import http.client
import json
import socket
import subprocess
import tempfile
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from typing import Any
from urllib.parse import urlencode

from harness.commands import CommandError

TIMEOUT_SECONDS = 60
JSON = "application/json"
DISCOVERY = f"{JSON};g=apidiscovery.k8s.io;v=v2;as=APIGroupDiscoveryList"


class ApiError(CommandError):
    def __init__(self, request: str, status: int, body: str) -> None:
        super().__init__(f"{request} answered {status}: {body}")
        self.status = status


@dataclass(frozen=True)
class Kind:
    group: str
    version: str
    kind: str
    plural: str
    is_namespaced: bool
    aliases: tuple[str, ...]
    categories: tuple[str, ...]

    @property
    def api_version(self) -> str:
        return f"{self.group}/{self.version}".removeprefix("/")

    @property
    def qualified_name(self) -> str:
        return f"{self.kind.lower()}.{self.group}".removesuffix(".")

    def path(self, namespace: str) -> str:
        scope = f"/namespaces/{namespace}" if self.is_namespaced else ""
        return f"/{'apis' if self.group else 'api'}/{self.api_version}{scope}/{self.plural}"


def connect(timeout: float = TIMEOUT_SECONDS) -> socket.socket:
    link = socket.socket(socket.AF_UNIX)
    link.settimeout(timeout)
    link.connect(_proxy())
    return link


def request(method: str, target: str, body: object = None, accept: str = "*/*", **query: str | int) -> str:
    """Returns the answer's body. A PATCH is a merge patch."""
    headers = {"Accept": accept, "Content-Type": "application/merge-patch+json" if method == "PATCH" else JSON}
    target += f"?{urlencode(query)}" if query else ""
    try:
        with closing(http.client.HTTPConnection("localhost")) as connection:
            connection.sock = connect()
            connection.request(method, target, None if body is None else json.dumps(body).encode(), headers)
            response = connection.getresponse()
            text = response.read().decode(errors="replace")
    except (OSError, http.client.HTTPException) as error:
        raise CommandError(f"{method} {target} failed: {error!r}") from error
    if response.status >= 300:
        raise ApiError(f"{method} {target}", response.status, text)
    return text


def path(namespace: str, kind: str, name: str) -> str:
    return f"{kinds(kind)[0].path(namespace)}/{name}"


def read(namespace: str, kind: str, name: str) -> dict[str, Any] | None:
    """Returns the object as `kubectl get --output=json` prints it, or None if there is none."""
    try:
        return _as_printed(json.loads(request("GET", path(namespace, kind, name))))
    except ApiError as error:
        if error.status == 404:
            return None
        raise


def items(namespace: str, names: str, **query: str) -> list[dict[str, Any]]:
    """Lists the objects of kinds or categories, such as `pods,cloister`."""
    return [
        _as_printed({"apiVersion": kind.api_version, "kind": kind.kind} | item)
        for name in names.split(",")
        for kind in kinds(name)
        for item in json.loads(request("GET", kind.path(namespace), None, JSON, **query))["items"]
    ]


def create(namespace: str, document: dict[str, Any]) -> dict[str, Any]:
    # The manager is kubectl's, so that a later `kubectl apply` finds the fields as it would have left them.
    options = {"fieldValidation": "Strict", "fieldManager": "kubectl-client-side-apply"}
    return _as_printed(json.loads(request("POST", kind_of(document).path(namespace), document, JSON, **options)))


def kind_of(document: dict[str, Any]) -> Kind:
    return kinds(f"{document['kind']}.{document['apiVersion'].rpartition('/')[0]}")[0]


def kinds(wanted: str) -> list[Kind]:
    """Resolves a name as kubectl does: `pod`, `crd`, `agents.cloister.dev`, or a category such as `all`."""
    name, _, group = wanted.lower().partition(".")
    for _ in range(2):
        named = [kind for kind in _served() if name in kind.aliases and group in ("", kind.group)]
        if found := named[:1] or [kind for kind in _served() if wanted in kind.categories]:
            return found
        # A CRD may have been added since.
        _served.cache_clear()
    raise CommandError(f"the API server has no kind called {wanted}")


def _as_printed(found: dict[str, Any]) -> dict[str, Any]:
    found["metadata"].pop("managedFields", None)
    return found


@cache
def _served() -> list[Kind]:
    """Each kind in its preferred version, which the server lists first."""
    groups = [
        group for root in ("/api", "/apis") for group in json.loads(request("GET", root, None, DISCOVERY))["items"]
    ]
    served: dict[tuple[str, str], Kind] = {}
    for group in groups:
        name = group["metadata"].get("name", "")
        for version in group["versions"]:
            for entry in version.get("resources", []):
                plural, kind = entry["resource"], entry["responseKind"]["kind"]
                aliases = (plural, kind.lower(), *entry.get("shortNames", []))
                is_namespaced, categories = entry["scope"] == "Namespaced", tuple(entry.get("categories", []))
                found = Kind(name, version["version"], kind, plural, is_namespaced, aliases, categories)
                served.setdefault((name, plural), found)
    return list(served.values())


@cache
def _proxy() -> str:
    """Its socket is in a private folder, since whoever reaches it has the kubeconfig's rights."""
    folder = tempfile.TemporaryDirectory()
    address = f"{folder.name}/proxy"
    # By default it refuses exec.
    command = ["kubectl", "proxy", f"--unix-socket={address}", "--reject-paths=^$"]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    atexit.register(folder.cleanup)
    atexit.register(process.terminate)
    assert process.stdout
    assert "Starting to serve" in process.stdout.readline(), f"{' '.join(command)} did not start"
    return address
