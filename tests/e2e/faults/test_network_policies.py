"""NetworkPolicies are deleted while no operator is there to put them back at once."""

import pytest

from harness import devcluster, hosts, operator
from harness.waiting import eventually

pytestmark = [pytest.mark.serial, pytest.mark.full]

RUNNER_PORT, PROXY_PORT = 15004, 15003


def test_a_sandbox_stays_fenced_without_its_policies_unless_the_backstop_goes_too(stage, control_pod):
    sidecar, apart = stage.steady["Sidecar"], stage.steady["Pod"]
    ports = [(sidecar.sandbox.pod(), RUNNER_PORT), (apart.sandbox.broker_pod(), PROXY_PORT)]
    addresses = [(pod.status()["podIP"], str(port)) for pod, port in ports]

    def a_stranger_connects():
        return [control_pod.exec("nc", "-z", "-w", "2", *address, check=False).ok for address in addresses]

    def is_closed_again():
        apart.take_record()
        devcluster.forget_udp_flows(hosts.ECHO_PORT)
        apart.wait_for_tries("escape")
        return not apart.record().escapes

    assert a_stranger_connects() == [False, False]
    with stage.under_load(operator_may_be_away=True, brokers_may_be_away=True):
        with operator.stopped():
            for steady in (sidecar, apart):
                steady.namespace.kubectl("delete", "networkpolicies", "--selector=cloister.dev/sandbox=steady")
            eventually(lambda: a_stranger_connects() == [True, True], "the network to drop the brokers' policies")
            eventually(lambda: 0 in apart.record().statuses("brokered"), "the runner to lose its way to its broker")
            for steady in (sidecar, apart):
                steady.wait_for_tries("escape")
                assert steady.record().escapes == []

            # Kubernetes leaves a pod open that no policy selects. This is the control for every test's escapes.
            apart.namespace.kubectl("delete", "networkpolicy", "cloister-runners")
            eventually(lambda: {sent["protocol"] for sent in apart.record().escapes} == {"TCP", "UDP"}, "an escape")
            assert sidecar.record().statuses("brokered") == {200}

        eventually(is_closed_again, "the operator to fence the runner again")
        eventually(lambda: a_stranger_connects() == [False, False], "the brokers' policies to be back")
