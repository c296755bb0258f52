"""A broker behind an upstream proxy that wants a password."""

import pytest

from broker.requests import TOKEN, fetch, python
from harness import hosts
from loopback.broker.configuration import credential, injection, rule


@pytest.fixture(scope="module")
def sandbox(start_broker):
    login = "employee:proxy-password"
    return start_broker(
        rule("*"),
        rule("db.example.com", ports=[hosts.GREETING_PORT]),
        credentials=[credential(injection("*.example.com"))],
        upstreamProxy={"host": "proxy.example.com", "port": 3129, "login": login, "bypass": ["*.direct.example.com"]},
    ).sandbox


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

    greeting = python(sandbox, f"print(tunnel({target!r}).recv(99).decode())")

    assert greeting == hosts.GREETING.strip()
    assert len(hosts.arrivals(target)) == before + 1


def test_the_server_behind_the_proxy_is_still_verified_and_private_names_still_refused(sandbox):
    assert "invalid peer certificate" in fetch(sandbox, "https://untrusted.example.com/").body
    assert "not a public address" in fetch(sandbox, "https://private.example.com/").body


def test_a_name_that_only_the_proxy_can_judge_gets_the_proxys_answer(sandbox):
    response = fetch(sandbox, "https://unknown.example.org/")

    assert response.status == 502
    assert "the upstream proxy answered 403" in response.body
