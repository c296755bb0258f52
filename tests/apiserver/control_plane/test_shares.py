"""One client takes all that it can of something, and another is still served."""

import http.client
import json
import resource
import select
import signal
import socket
import ssl
from contextlib import ExitStack, closing
from dataclasses import replace

import pytest

from apiserver import kubernetes, release
from apiserver.calls import sent
from harness import api
from harness.api import ANONYMOUS, Client
from harness.commands import run
from harness.waiting import eventually

ADDRESSES = [f"10.200.0.{number}" for number in range(50, 56)]
# Idle connections, each address's within its share, leave little of the pool. That saves a thousand handshakes.
IDLE = (1000, 500, 250, 120, 85, 45)
API_CONNECTIONS = 2048
METRICS_PORT, METRICS_CONNECTIONS = 9090, 16
CANARY_PORT = 15099
# The kernel's queue of connections that wait to be accepted is at most this long.
SOMAXCONN = 4096


@pytest.fixture(scope="module", autouse=True)
def further_addresses():
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    for address in ADDRESSES:
        run("ip", "address", "add", f"{address}/24", "dev", "pods")


@pytest.fixture
def held():
    with ExitStack() as connections:
        yield connections


def dial(port, source=ADDRESSES[0]):
    return socket.create_connection((release.replicas[0].address, port), 20, (source, 0))


def fill(held, port, count):
    """Returns once the operator has taken or turned away every one."""
    for _ in range(count):
        held.enter_context(dial(port))
    with dial(port) as last:
        assert last.recv(1) == b""


def test_one_address_cannot_take_the_apis_connections(held):
    fill(held, api.POD_PORT, API_CONNECTIONS)

    with closing(ANONYMOUS.connect()) as connection:
        connection.request("GET", "/auth/jwks")
        assert connection.getresponse().status == 200


def test_one_address_cannot_take_the_metrics_port(held):
    fill(held, METRICS_PORT, METRICS_CONNECTIONS)

    assert "cloister_" in release.metrics()


def leave_little(held, addresses):
    for address, count in zip(ADDRESSES[:addresses], IDLE, strict=False):
        for _ in range(count):
            held.enter_context(dial(api.POD_PORT, address))


def test_one_orgs_many_accounts_cannot_take_the_apis_connections(new_namespace):
    crowded, stranger = new_namespace(), api.member(new_namespace())
    accounts = [api.service_account(crowded, f"account-{number}") for number in range(6)]

    def connections_taken_by(account, held):
        for count in range(API_CONNECTIONS - sum(IDLE)):
            kept = held.enter_context(replace(account, waits_when_limited=False).on_one_connection())
            answer = kept.get("/auth/me")
            if answer.status == 429 and "too many calls" in answer.refused(429):
                kept.connection.close()
                return count
        raise AssertionError("the idle connections have timed out")

    def only_the_stranger_is_served():
        with ExitStack() as held:
            leave_little(held, len(ADDRESSES))
            first, second, *_, last = [connections_taken_by(account, held) for account in accounts]
            return first and second and not last and stranger.get("/auth/me").ok

    eventually(only_the_stranger_is_served, "the org to be refused while there is room for others")


def test_one_caller_cannot_take_the_apis_calls_even_from_others_at_its_address(namespace, held):
    namespace.agent()
    greedy, other, sandbox = api.member(namespace), api.member(namespace), namespace.sandbox()
    leave_little(held, 4)
    waits = select.epoll()
    held.callback(waits.close)
    unanswered = {}

    def is_refused_for_its_share():
        for _ in range(10):
            connection = sent(greedy, sandbox, "POST", "wait", until="finished", timeout_seconds=300)
            held.callback(connection.close)
            unanswered[connection.sock.fileno()] = connection
            waits.register(connection.sock, select.EPOLLIN)
        for descriptor, _ in waits.poll(0):
            connection = unanswered[descriptor]
            connection.sock.setblocking(False)
            try:
                answer = connection.sock.recv(4096)
            except ssl.SSLWantReadError:
                # That was only a session ticket.
                continue
            if b"too many calls" in answer:
                return True
            unanswered.pop(descriptor).close()
        return False

    assert any(is_refused_for_its_share() for _ in range(API_CONNECTIONS // 10))

    assert other.get(f"/projects/{namespace.name}/sandboxes").ok


def test_the_canary_answers_however_many_have_dialled_it_and_however_busy_the_operator_is(held):
    process = release.replicas[0].process
    process.send_signal(signal.SIGSTOP)
    held.callback(process.send_signal, signal.SIGCONT)

    for _ in range(SOMAXCONN + 100):
        held.enter_context(dial(CANARY_PORT))


class TestBehindAProxy:
    @pytest.fixture(scope="class", autouse=True)
    @staticmethod
    def trusted_proxy():
        with release.upgraded(api={"trustedProxies": [f"{kubernetes.ADDRESS}/32"], "rateLimit": {"anonymous": 1}}):
            yield

    @staticmethod
    def statuses(client, path, forwarded_for):
        hasty = replace(client, waits_when_limited=False)
        return [hasty.send("GET", path, headers={"X-Forwarded-For": hop}).status for hop in forwarded_for]

    def test_strangers_are_counted_by_their_own_network(self):
        assert 429 in self.statuses(ANONYMOUS, "/auth/jwks", [f"192.0.2.{n}, 2001:db8::{n}" for n in range(40)])

        assert self.statuses(ANONYMOUS, "/auth/jwks", [f"2001:db8:{n}::1" for n in range(1, 41)]) == [200] * 40

    def test_nobody_else_can_name_a_client(self):
        def status(number):
            connection = http.client.HTTPConnection(api.URL.removeprefix("https://"))
            trust = ssl.create_default_context(cadata=api.ca_certificate())
            connection.sock = trust.wrap_socket(dial(api.POD_PORT), server_hostname=connection.host)
            with closing(connection):
                return self.statuses(replace(ANONYMOUS, connection=connection), "/auth/jwks", [f"192.0.2.{number}"])[0]

        assert 429 in map(status, range(40))

    def test_refused_credentials_beyond_the_rate_are_audited_as_a_count(self):
        statuses = self.statuses(Client("wrong"), "/auth/me", ["198.51.100.7"] * 40)

        def audited():
            lines = [json.loads(line)["fields"] for line in release.logs().splitlines() if "198.51.100.7" in line]
            return sum(line.get("count", 1) for line in lines if line["audit"] == "login")

        assert set(statuses) == {401, 429}
        eventually(lambda: audited() == len(statuses), "every refusal to be in the log", timeout=20)
