"""Expiry, and the ways in which Kubernetes stops a sandbox or keeps it from starting."""

import json

from harness import hosts, images
from harness.namespaces import allowing, manifest
from harness.pods import Sandbox
from harness.waiting import eventually

FLUX = {"kustomize.toolkit.fluxcd.io/name": "apps"}


def test_a_sandbox_that_gitops_would_apply_again_stays_as_a_record(namespace, marker):
    namespace.agent(egress=allowing("api.example.com"))

    def apply(name, labels):
        command = ["curl", "--silent", f"https://api.example.com/{marker}{name}"]
        document = manifest("Sandbox", name, agentRef={"name": "agent"}, command=command, ttlAfterFinished="0s")
        document["metadata"]["labels"] = labels
        return Sandbox(namespace.name, namespace.apply(document).kind, name)

    for _ in range(2):
        managed, unmarked = apply("managed", FLUX), apply("unmarked", {})
        unmarked.wait_until_gone()
        managed.wait_for_phase("Succeeded")
        eventually(lambda: not namespace.items("pods,networkpolicies"), "both to give up what they had")

    assert [len(hosts.arrivals(marker + name)) for name in ("managed", "unmarked")] == [1, 2]


def test_an_eviction_and_an_oom_kill_are_named_and_final(namespace):
    namespace.agent(image=images.BUSYBOX, resources={"limits": {"memory": "48Mi"}})
    greedy = namespace.sandbox("greedy", command=["dd", "if=/dev/zero", "of=/dev/null", "bs=200M", "count=1"])
    evicted = namespace.ready_sandbox("evicted", command=["sleep", "inf"])
    pod = evicted.pod()

    eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod.name}}
    path = f"/api/v1/namespaces/{namespace.name}/pods/{pod.name}/eviction"
    namespace.kubectl("create", f"--raw={path}", "--filename=-", stdin=json.dumps(eviction))

    assert "Eviction API" in evicted.wait_for("Stalled", reason="Evicted")["message"]
    assert "limits.memory" in greedy.wait_for("Stalled", reason="OOMKilled")["message"]
    pod.wait_until_gone()
    for suspend in (True, False):
        evicted.patch(spec={"suspend": suspend})
        evicted.wait_for("Stalled", reason="Evicted")
    assert not pod.exists()


def test_a_command_that_answers_its_pods_deletion_with_0_has_not_succeeded(namespace):
    namespace.agent(image=images.BUSYBOX)
    sandbox = namespace.ready_sandbox(command=["sh", "-c", "trap 'exit 0' TERM; echo ready; sleep inf & wait"])
    sandbox.wait_for_log("ready")

    sandbox.pod().delete()

    sandbox.wait_for("Stalled", reason="PodLost")


def test_an_exhausted_quota_and_a_failed_pull_are_named_and_heal(placed_namespace):
    namespace = placed_namespace
    spec = {"hard": {"pods": "0"}}
    quota = namespace.apply({"apiVersion": "v1", "kind": "ResourceQuota", "metadata": {"name": "few"}, "spec": spec})
    eventually(lambda: quota.status().get("used"), "the quota to be counted")
    namespace.agent(image="cloister.test/absent:dev", imagePullPolicy="Never")
    sandbox = namespace.sandbox(command=["true"])
    assert "exceeded quota: few" in sandbox.wait_for("Ready", "False", "QuotaExceeded")["message"]

    quota.delete()
    assert "absent" in sandbox.wait_for("Ready", "False", "ImagePullFailed")["message"]

    namespace.agent(image=images.BUSYBOX)
    sandbox.wait_for_phase("Succeeded")
