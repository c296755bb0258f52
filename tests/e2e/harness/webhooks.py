"""Admission webhooks for one namespace's new pods. They listen on loopback, which the API server shares with tests."""

import base64
import json
import secrets
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler
from pathlib import Path

from harness import images, kube
from harness.namespaces import Namespace
from harness.resources import Json, Resource
from harness.servers import self_signed, serving_https
from harness.waiting import eventually

NAME = "pods.example.com"


@contextmanager
def mutating_pods(namespace: Namespace, patch: list[Json]) -> Iterator[None]:
    """Applies a JSON patch to each pod that is created inside the block."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            review = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            verdict = {"uid": review.pop("request")["uid"], "allowed": True, "patchType": "JSONPatch"}
            body = json.dumps(review | {"response": verdict | {"patch": _encoded(json.dumps(patch))}}).encode()
            self.send_response(200)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    with tempfile.TemporaryDirectory() as folder:
        certificate, key = self_signed(Path(folder))
        with (
            serving_https(Handler, certificate, key) as url,
            _registered(namespace, {"url": url, "caBundle": _encoded(certificate.read_text())}),
        ):
            yield


@contextmanager
def down_for_pods(namespace: Namespace) -> Iterator[None]:
    """Inside the block the API server answers 500 to a new pod, with a message that names the webhook."""
    # A port that is bound and not listening refuses connections, and no other server can take it.
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with _registered(namespace, {"url": f"https://127.0.0.1:{closed.getsockname()[1]}"}):
            yield


@contextmanager
def _registered(namespace: Namespace, client: Json) -> Iterator[None]:
    webhook = {
        "name": NAME,
        "clientConfig": client,
        "namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": namespace.name}},
        "rules": [{"apiGroups": [""], "apiVersions": ["v1"], "operations": ["CREATE"], "resources": ["pods"]}],
        "failurePolicy": "Fail",
        "sideEffects": "None",
        "admissionReviewVersions": ["v1"],
    }
    configuration = Resource("", "MutatingWebhookConfiguration", f"{namespace.name}-{secrets.token_hex(3)}")
    head = {"apiVersion": "admissionregistration.k8s.io/v1", "kind": configuration.kind}
    untouched = _trial(namespace)
    kube.create("", head | {"metadata": {"name": configuration.name}, "webhooks": [webhook]})
    try:
        eventually(lambda: _trial(namespace) != untouched, "the webhook to be called")
        yield
    finally:
        configuration.delete()
    eventually(lambda: _trial(namespace) == untouched, "the webhook to be dropped")


def _trial(namespace: Namespace) -> object:
    """Returns what a dry run makes of a pod's spec, or the status of its refusal."""
    security = {
        "runAsNonRoot": True,
        "allowPrivilegeEscalation": False,
        "capabilities": {"drop": ["ALL"]},
        "seccompProfile": {"type": "RuntimeDefault"},
    }
    # A patch can append only to a list that exists.
    lists = {"env": [{"name": "TRIAL"}], "volumeMounts": [{"name": "trial", "mountPath": "/trial"}]}
    spec = {
        "containers": [{"name": "main", "image": images.BUSYBOX, "securityContext": security} | lists],
        "volumes": [{"name": "trial", "emptyDir": {}}],
        # Its volume would get another name each time.
        "automountServiceAccountToken": False,
    }
    pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "trial"}, "spec": spec}
    try:
        return json.loads(kube.request("POST", kube.kind_of(pod).path(namespace.name), pod, dryRun="All"))["spec"]
    except kube.ApiError as error:
        return error.status


def _encoded(text: str) -> str:
    return base64.b64encode(text.encode()).decode()
