"""`websocket: false`, as Node's own WebSocket client meets it."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from broker.requests import TOKEN, audit_record, fetch
from harness import hosts, installed
from harness.waiting import eventually
from loopback.broker.configuration import credential, injection, rule

CLIENT = """
const socket = new WebSocket(process.argv[1]);
const end = (text) => { console.log(text); process.exit(); };
socket.onopen = () => socket.send("echoed");
socket.onmessage = (message) => end(message.data);
socket.onerror = () => end("refused");
"""
HANDSHAKE = ["--http1.1", "-H", "Connection: Upgrade", "-H", "Upgrade: WebSocket"]


@pytest.fixture(scope="module")
def broker(start_broker):
    return start_broker(
        rule("closed.example.com", methods=["GET"], websockets="refused"),
        rule("preset.example.com", methods=["GET"], websockets="refusedByPreset"),
        rule("unstated.example.com", methods=["GET"]),
        rule("bound.example.com"),
        credentials=[credential(injection("bound.example.com", methods=["GET"], websockets="refused"))],
    )


def converse(broker, url, client=CLIENT):
    script = 'NODE_EXTRA_CA_CERTS=$SSL_CERT_FILE exec "$@"'
    return broker.sandbox.exec("sh", "-c", script, "sh", str(installed.NODE), "-e", client, url).stdout.strip()


def test_a_get_only_rule_opens_a_websocket_unless_it_refuses_them(broker, marker):
    for host in ("closed", "preset"):
        assert converse(broker, f"wss://{host}.example.com/websocket?{marker}") == "refused"
        assert fetch(broker.sandbox, f"https://{host}.example.com/").status == 200
    assert hosts.arrivals(marker) == []
    assert audit_record(broker, host="closed.example.com", decision="refused")["websocket"]
    assert converse(broker, "wss://unstated.example.com/websocket") == "echoed"


def test_the_403_names_the_rule_and_the_line_to_write(broker):
    response = fetch(broker.sandbox, "https://closed.example.com/websocket", *HANDSHAKE)

    assert response.status == 403
    assert "the rule Agent/agent allow[0] allows no WebSocket" in response.body
    assert "websocket: true" in response.body


def test_a_binding_that_refuses_websockets_adds_its_credential_only_to_a_plain_get(broker, marker):
    assert converse(broker, f"wss://bound.example.com/websocket?{marker}") == "echoed"
    assert TOKEN not in str(hosts.arrivals(marker))

    fetch(broker.sandbox, f"https://bound.example.com/?{marker}")
    assert TOKEN in str(hosts.arrivals(marker))


def test_an_open_websocket_is_cut_when_its_rule_comes_to_refuse_it(start_broker, marker):
    broker = start_broker(rule("feed.example.com"))
    waiting = CLIENT.replace('socket.send("echoed")', "{}") + 'socket.onclose = () => end("refused");'
    with ThreadPoolExecutor() as pool:
        ending = pool.submit(converse, broker, f"wss://feed.example.com/websocket?{marker}", waiting)
        eventually(lambda: hosts.arrivals(marker), "the WebSocket to open")

        broker.configure(rule("feed.example.com", websockets="refused"))

        assert ending.result() == "refused"
    assert "cut" in audit_record(broker, host="feed.example.com")["reason"]
