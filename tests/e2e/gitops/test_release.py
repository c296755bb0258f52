"""The release through upgrades, removal and drains, and who may reach it."""

import json

import pytest

from credentials.parts import MASTER_KEY, bearer_to, ref, seal, sealed_binding, stored, token_sent
from gitops.parts import FLUX_LABEL, KINDS, documents, kustomize_overlay, rendered, send
from harness import hosts, images, operator
from harness.commands import helm, kubectl
from harness.namespaces import allowing, manifest
from harness.pods import Sandbox, container_status
from harness.resources import Resource
from harness.waiting import eventually

pytestmark = pytest.mark.serial

RELEASE = ["cloister", "--namespace", operator.NAMESPACE]
AUTHORITY = Resource(operator.NAMESPACE, "secret", "cloister-authority")
BINDING = {"key": "TOKEN", "source": {"secretKeyRef": ref("api")}, "inject": bearer_to("api.example.com")}


@pytest.fixture
def values():
    given = operator.values()
    yield given
    release = helm("status", *RELEASE, "--output=json", check=False)
    if not release.ok or release.json()["info"]["status"] != "deployed" or operator.values() != given:
        operator.install(given)


@pytest.fixture
def network_policy():
    policy = Resource(operator.NAMESPACE, "networkpolicy", "cloister")
    spec = policy.get()["spec"]
    yield policy
    policy.patch(spec=spec)


def keys():
    """Hashed, as are the signing keys, so that a failure prints none."""
    return hash(stored(MASTER_KEY, "key")), hash(AUTHORITY.get()["data"]["seed"])


def signing_keys():
    ring = json.loads(stored(operator.KEY_RING, "keyring.json"))
    return [hash(ring[role]["privateKey"]) for role in ("active", "next")]


@pytest.mark.full
def test_upgrade_rollback_uninstall_and_reinstall_lose_nothing_and_repeat_nothing(namespace, values, marker):
    sealed_binding(namespace, "first", "sealed-first", key="FIRST", inject=bearer_to("first.example.com"))
    secret = sealed_binding(namespace, "api", "installed", **BINDING)
    namespace.agent(secrets=["TOKEN", "FIRST"], egress=allowing("*.example.com"))
    job = manifest("Sandbox", "job", agentRef={"name": "agent"}, ttlAfterFinished="0s")
    job["spec"]["command"] = ["curl", "--silent", f"https://api.example.com/{marker}/job"]
    job["metadata"] |= {"namespace": namespace.name, "labels": FLUX_LABEL}
    send("apply", [job], "--server-side")
    request = f"curl -sS -o /dev/null -w '%{{http_code}}\\n' https://first.example.com/{marker}/steady"
    running = namespace.ready_sandbox(command=["sh", "-c", f"while :; do {request}; sleep 1; done"])
    finished = Sandbox(namespace.name, "sandbox", "job")
    finished.wait_for_phase("Succeeded")
    running.wait_for_log("200")

    def state():
        containers = [container_status(running.pod(), name)["containerID"] for name in ("runner", "broker")]
        return keys(), containers, finished.status()["finishedAt"]

    def assert_intact(step):
        send("apply", [job], "--server-side")
        # Only an operator that has the master key, and that the broker trusts, can deliver this.
        secret.patch(stringData={"token": seal(step, namespace, BINDING)})
        eventually(lambda: token_sent(running, "TOKEN") == step, f"a change to arrive once {step}")
        assert state() == before
        # A rotation that an earlier test asked for may come due meanwhile.
        assert signing_keys() == ring or signing_keys()[0] == ring[1]

    def replicas():
        operator.wait_until_rolled_out()
        return [pod["metadata"].get("annotations", {}).get("edition") for pod in operator.pods()]

    before, ring = state(), signing_keys()
    operator.install(values | {"replicas": 2, "podAnnotations": {"edition": "next"}})
    assert replicas() == ["next", "next"]
    assert_intact("upgraded")

    helm("rollback", *RELEASE, "--wait", "--force-conflicts")
    assert set(replicas()) == {None}
    assert_intact("rolled-back")

    helm("uninstall", *RELEASE, "--wait")
    eventually(lambda: not operator.pods(), "the operator to be gone")
    assert (token_sent(running, "TOKEN"), state()) == ("rolled-back", before)

    operator.install(values)
    assert_intact("reinstalled")

    assert token_sent(namespace.ready_sandbox("later"), "FIRST", "first.example.com") == "sealed-first"
    assert set(running.logs().splitlines()) == {"200"}
    assert {a["headers"]["authorization"][0] for a in hosts.arrivals(f"{marker}/steady")} == {"Bearer sealed-first"}
    assert len(hosts.arrivals(f"{marker}/job")) == 1


