"""Rate limits, and the broker's own limits against a runaway agent."""

import hashlib
import json

import pytest

from broker.requests import audit_record, audit_records, fetch, python
from harness import hosts
from harness.waiting import eventually
from loopback.broker.configuration import rule

MIB = 1 << 20
CONNECTIONS = 2048


@pytest.fixture
def sandbox(start_broker):
    """Each test has its own broker, since these tests strain it. `start_broker` fails if one has exited."""
    return start_broker(rule("*.example.com")).sandbox


def test_a_rule_over_its_rate_answers_429_and_other_rules_go_on(start_broker, marker):
    limit = {"requests": 3, "seconds": 3600}
    broker = start_broker(rule("slow.example.com", rateLimit=limit), rule("*.example.com"))
    sandbox = broker.sandbox

    responses = [fetch(sandbox, f"https://slow.example.com/{marker}") for _ in range(4)]

    assert [response.status for response in responses] == [200, 200, 200, 429]
    assert 0 < int(responses[-1].headers["retry-after"][0]) <= 1200
    assert len(hosts.arrivals(marker)) == 3
    assert audit_record(broker, decision="limited")["rule"] == "Agent/agent allow[0]"
    assert [fetch(sandbox, "https://fast.example.com/").status for _ in range(4)] == [200] * 4


def test_a_head_beyond_the_limit_gets_431(sandbox):
    statuses = python(
        sandbox,
        """
        for size in (60_000, 70_000):
            connection = http.client.HTTPSConnection("h1.example.com")
            connection.request("GET", "/", headers={"X-Large": "x" * size})
            print(connection.getresponse().status)
    """,
    )

    assert statuses.split() == ["200", "431"]


@pytest.mark.parametrize(("flag", "host"), [("--http1.1", "h1"), ("--http2", "h2")])
def test_transfers_larger_than_the_memory_limit_pass_both_ways(start_broker, flag, host):
    limit, size = 64 * MIB, 75 * MIB
    broker = start_broker(rule("*.example.com"), memory_limit=limit)
    sandbox = broker.sandbox
    digest = hashlib.sha256(bytes(size)).hexdigest()

    download = sandbox.sh(f"curl -sS {flag} https://{host}.example.com/bytes?count={size} | sha256sum", timeout=600)
    upload = sandbox.sh(f"head -c {size} /dev/zero | curl -sS {flag} -T - https://{host}.example.com/up", timeout=600)

    assert download.stdout.split()[0] == digest
    assert upload.json()["bodySha256"] == digest
    assert broker.peak_memory() < limit


def test_connections_beyond_the_limit_are_closed_and_the_broker_recovers(sandbox):
    closed = python(
        sandbox,
        f"""
        import resource, select
        resource.setrlimit(resource.RLIMIT_NOFILE, (4096, 4096))
        address = (socket.gethostbyname("a.example.com"), 443)
        connections = [socket.create_connection(address) for _ in range({CONNECTIONS} + 50)]
        poll = select.poll()
        for connection in connections:
            poll.register(connection, select.POLLIN)
        while len(poll.poll(60_000)) < 50:
            time.sleep(0.1)
        print(len(poll.poll(0)))
    """,
    )

    assert closed == "50"
    eventually(lambda: fetch(sandbox, "https://a.example.com/").status == 200, "the broker to serve again")


def test_downloads_that_nobody_reads_are_cut_before_the_memory_limit(start_broker):
    """Each stream may buffer a window of 1 MiB, so together these would take twice the limit."""
    limit = 64 * MIB
    broker = start_broker(rule("*.example.com"), memory_limit=limit)
    sandbox = broker.sandbox

    python(
        sandbox,
        """
        connections = []
        for _ in range(128):
            try:
                connections.append(tls("h2.example.com"))
                connections[-1].sendall(b"GET /bytes?count=1000000000 HTTP/1.1\\r\\nHost: h2.example.com\\r\\n\\r\\n")
                connections[-1].recv(12)
            except OSError:
                pass
    """,
        timeout=600,
    )

    eventually(lambda: "memory limit" in json.dumps(audit_records(broker) + broker.refusals()), "word of the limit")
    eventually(lambda: fetch(sandbox, "https://a.example.com/").status == 200, "the broker to serve again")
    assert broker.peak_memory() < limit


def test_a_certificate_is_reused_until_too_many_others_have_pushed_it_out(sandbox):
    serials = python(
        sandbox,
        """
        def serial(host):
            with tls(host) as connection:
                return connection.getpeercert()["serialNumber"]
        print(serial("a.example.com"), serial("a.example.com"))
        for n in range(256):
            serial(f"host-{n}.example.com")
        print(serial("a.example.com"))
    """,
    ).split()

    assert serials[0] == serials[1] != serials[2]
