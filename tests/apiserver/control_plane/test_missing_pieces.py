"""What is missing or refused is reported in a status, and heals."""

import itertools

import pytest
import yaml

from apiserver import kubelet
from harness import images
from harness.namespaces import manifest
from harness.pods import Sandbox
from harness.resources import Resource
from harness.waiting import eventually

CREATED = "pods,services,networkpolicies"


def test_any_order_of_applying_heals(namespace):
    def pieces(name):
        source = {"secretKeyRef": {"name": name, "key": "token"}}
        return [
            {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "stringData": {"token": "sesame"}},
            manifest("SecretBinding", name, key=name.upper(), source=source, preset="github"),
            manifest("Agent", name, image=images.BUSYBOX, secrets=[name.upper()]),
            manifest("Sandbox", name, agentRef={"name": name}),
        ]

    orders = list(itertools.permutations(range(4)))
    for turn in range(4):
        documents = [pieces(f"order{number}")[order[turn]] for number, order in enumerate(orders)]
        namespace.kubectl("create", "--filename=-", stdin=yaml.safe_dump_all(documents))

    def reasons():
        statuses = [sandbox["status"] for sandbox in namespace.items("sandboxes.cloister.dev")]
        return [c["reason"] for status in statuses for c in status.get("conditions", []) if c["type"] == "Ready"]

    for number in range(len(orders)):
        kubelet.find_no_node(kubelet.pod_of(Sandbox(namespace.name, "sandbox", f"order{number}")))
    eventually(lambda: reasons() == ["Unschedulable"] * len(orders), "every sandbox to have its pod")
    assert len(namespace.items("pods")) == len(orders)


def test_a_key_that_a_variable_mentions_is_required(namespace):
    agent = namespace.agent(env=[{"name": "URL", "value": "https://x:${secret.PASSWORD}@db.example.com"}])

    assert "PASSWORD" in agent.wait_for("Ready", "False", "BindingNotFound")["message"]


def test_a_binding_and_a_secret_count_only_in_their_own_namespace(new_namespace):
    here, elsewhere = new_namespace(), new_namespace()
    elsewhere.secret("api", token="sesame")
    elsewhere.bearer_binding()
    elsewhere.agent(secrets=["API_TOKEN"]).wait_for("Ready")

    here.agent(secrets=["API_TOKEN"]).wait_for("Ready", "False", "BindingNotFound")
    assert "Secret/api" in here.bearer_binding().wait_for("Ready", "False", "SecretNotFound")["message"]


@pytest.mark.parametrize(
    ("mistake", "phrase"),
    [
        ({"resources": {"requests": {"example.com/gpu": 1}}}, "Limit must be set"),
        ({"podMetadata": {"labels": {"team": "no spaces"}}}, "no spaces"),
        ({"runtimeClassName": "absent"}, 'RuntimeClass "absent" not found'),
    ],
    ids=["device", "label", "runtime class"],
)
def test_a_pod_that_the_api_server_refuses_is_reported_and_heals(namespace, mistake, phrase):
    namespace.agent(image=images.BUSYBOX, **mistake)
    sandbox = namespace.sandbox(command=["true"])
    assert phrase in sandbox.wait_for("Ready", "False", "Refused", timeout=30)["message"]

    namespace.agent(image=images.BUSYBOX)

    kubelet.finish(kubelet.ready(sandbox).pod())
    assert sandbox.wait_for_phase("Succeeded")["broker"] == "Sidecar"
    eventually(lambda: len(namespace.items(CREATED)) == 2, "only the pod and its policy to be left", timeout=20)
    assert Resource(namespace.name, "networkpolicy", sandbox.pod().name).exists()
