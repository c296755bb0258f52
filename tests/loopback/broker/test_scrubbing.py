"""An upstream that echoes a credential. Each test also shows that the upstream really had it to echo."""

import base64

import pytest

from broker.requests import PLACEHOLDER, TOKEN, fetch, python
from harness import hosts
from harness.waiting import eventually
from loopback.broker.configuration import credential, injection, rule

SECOND = "second-real-secret"


def basic(password):
    return "Basic " + base64.b64encode(f"user:{password}".encode()).decode()


@pytest.fixture(scope="module")
def sandbox(start_broker):
    token = credential(
        injection("h1.example.com", "h2.example.com", "shared.example.com"),
        injection("basic.example.com", form={"basic": {"username": "user"}}),
        injection("partly.example.com", paths=["/private"]),
    )
    second = credential(injection("shared.example.com"), key="SECOND", value=SECOND)
    return start_broker(rule("*.example.com"), credentials=[token, second]).sandbox


@pytest.mark.parametrize("host", ["h1", "h2"])
@pytest.mark.parametrize(
    "form",
    ["", "chunk=1", "chunk=11", "encoding=gzip", "encoding=deflate", "encoding=raw-deflate", "encoding=gzip&chunk=3"],
)
def test_an_echo_in_the_body_becomes_the_placeholder(sandbox, marker, host, form):
    body = fetch(sandbox, f"https://{host}.example.com/reflect?padding=3&{form}&{marker}", "--compressed").body

    assert hosts.received_header(marker, "Authorization") == [f"Bearer {TOKEN}"]
    # A stalled machine may let the first few bytes go before the rest shows that they were the secret's, or keep
    # the length of a body that comes late.
    assert body.replace("*", "") in {f"...Bearer {TOKEN[:released]}{PLACEHOLDER}..." for released in range(5)}


def test_a_large_body_keeps_its_announced_length(sandbox):
    response = fetch(sandbox, "https://h1.example.com/reflect?padding=200000")

    assert response.headers["content-length"] == [str(len(response.body))]
    assert response.body.strip(".") == "Bearer " + PLACEHOLDER.ljust(len(TOKEN), "*")


@pytest.mark.parametrize("place", ["header", "trailer"])
@pytest.mark.parametrize("host", ["h1", "h2"])
def test_an_echo_in_a_header_or_trailer_becomes_the_placeholder(sandbox, host, place):
    dump = sandbox.curl(
        "--http2", "--dump-header", "-", "-H", "TE: trailers", f"https://{host}.example.com/reflect?in={place}"
    )

    assert f"x-reflected: Bearer {PLACEHOLDER}" in dump.stdout
    assert TOKEN not in dump.stdout


def test_the_base64_form_is_scrubbed_too(sandbox, marker):
    response = fetch(sandbox, f"https://basic.example.com/reflect?chunk=1000&{marker}", "--user", f"user:{PLACEHOLDER}")

    assert hosts.received_header(marker, "Authorization") == [basic(TOKEN)]
    assert response.body == basic(PLACEHOLDER)


def test_a_host_is_scrubbed_also_on_paths_that_get_no_credential(sandbox):
    """The test plays a server that has stored the token, by sending it along in another header."""

    def echo(host):
        return fetch(
            sandbox, f"https://{host}.example.com/reflect?header=Stored&chunk=1000", "-H", f"Stored: {TOKEN}"
        ).body

    assert echo("partly") == PLACEHOLDER
    assert echo("unbound") == TOKEN


def test_a_bound_host_is_asked_for_no_compression(sandbox):
    def accepted(host):
        echo = fetch(sandbox, f"https://{host}.example.com/", "-H", "Accept-Encoding: br, zstd, gzip")
        return echo.json()["headers"]["accept-encoding"]

    assert accepted("h1") == ["identity"]
    assert accepted("unbound") == ["br, zstd, gzip"]


def test_a_websocket_is_scrubbed_and_a_message_that_ends_like_the_secrets_start_is_not_held(sandbox):
    echoes = python(
        sandbox,
        f"""
        connection = tls("h1.example.com")
        connection.sendall(
            b"GET /websocket HTTP/1.1\\r\\nHost: h1.example.com\\r\\nConnection: Upgrade\\r\\nUpgrade: websocket\\r\\n"
            b"Sec-WebSocket-Version: 13\\r\\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\\r\\n\\r\\n"
        )
        assert read_until(connection, b"\\r\\n\\r\\n").startswith(b"HTTP/1.1 101")
        for text in (b"{TOKEN}", b"cereal"):
            connection.sendall(bytes([0x81, 0x80 | len(text), 0, 0, 0, 0]) + text)
            print(b"".join(connection.recv(1) for _ in range(2 + len(text)))[2:].decode())
    """,
    )

    assert echoes.splitlines() == [PLACEHOLDER.ljust(len(TOKEN), "*"), "cereal"]


def test_the_placeholder_chooses_between_two_credentials_for_one_header(sandbox, marker):
    for sent, expected in [("nothing", TOKEN), ("cloister-placeholder-SECOND", SECOND), (PLACEHOLDER, TOKEN)]:
        fetch(sandbox, f"https://shared.example.com/{marker}", "-H", f"Authorization: Bearer {sent}")
        assert hosts.received_header(marker, "Authorization") == [f"Bearer {expected}"]


def test_a_replaced_value_is_still_scrubbed_and_so_are_its_escaped_forms(start_broker, marker):
    old = "old/real+secret="
    allow, token = rule("api.example.com"), credential(injection("api.example.com"), key="ROTATED", value=old)
    broker = start_broker(allow, credentials=[token])
    sandbox = broker.sandbox

    def injected():
        fetch(sandbox, f"https://api.example.com/{marker}")
        return hosts.received_header(marker, "Authorization")

    assert injected() == [f"Bearer {old}"]
    broker.configure(allow, credentials=[token | {"value": "new-real-secret"}])

    eventually(lambda: injected() == ["Bearer new-real-secret"], "the new value")
    stored = f"Stored: {old} old\\/real+secret= old%2Freal%2Bsecret%3D"
    echo = fetch(sandbox, "https://api.example.com/reflect?header=Stored&chunk=1000", "-H", stored).body
    assert echo.split() == ["cloister-placeholder-ROTATED"] * 3
