"""What the broker records: audit lines, reports to the operator and metrics."""

from datetime import datetime

import pytest

from broker.requests import TOKEN, audit_record, fetch, python
from harness.waiting import eventually
from loopback.broker.configuration import credential, injection, rule


@pytest.fixture
def broker(start_broker):
    token = credential(injection("api.example.com"))
    return start_broker(rule("other.example.com"), rule("api.example.com"), credentials=[token])


def test_a_request_leaves_one_line_with_no_value_and_no_query(broker, marker):
    response = fetch(
        broker.sandbox, f"https://api.example.com/{marker}?key=in-the-query", "-d", "12345", "-H", "X-A: in-a-header"
    )

    record = audit_record(broker, path=f"/{marker}")
    assert datetime.fromisoformat(record.pop("time")).tzinfo
    assert record.pop("durationMs") >= 0
    assert len(record.pop("id")) == 16
    assert record == {
        "sandbox": "project/sandbox",
        "decision": "allowed",
        "protocol": "https",
        "host": "api.example.com",
        "port": 443,
        "method": "POST",
        "path": f"/{marker}",
        "rule": "Agent/agent allow[1]",
        "credentials": ["TOKEN"],
        "status": 200,
        "bytesOut": 5,
        "bytesIn": len(response.body),
    }
    log = broker.broker_logs()
    assert log.count(marker) == 1
    assert not any(secret in log for secret in (TOKEN, "in-the-query", "in-a-header"))


def test_a_refusal_carries_the_id_of_its_line(broker):
    [correlation] = fetch(broker.sandbox, "https://unlisted.example.com/").headers["x-cloister-id"]

    record = audit_record(broker, id=correlation)
    assert (record["decision"], record["host"], record["status"]) == ("refused", "unlisted.example.com", 403)


def test_refusals_become_a_few_reports(broker):
    python(
        broker.sandbox,
        """
        for n in [0] * 20 + list(range(60)):
            connection = http.client.HTTPSConnection(f"host-{n}.example.com", context=default_context())
            connection.request("GET", "/")
            assert connection.getresponse().status == 403
    """,
    )

    eventually(lambda: len(broker.refusals()) >= 5, "the first reports")
    audit_record(broker, host="host-59.example.com")
    seen = broker.refusals()
    assert "Refused host-0.example.com:443: no rule in spec.egress.allow of Agent/agent allows it" in seen
    assert len(set(seen)) == len(seen) <= 20


def test_metrics_count_what_happened(broker):
    fetch(broker.sandbox, "https://api.example.com/bytes?count=1000")
    fetch(broker.sandbox, "https://unlisted.example.com/")
    # A request is counted when it ends, which may be after the client has its answer.
    for host in ("api", "unlisted"):
        audit_record(broker, host=f"{host}.example.com")

    page = broker.metrics()

    assert {
        'cloister_broker_requests_total{decision="allowed"} 1',
        'cloister_broker_requests_total{decision="refused"} 1',
        'cloister_broker_bytes_total{direction="in"} 1000',
        "cloister_broker_injections_total 1",
        "cloister_broker_request_duration_seconds_count 2",
    } <= set(page.splitlines())
    assert TOKEN not in page
