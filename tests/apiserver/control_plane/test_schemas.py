"""A mistake is refused at apply with what to write instead, and whatever is accepted reads back as written."""

import json

import pytest

from harness import images, kube
from harness.commands import kubectl
from harness.namespaces import manifest

SOURCE = {"secretKeyRef": {"name": "api", "key": "token"}}
HOST = {"host": "api.example.com"}
CLOSED = {"websocket": False}
RATE = {"rateLimit": {"requests": 1, "per": "Second"}}


def agent(**spec):
    return manifest("Agent", "agent", **{"image": images.TOOLS} | spec)


def rule(**fields):
    return agent(egress={"allow": [fields]})


def binding(**spec):
    return manifest("SecretBinding", "api", **{"key": "API_TOKEN", "source": SOURCE, "preset": "github"} | spec)


def injection(**fields):
    return binding(inject=[{"hosts": ["api.example.com"]} | fields])


def sandbox(**spec):
    return manifest("Sandbox", "sandbox", agentRef={"name": "absent"}, **spec)


def policy(**egress):
    return manifest("AccessPolicy", "limits", egress=egress)


# Each mistake, what its refusal says, and the document that takes that advice.
MISTAKES = {
    "a URL as a host": (rule(host="https://api.example.com/"), "write a bare host name", rule(**HOST)),
    "a port in a host": (rule(host="api.example.com:8443"), "those go in ports", rule(**HOST, ports=[8443])),
    "an address as a host": (rule(host="10.0.5.7"), "use cidr", rule(cidr="10.0.5.7/32")),
    "a Service as a host": (
        rule(host="vault.tools.svc.cluster.local"),
        "write service",
        rule(service={"name": "vault", "namespace": "tools"}),
    ),
    "every Service as a host": (
        policy(deny=[{"host": "*.svc.cluster.local"}]),
        "write service",
        policy(deny=[{"host": "kafka-0.kafka.shop.svc.cluster.local"}]),
    ),
    "a line break after a host": (rule(host="api.example.com\n"), "write a bare host name", rule(**HOST)),
    "a CIDR with no length": (rule(cidr="10.0.5.7"), "10.0.5.7/32", rule(cidr="10.0.5.7/32")),
    "a CIDR too long": (rule(cidr="10.0.5.0/33"), "such as 10.0.5.0/24", rule(cidr="2001:db8::/33")),
    "a CIDR with host bits": (rule(cidr="10.0.5.7/24"), "write a network address", rule(cidr="10.0.5.0/24")),
    "two targets": (rule(**HOST, cidr="10.0.5.0/24"), "write exactly one of host", rule(**HOST)),
    "no target": (rule(ports=[443]), "write exactly one of host", rule(**HOST, ports=[443])),
    "paths on a CIDR": (rule(cidr="10.0.5.0/24", paths=["/"]), "name a host instead", rule(**HOST, paths=["/"])),
    "paths unread": (rule(**HOST, tls="Passthrough", paths=["/"]), "remove either", rule(**HOST, tls="Passthrough")),
    "a relative path": (rule(**HOST, paths=["v1/**"]), "starts with a slash", rule(**HOST, paths=["/v1/**"])),
    "a small method": (rule(**HOST, methods=["get"]), "in capitals", rule(**HOST, methods=["GET"])),
    "port 0": (rule(**HOST, ports=[0]), "greater than or equal to 1", rule(**HOST, ports=[1])),
    "a rate in deny": (agent(egress={"deny": [HOST | RATE]}), "remove tls and rateLimit", rule(**HOST, **RATE)),
    "tls in a sandbox's deny": (
        sandbox(egress={"deny": [HOST | {"tls": "Passthrough"}]}),
        "remove tls and rateLimit",
        sandbox(egress={"deny": [HOST]}),
    ),
    "websocket in deny": (policy(deny=[HOST | CLOSED]), "in the list that allows", policy(limitTo=[HOST | CLOSED])),
    "websocket on a CIDR": (rule(cidr="10.0.5.0/24", **CLOSED), "remove websocket", rule(preset="github", **CLOSED)),
    "websocket unread": (
        rule(**HOST, tls="Passthrough", **CLOSED),
        "remove websocket",
        sandbox(egress={"allow": [HOST | CLOSED]}),
    ),
    "a rate in a guardrail's deny": (policy(deny=[HOST | RATE]), "remove tls", policy(limitTo=[HOST | RATE])),
    "a URL in a guardrail": (policy(deny=[{"host": "http://a.example.com"}]), "bare host name", policy(deny=[HOST])),
    "a reserved variable": (agent(env=[{"name": "CLOISTER_X"}]), "reserved", agent(env=[{"name": "X"}])),
    "a dashed key": (binding(key="api-token"), "such as GITHUB_TOKEN", binding()),
    "two sources": (binding(source=SOURCE | {"identity": {"audience": "a"}}), "write exactly one source", binding()),
    "no source": (binding(source={}), "write exactly one source", binding(source={"identity": {"audience": "a"}})),
    "nowhere to go": (binding(preset=None), "write inject, or a preset", binding()),
    "two forms": (injection(bearer={}, basic={"username": "me"}), "exactly one of bearer", injection(bearer={})),
    "a line break in a header's name": (
        injection(header={"name": "x-key\r\nx-admin"}),
        "no colon, space or line break",
        injection(header={"name": "x-key"}),
    ),
    "a line break in a header's prefix": (
        injection(header={"name": "x-key", "prefix": "Token\n"}),
        "with no line break",
        injection(header={"name": "x-key", "prefix": "Token "}),
    ),
    "the Host header": (
        injection(header={"name": "Host"}),
        "such as x-api-key",
        injection(header={"name": "x-api-key"}),
    ),
    "a colon in a user": (injection(basic={"username": "a:b"}), "no colon", injection(basic={"username": "a"})),
    "a credential for everyone": (
        injection(hosts=["*.com"], bearer={}),
        "no wildcard as wide",
        injection(hosts=["*.example.com"], bearer={}),
    ),
    "plaintext to a host": (injection(bearer={}, allowPlaintext=True), "only over TLS", injection(bearer={})),
}


