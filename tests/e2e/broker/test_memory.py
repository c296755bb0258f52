"""The broker stays inside its container's memory limit, against which the kernel also counts socket buffers."""

import hashlib
import json

import pytest

from broker.requests import audit_records, fetch, python
from harness.waiting import eventually

pytestmark = pytest.mark.full

MIB = 1 << 20


@pytest.fixture
def sandbox(stage, marker):
    """A broker of the test's own, since these tests strain it."""
    sandbox = stage.start({"host": "*.example.com"}, name=marker)
    yield sandbox
    status = sandbox.broker_pod().status()
    containers = status.get("initContainerStatuses", []) + status["containerStatuses"]
    assert [container["restartCount"] for container in containers if container["name"] == "broker"] == [0]


@pytest.mark.parametrize(("flag", "host"), [("--http1.1", "h1"), ("--http2", "h2")])
def test_transfers_larger_than_the_memory_limit_pass_both_ways(sandbox, flag, host):
    size = 300 * MIB
    digest = hashlib.sha256(bytes(size)).hexdigest()

    download = sandbox.sh(f"curl -sS {flag} https://{host}.example.com/bytes?count={size} | sha256sum", timeout=600)
    upload = sandbox.sh(f"head -c {size} /dev/zero | curl -sS {flag} -T - https://{host}.example.com/up", timeout=600)

    assert download.stdout.split()[0] == digest
    assert upload.json()["bodySha256"] == digest


def test_downloads_that_nobody_reads_are_cut_before_the_memory_limit(sandbox):
    """Each stream may buffer a window of 1 MiB, so together these would take 400."""
    python(
        sandbox,
        """
        connections = []
        for _ in range(400):
            try:
                connections.append(tls("h2.example.com"))
                connections[-1].sendall(b"GET /bytes?count=1000000000 HTTP/1.1\\r\\nHost: h2.example.com\\r\\n\\r\\n")
                connections[-1].recv(12)
            except OSError:
                pass
    """,
        timeout=600,
    )

    eventually(lambda: "memory limit" in json.dumps(audit_records(sandbox) + sandbox.events()), "word of the limit")
    eventually(lambda: fetch(sandbox, "https://a.example.com/").status == 200, "the broker to serve again")
