"""Where the broker runs, and what marks a sandbox's objects bear."""

import json

import pytest

from apiserver import kubelet
from harness import images
from harness.commands import kubectl
from harness.namespaces import manifest
from harness.pods import Sandbox
from harness.waiting import eventually


def placement_of(sandbox):
    return eventually(lambda: sandbox.status().get("broker"), "a placement")


@pytest.mark.parametrize(
    ("level", "choice", "expected"),
    [
        (None, None, "Sidecar"),
        ("privileged", "Auto", "Sidecar"),
        ("baseline", "Auto", "Pod"),
        ("restricted", None, "Pod"),
        (None, "Pod", "Pod"),
    ],
)
def test_placement_follows_pod_security(new_namespace, level, choice, expected):
    namespace = new_namespace({"pod-security.kubernetes.io/enforce": level} if level else None)
    namespace.agent(egress={"broker": choice} if choice else {})

    assert placement_of(namespace.sandbox()) == expected
    assert len(namespace.items("pods")) == {"Sidecar": 1, "Pod": 2}[expected]


def test_a_runtime_class_puts_the_broker_in_a_pod_outside_that_runtime(namespace, marker):
    head = {"apiVersion": "node.k8s.io/v1", "kind": "RuntimeClass", "metadata": {"name": marker}}
    kubectl("create", "--filename=-", stdin=json.dumps(head | {"handler": "runc"}))
    try:
        namespace.agent(runtimeClassName=marker)
        sandbox = namespace.sandbox()

        assert placement_of(sandbox) == "Pod"
        assert sandbox.pod().get()["spec"]["runtimeClassName"] == marker
        assert "runtimeClassName" not in sandbox.broker_pod().get()["spec"]
    finally:
        kubectl("delete", "runtimeclass", marker)


def test_a_sidecar_under_pod_security_says_what_to_set(restricted_namespace):
    agent = restricted_namespace.agent(image=images.BUSYBOX, egress={"broker": "Sidecar"})
    sandbox = restricted_namespace.sandbox(command=["true"])
    assert "Set spec.egress.broker of the Agent to Pod" in sandbox.wait_for("Ready", "False", "Refused")["message"]

    agent.patch(spec={"egress": {"broker": "Pod"}})

    kubelet.finish(kubelet.ready(sandbox).pod())
    assert sandbox.wait_for_phase("Succeeded")["broker"] == "Pod"


def test_pods_get_the_agents_metadata_and_none_of_the_sandboxs(restricted_namespace):
    wanted = {"labels": {"team": "shop", "cloister.dev/pod": "other"}, "annotations": {"cloister.dev/fence": "Holds"}}
    restricted_namespace.agent(podMetadata=wanted)
    document = manifest("Sandbox", "tracked", agentRef={"name": "agent"})
    document["metadata"] |= {
        "labels": {"app.kubernetes.io/instance": "gitops-app"},
        "annotations": {"argocd.argoproj.io/tracking-id": "gitops-app"},
    }
    applied = restricted_namespace.apply(document)
    sandbox = Sandbox(applied.namespace, applied.kind, applied.name)
    kubelet.find_no_node(kubelet.pod_of(sandbox))
    sandbox.wait_for("Ready", "False", "Unschedulable")

    metadata = sandbox.pod().get()["metadata"]
    assert (metadata["labels"]["team"], metadata["labels"]["cloister.dev/pod"]) == ("shop", metadata["name"])
    assert sandbox.conditions()["Fenced"] == "False"
    assert "gitops-app" not in json.dumps(restricted_namespace.items("pods,services,networkpolicies"))
