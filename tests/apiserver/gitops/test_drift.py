"""What is applied stays as it was applied, and what the operator makes of it is not taken for Git's."""

import json

import pytest

from apiserver import kubelet
from gitops.parts import SERVER_SIDE, assert_no_difference, send
from harness import images, volumes
from harness.namespaces import manifest
from harness.pods import Sandbox
from harness.resources import Resource
from harness.waiting import eventually

TRACKING = {
    "labels": {"app.kubernetes.io/instance": "in-git", "kustomize.toolkit.fluxcd.io/name": "in-git"},
    "annotations": {"argocd.argoproj.io/tracking-id": "in-git"},
}
CHILDREN = "pods,services,networkpolicies,persistentvolumeclaims,deployments,serviceaccounts,secrets,ingresses"


def declarations(namespace):
    """With empty lists, empty objects, false and unusual spellings, which are what defaulting tends to alter."""
    source, inject = {"identity": {"audience": "a"}}, [{"hosts": ["API.example.com"], "bearer": {}}]
    pooled = {"workspace": volumes.for_workspace(namespace, 2), "warmPool": {"size": 1}}
    pooled |= {"secrets": ["TOKEN"], "env": [], "resources": {"requests": {"cpu": "0.01"}}}
    served = {"runtime": {"image": images.BUSYBOX, "command": ["httpd", "-f", "-p", "3000"]}}
    served["ingress"] = {"url": "https://agent.example.com", "route": {"ingress": {}}}
    objects = [
        manifest("Sandbox", "desk", agentRef={"name": "pooled"}, idleTimeout="1s", suspend=False, egress={}),
        manifest("Agent", "pooled", image=images.BUSYBOX, egress={"allow": [], "broker": "Pod"}, **pooled),
        manifest("Agent", "served", image=images.BUSYBOX, **served),
        manifest("SecretBinding", "token", key="TOKEN", source=source, inject=inject, exposeTo=[]),
        manifest("AccessPolicy", "team", members=[{"user": "dev@example.com", "role": "admin"}], egress={"deny": []}),
    ]
    for item in objects:
        item["metadata"] |= TRACKING | {"namespace": namespace.name}
    return objects


@pytest.mark.parametrize("flags", [SERVER_SIDE, []], ids=["server-side", "client-side"])
def test_objects_do_not_drift_and_their_children_bear_no_tracking_marks(namespace, flags):
    declared = declarations(namespace)
    send("apply", declared, *flags)
    desk = Sandbox(namespace.name, "sandbox", "desk")
    kubelet.start(kubelet.pod_of(desk), desk.broker_pod())
    # By then the operator has started it and suspended it.
    desk.wait_for("Ready", reason="Idle")

    def children():
        owned = [item for item in namespace.items(CHILDREN) if "ownerReferences" in item["metadata"]]
        kinds = {item["kind"] for item in owned}
        assert kinds >= {"Pod", "Service", "NetworkPolicy", "PersistentVolumeClaim", "Deployment", "Ingress"}
        return owned

    assert "in-git" not in json.dumps(eventually(children, "children of every kind"))
    assert_no_difference(declared, flags)
    again = send("apply", declared, *flags, "--output=json", "--show-managed-fields").json()["items"]
    for wanted, live in zip(declared, again, strict=True):
        assert (live["spec"], live["metadata"]["generation"]) == (wanted["spec"], 1)
        entries = live["metadata"]["managedFields"]
        assert [set(entry["fieldsV1"]) for entry in entries if entry["manager"] == "cloister"] == [{"f:status"}]

    Resource(namespace.name, "agent", "pooled").patch(spec={"warmPool": {"size": 2}})
    assert "size: 2" in send("diff", declared, *flags, check=False).stdout
