"""The chart's `broker.upstreamProxy`, against a proxy that wants a password."""

import pytest

from broker.requests import TOKEN, fetch, python
from harness import hosts

pytestmark = pytest.mark.serial


@pytest.fixture(scope="module")
def sandbox(corporate_installation, stage):
    stage.bind_token({"hosts": ["*.example.com"], "bearer": {}})
    return stage.start({"host": "*"}, {"host": "db.example.com", "ports": [hosts.GREETING_PORT]}, keys=("TOKEN",))


def test_a_request_goes_through_the_proxy_and_each_secret_only_to_its_own_server(sandbox, marker):
    assert fetch(sandbox, f"https://{marker}.example.com/").status == 200

    connect, request = hosts.arrivals(marker)
    assert (connect["method"], connect["target"]) == ("CONNECT", f"{marker}.example.com:443")
    assert ("proxy-authorization" in connect["headers"], "authorization" in connect["headers"]) == (True, False)
    assert request["headers"]["authorization"] == [f"Bearer {TOKEN}"]
    assert "proxy-authorization" not in request["headers"]


def test_a_bypassed_host_is_dialled_directly(sandbox, marker):
    fetch(sandbox, f"https://{marker}.direct.example.com/")

    assert [arrival["method"] for arrival in hosts.arrivals(marker)] == ["GET"]


def test_plain_tcp_goes_through_the_proxy(sandbox):
    target = f"db.example.com:{hosts.GREETING_PORT}"
    before = len(hosts.arrivals(target))

    greeting = python(
        sandbox, f"print(socket.create_connection(('db.example.com', {hosts.GREETING_PORT})).recv(99).decode())"
    )

    assert greeting == hosts.GREETING.strip()
    assert len(hosts.arrivals(target)) == before + 1
