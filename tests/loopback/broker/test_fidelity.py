"""What a client sends arrives as it was sent, and the answer comes back as it was given."""

import hashlib

import pytest

from broker.requests import TOKEN, fetch, python
from harness import hosts
from loopback.broker.configuration import credential, injection, rule


@pytest.fixture(scope="module")
def sandbox(start_broker):
    token = credential(injection("api.example.com", "h1.example.com", "h2.example.com", ports=[80, 443]))
    return start_broker(rule("*.example.com", ports=[80, 443, 8080, 8443]), credentials=[token]).sandbox


@pytest.mark.parametrize(("flag", "version"), [("--http1.1", "1.1"), ("--http2", "2")])
@pytest.mark.parametrize(("host", "upstream"), [("h1", "HTTP/1.1"), ("h2", "HTTP/2.0")])
def test_each_side_negotiates_its_own_version(sandbox, marker, flag, version, host, upstream):
    response = fetch(sandbox, f"https://{host}.example.com/{marker}", flag, "-H", "Cookie: a=1; b=2", "-d", "body")

    [arrival] = hosts.arrivals(marker)
    assert (response.version, arrival["protocol"]) == (version, upstream)
    assert arrival["headers"]["authorization"] == [f"Bearer {TOKEN}"]
    assert arrival["headers"]["cookie"] == ["a=1; b=2"]
    assert response.json()["bodySha256"] == hashlib.sha256(b"body").hexdigest()


def test_a_credential_never_goes_over_plain_http(sandbox, marker):
    fetch(sandbox, f"http://api.example.com/{marker}")
    assert hosts.received_header(marker, "Authorization") == []

    fetch(sandbox, f"https://api.example.com/{marker}")
    assert hosts.received_header(marker, "Authorization") == [f"Bearer {TOKEN}"]


def test_http2_without_tls_stays_http2(sandbox):
    response = fetch(sandbox, "http://api.example.com:8080/", "--http2-prior-knowledge")

    assert (response.version, response.json()["protocol"]) == ("2", "HTTP/2.0")


@pytest.mark.parametrize(
    ("options", "length", "encoding"),
    [
        (["--http1.1"], "300000", ""),
        (["--http2"], "300000", ""),
        (["-H", "Transfer-Encoding: chunked", "--http1.1"], "", "chunked"),
    ],
)
def test_an_upload_keeps_its_framing_and_its_bytes(sandbox, marker, options, length, encoding):
    digest = sandbox.sh(f"head -c 300000 /dev/urandom | tee {marker} | sha256sum").stdout.split()[0]

    upload = ["--data-binary", f"@{marker}", "-H", "Content-Encoding: gzip", *options]
    echo = fetch(sandbox, "https://h1.example.com/", *upload).json()

    assert (echo["contentLength"], echo["transferEncoding"], echo["bodySha256"]) == (length, encoding, digest)
    assert echo["headers"]["content-encoding"] == ["gzip"]


def test_a_streamed_get_keeps_its_body_from_http2_to_http1(sandbox):
    echo = sandbox.sh("echo query | curl -sS --http2 -X GET -T - https://h1.example.com/_search").json()

    assert (echo["method"], echo["bodyLength"]) == ("GET", 6)


def test_a_head_request_keeps_the_length_of_the_body_that_it_does_not_get(sandbox):
    assert fetch(sandbox, "https://h1.example.com/bytes?count=777", "--head").headers["content-length"] == ["777"]


@pytest.mark.parametrize("host", ["h1", "h2"])
def test_an_event_arrives_while_its_stream_is_still_open(sandbox, host):
    seen = python(
        sandbox,
        f"""
        connection = http.client.HTTPSConnection("{host}.example.com", timeout=60)
        connection.request("GET", "/sse?pauses=0,3600")
        print(connection.getresponse().readline().decode())
    """,
    )

    assert seen == "data: 0"


@pytest.mark.full
def test_a_stream_outlasts_a_pause_longer_than_any_of_the_brokers_timers(sandbox):
    script = """
        for host in h1 h2; do curl -sS https://$host.example.com/sse?pauses=0,50 >$host & done
        wait
        cat h1 h2
    """

    assert sandbox.sh(script).stdout == "data: 0\n\ndata: 1\n\n" * 2


@pytest.mark.parametrize("flag", ["--http1.1", "--http2"])
@pytest.mark.parametrize("host", ["h1", "h2"])
def test_a_stream_that_is_cut_upstream_is_cut_for_the_client(sandbox, host, flag):
    result = sandbox.curl(flag, f"https://{host}.example.com/abort?after=100", check=False)

    # If the cut comes while the last word still waits, that word is dropped: it might begin a secret.
    assert result.stdout
    assert ("x" * 100).startswith(result.stdout)
    assert not result.ok


def test_a_redirect_goes_back_to_the_client_and_no_credential_follows_it(sandbox, marker):
    url = f"https://api.example.com/redirect?status=307&to=https://cdn.example.com/{marker}"

    response = fetch(sandbox, url)
    assert (response.status, response.headers["location"]) == (307, [f"https://cdn.example.com/{marker}"])

    fetch(sandbox, url, "--location")
    sent = {arrival["host"]: arrival["headers"].get("authorization") for arrival in hosts.arrivals(marker)}
    assert sent == {"api.example.com": [f"Bearer {TOKEN}"], "cdn.example.com": None}
    assert fetch(sandbox, "https://api.example.com/redirect?to=https://cdn.example.net/", "--location").status == 403


def test_upstream_connections_are_kept_between_the_clients_connections(sandbox, marker):
    for _ in range(3):
        fetch(sandbox, f"https://{marker}.example.com/")

    assert len({arrival["clientAddress"] for arrival in hosts.arrivals(marker)}) == 1


@pytest.mark.parametrize("host", ["untrusted", "wrongname"])
def test_an_upstream_that_cannot_prove_its_name_gets_no_request(sandbox, direct, marker, host):
    response = fetch(sandbox, f"https://{host}.example.com/{marker}")

    assert response.status == 502
    assert "invalid peer certificate" in response.body
    assert hosts.arrivals(marker) == []

    direct.curl("--insecure", f"https://{host}.example.com/{marker}")
    assert hosts.arrivals(marker)
