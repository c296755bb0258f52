"""The operator takes the played kubelet and broker for real ones, as the other tests count on."""

import pytest

from apiserver import broker, kubelet, kubernetes
from harness import api
from harness.commands import kubectl
from harness.waiting import eventually


@pytest.fixture
def sandbox(namespace):
    namespace.agent()
    return namespace.sandbox(command=["true"])


@pytest.mark.parametrize(("code", "phase"), [(0, "Succeeded"), (3, "Failed")])
def test_a_sandbox_runs_and_ends(placed_namespace, placement, code, phase):
    placed_namespace.agent()
    sandbox = kubelet.ready(placed_namespace.sandbox(command=["true"]))

    kubelet.finish(sandbox.pod(), code)

    status = sandbox.wait_for_phase(phase)
    assert (status["exitCode"], status["broker"]) == (code, placement)


def test_each_obstacle_is_named(sandbox):
    pod = kubelet.pod_of(sandbox)

    kubelet.hold(pod, "ErrImagePull")
    sandbox.wait_for("Ready", "False", "ImagePullFailed")

    kubelet.find_no_node(pod, "every node is full")
    assert "every node is full" in sandbox.wait_for("Ready", "False", "Unschedulable")["message"]

    kubelet.warn(pod, "FailedMount", "there is no such volume")
    assert pod.wait_for_event("FailedMount")["type"] == "Warning"

    kubelet.run(pod)
    broker.report_fence(pod, pod, "open")
    sandbox.wait_for("Fenced", "False", "NetworkPolicyNotEnforced")


def test_a_bound_pod_terminates_until_it_is_removed(sandbox):
    pod = kubelet.pod_of(sandbox)
    kubelet.bind(pod)
    kubelet.ready(sandbox)

    pod.kubectl("delete", "--wait=false")
    assert "deletionTimestamp" in pod.get()["metadata"]

    kubelet.remove(pod)
    sandbox.wait_for("Stalled", reason="PodLost")


def test_the_api_server_can_be_paused_while_the_operator_serves():
    def api_server_answers():
        return kubectl("get", "--raw=/readyz", "--request-timeout=1s", check=False).ok

    with kubernetes.api_server_paused():
        assert not api_server_answers()
        assert api.ANONYMOUS.get("/auth/jwks").ok

    eventually(api_server_answers, "the API server to answer again")
