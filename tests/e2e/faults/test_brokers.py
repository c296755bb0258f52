"""Brokers are killed, and come back to an operator whose CA is not the one that they started with."""

import socket
import ssl

import pytest
from cryptography import x509

from faults.steady import HOST
from harness import api, devcluster, operator
from harness.pods import container_status
from harness.waiting import eventually

pytestmark = [pytest.mark.serial, pytest.mark.full]


def issuing_key(pod):
    """The id of the CA's key, in a chain that verifies."""
    tls = ssl.create_default_context(cadata=api.ca_certificate())
    plain = socket.create_connection((pod["status"]["podIP"], api.BROKERS_PORT), timeout=30)
    with tls.wrap_socket(plain, server_hostname=operator.HOST) as connection:
        leaf = x509.load_der_x509_certificate(connection.getpeercert(binary_form=True))
    return leaf.extensions.get_extension_for_class(x509.AuthorityKeyIdentifier).value.key_identifier


def wait_for_another_ca(pods, seen):
    for pod in pods:
        seen.add(eventually(lambda p=pod: key if (key := issuing_key(p)) not in seen else None, "another CA"))


def wait_for_another_broker(steady, earlier):
    def has_restarted():
        now = steady.broker()
        return "running" in now.get("state", {}) and now["containerID"] != earlier["containerID"]

    eventually(has_restarted, "another broker", 120)


def test_brokers_outlast_rotations_of_the_internal_ca_and_being_killed(stage):
    pods, steadies = operator.pods(), list(stage.steady.values())
    runners = [container_status(steady.sandbox.pod(), "runner")["containerID"] for steady in steadies]
    seen = set(map(issuing_key, pods))

    with stage.under_load(brokers_may_be_away=True):
        wait_for_another_ca(pods, seen)
        stage.change_secrets()
        assert [steady.record().statuses("brokered") for steady in steadies] == [{200}, {200}]

        brokers = [steady.broker() for steady in steadies]
        for broker in brokers:
            devcluster.signal(broker, "SIGKILL")
        for steady, broker in zip(steadies, brokers, strict=True):
            wait_for_another_broker(steady, broker)
        stage.change_secrets()
        wait_for_another_ca(pods, seen)

        apart = stage.steady["Pod"]
        broker = apart.broker()
        apart.sandbox.broker_pod().kubectl("delete", "--wait=false")
        wait_for_another_broker(apart, broker)
        wait_for_another_ca(pods, seen)

    assert [container_status(steady.sandbox.pod(), "runner")["containerID"] for steady in steadies] == runners
    assert [pod["status"]["containerStatuses"] for pod in operator.pods()] == [
        pod["status"]["containerStatuses"] for pod in pods
    ]

    # The commands went on with the roots that they read at their start, which no other sandbox's CA satisfies.
    first, second = (steady.sandbox for steady in steadies)
    second.sh("cat >/tmp/roots", stdin=first.sh('cat "$SSL_CERT_FILE"').stdout)
    assert "certificate" in second.curl("--cacert", "/tmp/roots", f"https://{HOST}/", check=False).stderr