def evict(pod, *, dry_run):
    name = pod["metadata"]["name"]
    eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name}}
    path = f"/api/v1/namespaces/{operator.NAMESPACE}/pods/{name}/eviction{'?dryRun=All' if dry_run else ''}"
    return kubectl("create", f"--raw={path}", "--filename=-", stdin=json.dumps(eviction), check=False)


@pytest.mark.usefixtures("corporate_installation")
def test_a_drain_takes_one_replica_and_not_the_last():
    operator.wait_until_rolled_out()
    first, second = operator.pods()
    eventually(lambda: evict(second, dry_run=True).ok, "either replica to be one that may go")
    nodes = kubectl("get", "nodes", "--output=name").stdout.split()

    # So that no replacement starts.
    kubectl("cordon", *nodes)
    try:
        assert evict(first, dry_run=False).ok
        assert "disruption budget" in evict(second, dry_run=True).stderr
    finally:
        kubectl("uncordon", *nodes)
        operator.wait_until_rolled_out()


def test_only_the_named_peers_may_scrape_and_the_canary_stays_open_to_all(network_policy, new_namespace):
    scraper, stranger = (new_namespace().plain_pod() for _ in range(2))
    service = Resource(operator.NAMESPACE, "service", "cloister").get()["spec"]["clusterIP"]

    def open_ports(pod):
        return [port for port in ("9090", "15099") if pod.exec("nc", "-zw2", service, port, check=False).ok]

    eventually(lambda: open_ports(scraper) == ["15099"], "nobody to be let in by default")

    peer = {"namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": scraper.namespace}}}
    network_policy.patch(spec=rendered({"metrics": {"from": [peer]}})["NetworkPolicy"]["spec"])

    eventually(lambda: "cloister_build_info" in scraper.curl(f"http://{service}:9090/metrics").stdout, "a scrape")
    assert open_ports(stranger) == ["15099"]


@pytest.mark.full
def test_objects_and_keys_survive_an_uninstall_and_the_kustomize_install_takes_over(namespace, marker, tmp_path):
    values, keys = operator.values(), operator.KEY_RING.get()["metadata"]["uid"]
    # Plain HTTP, since the default values do not trust the test hosts' CA.
    agent = namespace.agent(image=images.MUSL, egress={"allow": [{"host": "api.example.com", "ports": [80]}]})
    fetch = ["get", "api.example.com", "80"]
    earlier = namespace.ready_sandbox("earlier")
    overlay = kustomize_overlay(tmp_path, values["image"])
    installed = documents(kubectl("kustomize", overlay).stdout)

    helm("uninstall", "cloister", "--namespace", operator.NAMESPACE, "--wait")
    try:
        eventually(lambda: not operator.pods(), "the operator to be gone")
        assert all(Resource("default", "crd", f"{kind}.cloister.dev").exists() for kind in KINDS)
        assert agent.exists()
        assert "200 OK" in earlier.exec(*fetch, "/").stdout

        # In the worst order: the operator starts before it has any right.
        send("apply", [item for item in installed if item["kind"] in ("Deployment", "ServiceAccount")])
        eventually(lambda: "forbidden" in operator.logs().lower(), "the operator to be refused")
        kubectl("apply", "--kustomize", overlay)
        operator.wait_until_rolled_out()

        namespace.sandbox(command=[*fetch, f"/{marker}"]).wait_for_phase("Succeeded")
        assert len(hosts.arrivals(marker)) == 1
        assert operator.KEY_RING.get()["metadata"]["uid"] == keys
        agent.patch(spec={"egress": None})
        eventually(lambda: "403" in earlier.exec(*fetch, "/").stdout, "the earlier sandbox to follow the new operator")
    finally:
        removable = [d for d in installed if d["kind"] not in ("Namespace", "CustomResourceDefinition")]
        send("delete", removable, "--ignore-not-found")
        operator.install(values)
