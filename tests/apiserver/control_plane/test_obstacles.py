"""Whatever keeps a pod from starting shows in a status, is retried sparingly, and heals."""

import pytest

from apiserver import kubelet
from harness import webhooks, writes
from harness.waiting import consistently, eventually

WAITING = 12


@pytest.fixture(scope="module", autouse=True)
def over_quota(new_module_namespace):
    """These Sandboxes are made first, so that their pauses grow while the other tests run."""
    namespace = new_module_namespace()
    document = {"apiVersion": "v1", "kind": "ResourceQuota", "metadata": {"name": "pods"}}
    quota = namespace.apply(document | {"spec": {"hard": {"pods": "0"}}})
    eventually(lambda: quota.status().get("used"), "the quota to be counted")
    namespace.agent()
    return quota, [namespace.sandbox(f"waiting-{number}") for number in range(WAITING)]


def test_a_webhook_that_is_down_is_named_and_pods_start_once_it_is_gone(namespace):
    namespace.agent()
    with webhooks.down_for_pods(namespace):
        sandbox, pooled = namespace.sandbox(), namespace.agent("pooled", warmPool={"size": 1})

        assert webhooks.NAME in sandbox.wait_for("Ready", "False", "RequestFailed")["message"]
        assert webhooks.NAME in pooled.wait_for("Warm", "False", "RequestFailed")["message"]
        assert webhooks.NAME in namespace.kubectl("run", "plain", "--image=any", check=False).stderr
        assert namespace.items("pods") == []

    assert kubelet.ready(sandbox).status()["phase"] == "Running"
    [warm] = eventually(lambda: kubelet.pods(namespace, "cloister.dev/warm"), "the pool to have its pod")
    kubelet.start(warm)
    pooled.wait_for("Warm")


@pytest.mark.parametrize(
    ("event", "words", "reason"),
    [
        ("FailedMount", 'MountVolume.SetUp failed for volume "notes": configmap "notes" not found', "MountFailed"),
        ("FailedCreatePodSandBox", 'no runtime for "runsc" is configured', "PodSetupFailed"),
    ],
    ids=["mount", "setup"],
)
def test_a_kubelets_warning_is_quoted_until_the_pod_runs(namespace, event, words, reason):
    namespace.agent()
    sandbox = namespace.sandbox()
    pod = kubelet.pod_of(sandbox)
    kubelet.hold(pod, "PodInitializing")
    sandbox.wait_for("Ready", "False", "Starting")

    kubelet.warn(pod, event, words)

    assert words in sandbox.wait_for("Ready", "False", reason)["message"]
    assert kubelet.ready(sandbox).status()["phase"] == "Running"


def test_sandboxes_under_a_full_quota_are_seldom_retried_and_start_when_it_is_raised(over_quota):
    quota, sandboxes = over_quota
    for sandbox in sandboxes:
        sandbox.wait_for("Ready", "False", "QuotaExceeded")

    with writes.counted(quota.namespace) as count:

        def is_quiet():
            # A retry every 5 s would put a write of every Sandbox into each of these spans, so none would pass.
            before = count()
            consistently(lambda: count() - before <= WAITING // 4, "few writes", duration=6)
            return True

        eventually(is_quiet, "the retries to thin out")

        before = count()
        quota.patch(spec={"hard": {"pods": str(WAITING)}})

        for sandbox in sandboxes:
            sandbox.wait_for("Ready", "False", "Starting")
            kubelet.pod_of(sandbox)
        assert count() - before >= WAITING
