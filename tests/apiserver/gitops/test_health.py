"""Flux's kstatus library and the health check for Argo CD, on real objects of each kind in each state."""

import json

import pytest

from apiserver import kubelet
from gitops.health import FAILED, UNDER_WAY, WELL, assert_judged, verdicts
from gitops.parts import FLUX_LABEL, by_flux, send
from harness import images, volumes
from harness.namespaces import manifest
from harness.pods import Sandbox
from harness.resources import Resource
from harness.waiting import eventually

BAD_PATHS = {"paths": ["/a/../b"]}
BAD_EGRESS = {"egress": {"deny": [{"host": "example.com"} | BAD_PATHS]}}
INJECTION = {"hosts": ["api.example.com"], "bearer": {}}
BINDING = {"key": "TOKEN", "source": {"secretKeyRef": {"name": "api", "key": "token"}}, "inject": [INJECTION]}


def patched(resource, **spec):
    """The API server's answer, which shows the object before the operator can have seen the change."""
    return resource.kubectl("patch", "--type=merge", "--patch", json.dumps({"spec": spec}), "--output=json").json()


@pytest.mark.parametrize(
    ("kind", "spec", "missing", "mistake"),
    [
        ("SecretBinding", BINDING, "SecretNotFound", {"inject": [INJECTION | BAD_PATHS]}),
        ("Agent", {"image": images.BUSYBOX, "secrets": ["TOKEN"]}, "BindingNotFound", BAD_EGRESS),
        ("Sandbox", {"agentRef": {"name": "agent"}}, "AgentNotFound", BAD_EGRESS),
        ("AccessPolicy", {}, None, BAD_EGRESS),
    ],
    ids=["SecretBinding", "Agent", "Sandbox", "AccessPolicy"],
)
def test_new_waiting_ready_changed_stalled_mended_and_deleted(namespace, kind, spec, missing, mistake):
    new = send("create", [manifest(kind, "it", **spec)], "--namespace", namespace.name, "--output=json").json()
    resource = Resource(namespace.name, f"{kind}.cloister.dev", "it")
    assert verdicts(new) == UNDER_WAY
    # The control: what the default of observedGeneration prevents.
    assert by_flux(new | {"status": {}})["status"] == "Current"

    if missing:
        assert_judged(resource, UNDER_WAY, missing)
        namespace.secret("api", token="sesame")
        namespace.bearer_binding(key="TOKEN" if kind == "Agent" else "OTHER")
        namespace.agent(image=images.BUSYBOX)
    if kind == "Sandbox":
        kubelet.ready(Sandbox(namespace.name, resource.kind, resource.name))
    ready = resource.wait_for("Ready")["reason"]
    assert_judged(resource, WELL, ready)

    assert verdicts(patched(resource, **mistake)) == UNDER_WAY
    assert_judged(resource, FAILED, "InvalidSpec")

    assert verdicts(patched(resource, **{field: spec.get(field) for field in mistake})) == UNDER_WAY
    assert_judged(resource, WELL, ready)

    resource.patch(spec=mistake)
    resource.wait_for("Stalled")
    assert "finalizers" not in resource.get()["metadata"]
    resource.patch(metadata={"finalizers": ["example.com/held"]})
    try:
        resource.kubectl("delete", "--wait=false")
        # Argo CD asks no health check about an object that is being deleted.
        assert by_flux(resource.get())["status"] == "Terminating"
    finally:
        resource.patch(metadata={"finalizers": None})
    eventually(lambda: not resource.exists() and not namespace.items("networkpolicies"), "an invalid object to go")


def image(sandbox):
    return next(found["image"] for found in sandbox.pod().get()["spec"]["containers"] if found["name"] == "runner")


def test_a_sandbox_that_drifts_sleeps_loses_its_pod_and_expires(namespace):
    agent = namespace.agent(image=images.BUSYBOX, workspace=volumes.for_workspace(namespace))
    sandbox = kubelet.ready(namespace.sandbox())

    agent.patch(spec={"image": images.TOOLS})
    sandbox.wait_for("Drifted")
    assert_judged(sandbox, WELL, "Running")
    assert image(sandbox) == images.BUSYBOX

    sandbox.pod().delete()
    assert sandbox.wait_for_phase("Suspended")["suspendedBy"] == "PodLoss"
    assert verdicts(sandbox.get()) == WELL

    sandbox.patch(spec={"suspend": True})
    assert_judged(sandbox, ("Current", "Suspended"), "Suspended")

    sandbox.patch(spec={"suspend": None})
    kubelet.ready(sandbox)
    assert_judged(sandbox, WELL, "Running")
    assert (image(sandbox), "Drifted" in sandbox.conditions()) == (images.TOOLS, False)

    sandbox.patch(spec={"idleTimeout": "1s"})
    assert_judged(sandbox, WELL, "Idle")

    sandbox.patch(metadata={"labels": FLUX_LABEL}, spec={"ttl": "1s"})
    assert_judged(sandbox, FAILED, "Expired")
