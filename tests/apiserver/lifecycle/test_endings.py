"""Expiry, and mistakes in the fields that set it."""

import pytest

from apiserver import kubelet
from harness import images
from harness.namespaces import manifest
from harness.waiting import eventually

FLUX = {"kustomize.toolkit.fluxcd.io/name": "apps"}


def test_a_managed_sandbox_whose_ttl_runs_out_fails_for_good(namespace):
    namespace.agent(image=images.BUSYBOX)
    sandbox = kubelet.ready(namespace.sandbox())

    sandbox.patch(metadata={"labels": FLUX}, spec={"ttl": "1s"})
    sandbox.wait_for("Stalled", reason="Expired")
    sandbox.patch(spec={"ttl": None})

    sandbox.wait_for("Stalled", reason="Expired")
    eventually(lambda: not namespace.items("pods"), "its pod to go")
    assert sandbox.status()["phase"] == "Failed"


@pytest.fixture(scope="module")
def shared(new_module_namespace):
    return new_module_namespace()


@pytest.mark.parametrize(
    ("fields", "phrase"),
    [
        ({"ttl": "7d"}, "168h"),
        ({"ttl": ""}, "168h"),
        ({"ttlAfterFinished": "-1s"}, "168h"),
        ({"idleTimeout": "0s"}, "at least 1s"),
        ({"idle": True, "command": ["true"]}, "only one of"),
    ],
)
def test_a_mistake_is_refused_at_apply(shared, fields, phrase):
    assert phrase in shared.refusal(manifest("Sandbox", "wrong", agentRef={"name": "agent"}, **fields))


def test_a_ttl_deletes_a_running_sandbox_and_ttl_after_finished_only_a_finished_one(namespace):
    namespace.agent(image=images.BUSYBOX)
    running = namespace.sandbox("running", ttlAfterFinished="0s", ttl="1h")
    finished = namespace.sandbox("finished", command=["true"], ttlAfterFinished="1s")
    kubelet.ready(running)
    kubelet.finish(kubelet.ready(finished).pod())
    finished.wait_until_gone()
    running.wait_for("Ready")

    running.patch(spec={"ttl": "1s"})

    running.wait_until_gone()
    eventually(lambda: not namespace.items("pods,networkpolicies"), "all that they had to go")
