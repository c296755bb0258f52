"""`Sandbox.spec.egress`, while the sandbox runs."""

import pytest

from broker.requests import audit_record, fetch, python
from broker.stage import in_background
from harness import hosts
from harness.waiting import eventually

ALLOW = [{"host": "*.example.com"}, {"host": "db.example.com", "ports": [hosts.ECHO_PORT]}]
WATCH = """
    import threading

    def watch(name, connection, request, greeting):
        connection.sendall(request)
        read_until(connection, greeting)
        os.write(1, f"{name} open\\n".encode())
        connection.settimeout(None)
        try:
            while connection.recv(100):
                pass
        except ConnectionResetError:
            os.write(1, f"{name} reset\\n".encode())
        finally:
            os.write(1, f"{name} cut\\n".encode())

    for name in ("kept", "dropped"):
        request = f"GET /sse?pauses=0,3600 HTTP/1.1\\r\\nHost: {name}.example.com\\r\\n\\r\\n".encode()
        threading.Thread(target=watch, args=(name, tls(f"{name}.example.com"), request, b"data: 0")).start()
    watch("tcp", socket.create_connection(("db.example.com", 7007)), b"hello\\n", b"hello\\n")
"""


@pytest.fixture(scope="module")
def shared_sandbox(stage):
    return stage.start(*ALLOW)


@pytest.fixture
def sandbox(shared_sandbox):
    """Takes back what an earlier test has narrowed."""
    shared_sandbox.patch(spec={"egress": None})
    eventually(lambda: fetch(shared_sandbox, "https://b.example.com/").status == 200, "the Agent's rules to be back")
    return shared_sandbox


def test_narrowing_cuts_what_it_no_longer_allows_and_nothing_else(sandbox):
    output = in_background(sandbox, WATCH)
    eventually(lambda: output().count("open") == 3, "the three connections")

    sandbox.patch(spec={"egress": {"allow": [{"host": "kept.example.com"}]}})

    eventually(lambda: "dropped cut" in output() and "tcp cut" in output(), "two of them to be cut")
    assert "no longer allow" in audit_record(sandbox, host="dropped.example.com", path="/sse")["reason"]
    assert "spec.egress.allow of Sandbox/agent" in fetch(sandbox, "https://dropped.example.com/").body
    assert "tcp reset" in output()
    assert "kept cut" not in output()

    sandbox.patch(spec={"egress": {"allow": []}})
    eventually(lambda: "kept cut" in output(), "an empty list to cut the last")

    sandbox.patch(spec={"egress": None})
    eventually(lambda: fetch(sandbox, "https://dropped.example.com/").status == 200, "the Agent's rules to be back")


def test_a_sandbox_cannot_widen_its_agents_rules(sandbox):
    sandbox.patch(spec={"egress": {"allow": [{"host": "*"}], "deny": [{"host": "b.example.com"}]}})

    eventually(lambda: "Sandbox/agent deny[0]" in fetch(sandbox, "https://b.example.com/").body, "the denial")
    assert fetch(sandbox, "https://a.example.com/").status == 200
    assert fetch(sandbox, "https://c.example.net/").status == 403


def test_a_port_that_an_agent_gains_works_without_a_restart(stage, sandbox):
    greet = f"print(socket.create_connection(('db.example.com', {hosts.GREETING_PORT}), timeout=5).recv(100).decode())"

    stage.namespace.agent(egress={"allow": [*ALLOW, {"host": "db.example.com", "ports": [hosts.GREETING_PORT]}]})

    eventually(lambda: python(sandbox, greet) == hosts.GREETING.strip(), "the server's greeting")