@pytest.fixture(scope="module")
def shared(new_module_namespace):
    return new_module_namespace()


@pytest.mark.parametrize(("mistake", "advice", "mended"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_is_refused_with_what_to_write(shared, mistake, advice, mended):
    assert advice in shared.refusal(mistake)
    kube.request("POST", kube.kind_of(mended).path(shared.name), mended, dryRun="All", fieldValidation="Strict")


def test_a_sandbox_keeps_its_agent_and_command(namespace):
    namespace.apply(sandbox(command=["true"]))
    moved = manifest("Sandbox", "sandbox", agentRef={"name": "other"}, command=["true"])

    for changed in (sandbox(command=["false"]), sandbox(), moved):
        assert "create another Sandbox" in namespace.refusal(changed)
    namespace.apply(sandbox(command=["true"], egress={"allow": []}))


def test_specs_read_back_as_written(namespace):
    namespace.secret("api", token="sesame")
    documents = [
        injection(bearer={}),
        agent(secrets=[], env=[{"name": "A"}], egress={"allow": [{"host": "API.example.com."}], "deny": []}),
        policy(limitTo=[]),
        sandbox(egress={}),
    ]
    for document in documents:
        resource = namespace.apply(document)
        resource.wait_for("Ready", "False" if document["kind"] == "Sandbox" else "True")

        stored = resource.get()
        assert stored["spec"] == document["spec"]
        assert stored["metadata"]["generation"] == stored["status"]["observedGeneration"] == 1
        assert "READY" in resource.kubectl("get").stdout
        assert "unchanged" in namespace.kubectl("apply", "--filename=-", stdin=json.dumps(document)).stdout


def test_kubectl_explains_the_fields():
    assert "every public host" in " ".join(kubectl("explain", "agent.spec.egress.allow.host").stdout.split())
