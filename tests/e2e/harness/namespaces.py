"""A namespace of a test's own, and the objects that tests put in it. Keyword arguments are fields of the spec."""

import json
import secrets
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from harness import hosts, images, kube
from harness.commands import Result, kubectl
from harness.pods import Pod, Sandbox
from harness.resources import Json, Resource
from harness.waiting import eventually

LAST_APPLIED = "kubectl.kubernetes.io/last-applied-configuration"
RESTRICTED = {"pod-security.kubernetes.io/enforce": "restricted"}
# The labels of a namespace in which the broker gets each placement by default.
PLACEMENT_LABELS = {"Sidecar": {}, "Pod": RESTRICTED}


def allowing(*names: str) -> Json:
    """An `egress` that allows HTTPS to these hosts."""
    return {"allow": [{"host": name} for name in names]}


def manifest(kind: str, name: str, /, **spec: Any) -> Json:
    """One of Cloister's own kinds."""
    return {"apiVersion": "cloister.dev/v1alpha1", "kind": kind, "metadata": {"name": name}, "spec": spec}


def _as_first_applied(document: Json, namespace: str) -> Json:
    """kubectl drops nulls, and records the document so that the next apply can tell which fields were removed."""

    def without_nulls(part: Any) -> Any:
        if isinstance(part, dict):
            return {name: without_nulls(value) for name, value in part.items() if value is not None}
        return [without_nulls(value) for value in part] if isinstance(part, list) else part

    metadata = {"annotations": {}, "namespace": namespace} | document["metadata"]
    record = json.dumps(document | {"metadata": metadata}, sort_keys=True, separators=(",", ":"))
    created: Json = without_nulls(document)
    created["metadata"].setdefault("annotations", {})[LAST_APPLIED] = f"{record}\n"
    return created


@dataclass(frozen=True)
class Namespace:
    name: str

    @classmethod
    def create(cls, labels: dict[str, str] | None = None) -> Self:
        name = f"test-{secrets.token_hex(4)}"
        namespace = {"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name, "labels": labels}}
        kube.create("", namespace)
        # Pods are refused until it is there.
        eventually(Resource(name, "serviceaccount", "default").exists, "the default service account")
        return cls(name)

    def delete(self) -> None:
        try:
            kube.request("DELETE", kube.path("", "namespace", self.name))
        except kube.ApiError as error:
            # It is gone, or on its way.
            if error.status not in (404, 409):
                raise

    def kubectl(self, *args: str | Path, stdin: str = "", check: bool = True) -> Result:
        return kubectl("--namespace", self.name, *args, stdin=stdin, check=check)

    def items(self, kinds: str) -> list[Json]:
        return kube.items(self.name, kinds)

    def apply(self, document: Json) -> Resource:
        """Does what `kubectl apply` does. Only a change or a refusal costs a start of kubectl."""
        with suppress(kube.ApiError):
            name = kube.create(self.name, _as_first_applied(document, self.name))["metadata"]["name"]
            return Resource(self.name, kube.kind_of(document).qualified_name, name)
        applied = self.kubectl("apply", "--filename=-", "--output=name", stdin=json.dumps(document))
        kind, name = applied.stdout.strip().split("/")
        return Resource(self.name, kind, name)

    def refusal(self, document: Json) -> str:
        """The API server's message for a document that it must not accept."""
        result = self.kubectl("apply", "--filename=-", stdin=json.dumps(document), check=False)
        assert not result.ok, f"the API server accepted {document}"
        return result.stderr

    def token(self, service_account: str, /, **spec: Any) -> str:
        path = f"{kube.path(self.name, 'serviceaccount', service_account)}/token"
        return str(json.loads(kube.request("POST", path, {"spec": spec}))["status"]["token"])

    def secret(self, name: str, /, **values: str) -> Resource:
        return self.apply({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "stringData": values})

    def secret_binding(self, name: str, /, **spec: Any) -> Resource:
        return self.apply(manifest("SecretBinding", name, **spec))

    def bearer_binding(self, name: str = "api", /, key: str = "API_TOKEN", host: str = "api.example.com") -> Resource:
        """For the key `token` of the Secret of the same name."""
        source = {"secretKeyRef": {"name": name, "key": "token"}}
        return self.secret_binding(name, key=key, source=source, inject=[{"hosts": [host], "bearer": {}}])

    def access_policy(self, name: str, /, **spec: Any) -> Resource:
        return self.apply(manifest("AccessPolicy", name, **spec))

    def agent(self, name: str = "agent", /, image: str = images.TOOLS, **spec: Any) -> Resource:
        return self.apply(manifest("Agent", name, image=image, **spec))

    def sandbox(self, name: str = "sandbox", /, agent: str = "agent", **spec: Any) -> Sandbox:
        applied = self.apply(manifest("Sandbox", name, agentRef={"name": agent}, **spec))
        return Sandbox(self.name, applied.kind, name)

    def ready_sandbox(self, name: str = "sandbox", /, agent: str = "agent", **spec: Any) -> Sandbox:
        sandbox = self.sandbox(name, agent, **spec)
        sandbox.wait_for("Ready")
        return sandbox

    def plain_pod(self, name: str = "plain", /, image: str = images.TOOLS, command: list[str] | None = None) -> Pod:
        """A running pod that Cloister has no part in: the control for any claim that something is unreachable."""
        roots = "/etc/test-hosts/ca.crt"
        ca = {"ca.crt": hosts.ca_certificate()}
        self.apply({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "test-hosts"}, "data": ca})
        container = {
            "name": "main",
            "image": image,
            "command": command or ["sleep", "inf"],
            "env": [{"name": key, "value": roots} for key in ("SSL_CERT_FILE", "CURL_CA_BUNDLE", "GIT_SSL_CAINFO")],
            "volumeMounts": [{"name": "test-hosts", "mountPath": "/etc/test-hosts"}],
            "securityContext": {
                "runAsUser": 1000,
                "runAsNonRoot": True,
                "allowPrivilegeEscalation": False,
                "capabilities": {"drop": ["ALL"]},
                "seccompProfile": {"type": "RuntimeDefault"},
            },
        }
        spec = {
            "containers": [container],
            "volumes": [{"name": "test-hosts", "configMap": {"name": "test-hosts"}}],
            "restartPolicy": "Never",
            "terminationGracePeriodSeconds": 0,
        }
        self.apply(
            {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": name, "labels": {"app": name}}, "spec": spec}
        )
        pod = Pod(self.name, "pod", name)
        eventually(lambda: pod.status()["phase"] != "Pending", f"{pod} to start")
        return pod

    def report(self) -> str:
        """What somebody would look at first after a failure."""
        sections = [
            self.kubectl("get", "sandboxes.cloister.dev", "--output=yaml", check=False).stdout,
            self.kubectl("get", "pods,events", check=False).stdout,
        ]
        for pod in self.kubectl("get", "pods", "--output=name", check=False).stdout.split():
            sections.append(self.kubectl("logs", pod, "--all-containers", "--prefix", "--tail=40", check=False).stdout)
        return "\n".join(sections)
