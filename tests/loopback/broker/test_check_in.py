"""What holds by the time that a runner has its broker's answer."""

import socket

from harness.waiting import eventually
from loopback.broker.configuration import rule
from loopback.broker.stage import CONTROL_PORT, started
from loopback.internet import listens

# These are as many as a broker opens, so that it takes longest.
PORTS = list(range(20000, 20126))


def test_the_service_ports_are_open_once_a_check_in_is_answered(internet, tmp_path):
    with started(internet, tmp_path) as broker:
        assert not listens(broker.address, PORTS[-1])

        def check_in():
            """One that the configuration does not reach within a second is closed unanswered."""
            with socket.create_connection((broker.address, CONTROL_PORT), timeout=60) as control:
                control.sendall(b"{}\n")
                broker.configure(rule("api.example.com", ports=PORTS))
                return control.recv(1)

        eventually(check_in, "an answer")

        assert listens(broker.address, PORTS[-1])
