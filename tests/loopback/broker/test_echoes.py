"""Ways in which an agent could have an honest server disguise a credential. The unbound host is the control."""

import base64
import json
import textwrap
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlencode

import pytest

from broker.requests import PLACEHOLDER, TOKEN, audit_record, fetch, python
from harness import hosts
from harness.waiting import eventually
from loopback.broker.configuration import credential, injection, rule

PADDED = "real+padded/secret~~~>>>???=="
BASIC = {"basic": {"username": "user"}}
REGISTRY, REGISTRY_KEY = "registry.keyed.example.com", "real-key-of-registry"
WEBSOCKET = r"""
def websocket(host, query, header="Unused: 1"):
    connection = tls(host)
    connection.sendall(
        f"GET /websocket?{query} HTTP/1.1\r\nHost: {host}\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n{header}\r\n"
        "Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n".encode()
    )
    assert read_until(connection, b"\r\n\r\n").startswith(b"HTTP/1.1 101")
    return connection.makefile("rwb")

def exchange(stream, text):
    stream.write(bytes([0x81, 0x80 | len(text), 0, 0, 0, 0]) + text.encode())
    stream.flush()
    message, pings, first = b"", 0, 0
    while first not in (0x80, 0x81):
        first, length = stream.read(2)
        message += stream.read(length)
        pings += first == 0x89
    return message.decode(), pings
"""


@pytest.fixture(scope="module")
def sandbox(start_broker):
    return start_broker(
        rule("*.example.com"),
        credentials=[
            credential(injection("bound.example.com"), injection("basic.example.com", form=BASIC)),
            credential(injection("padded.example.com", form={"named": {"name": "key", "prefix": ""}}), value=PADDED)
            | {"key": "PADDED"},
            credential(injection(REGISTRY, form=BASIC, paths=["/token"]), key="REGISTRY", value=REGISTRY_KEY),
        ],
    ).sandbox


def test_a_websocket_message_is_scrubbed_across_its_frames(sandbox):
    program = f"""
        for host in ("unbound", "bound"):
            header = "Authorization: Bearer {TOKEN}"
            stream = websocket(host + ".example.com", "header=Authorization&fragment=10", header)
            print(json.dumps(exchange(stream, "said: ")))
    """

    control, scrubbed = map(json.loads, python(sandbox, WEBSOCKET + textwrap.dedent(program)).splitlines())

    assert control == [f"said: Bearer {TOKEN}", 5]
    assert scrubbed == [f"said: Bearer {PLACEHOLDER.ljust(len(TOKEN), '*')}", 5]


DECODERS = {
    "base64": lambda body: base64.b64decode(body, validate=True),
    "base64url": lambda body: base64.urlsafe_b64decode(body + "=="),
    "grpc-web-text": lambda body: base64.b64decode(body, validate=True),
    "gson": lambda body: json.loads(f'"{body}"').encode(),
    "utf-16be": lambda body: body.encode().decode("utf-16be").encode(),
    "utf-32le": lambda body: body.encode().decode("utf-32le").encode(),
}


@pytest.mark.parametrize("form", DECODERS)
def test_an_encoded_echo_is_scrubbed_and_still_decodes(sandbox, form):
    for padding in range(3):
        path = f"example.com/reflect?header=Key&as={form}&padding={padding}"
        control, scrubbed = (
            DECODERS[form](fetch(sandbox, f"https://{host}.{path}", "-H", f"Key: {PADDED}").body)
            for host in ("unbound", "padded")
        )

        assert PADDED.encode() in control
        assert b"loister-placeholder-PADDED" in scrubbed
        assert b"secret" not in scrubbed


@pytest.mark.parametrize("padding", range(3))
def test_a_basic_header_inside_base64_is_scrubbed(sandbox, padding):
    def password(host):
        url = f"https://{host}.example.com/reflect?as=base64&padding={padding}"
        header = base64.b64decode(fetch(sandbox, url, "-u", f"user:{TOKEN}").body)
        # At either end, one character of base64 has bits of both the secret and what stands beside it.
        return base64.b64decode(header.strip(b".").removeprefix(b"Basic ")[12:-4]).decode()

    assert password("unbound") == TOKEN[4:-3]
    assert password("basic") == PLACEHOLDER.ljust(len(TOKEN), "*")[4:-3]


def test_a_secret_that_starts_inside_a_known_one_is_scrubbed_too(start_broker):
    known = f"known-to-the-agent-{TOKEN[0]}"
    bound = injection("bound.example.com")
    credentials = [credential(bound), credential(bound, key="KNOWN", value=known)]
    sandbox = start_broker(rule("*.example.com"), credentials=credentials).sandbox

    def echo(host):
        url = f"https://{host}.example.com/reflect?header=Stored&chunk=7"
        return fetch(sandbox, url, "-H", f"Stored: {known}{TOKEN[1:]}").body

    assert (echo("unbound"), echo("bound")) == (known + TOKEN[1:], f"cloister-placeholder-KNOWN{PLACEHOLDER}")


def test_no_answer_tells_the_compressed_length_of_an_echo(sandbox, marker):
    def head(host, path):
        return fetch(sandbox, f"https://{host}.example.com/{path}", "--head", "-H", "Accept-Encoding: gzip").headers

    assert "content-length" in head("unbound", "reflect?encoding=gzip")
    assert "content-length" not in head("bound", "reflect?encoding=gzip")
    assert "content-length" in head("bound", f"reflect?{marker}")
    assert hosts.received_header(marker, "Accept-Encoding") == ["identity"]
    stored = urlencode({"Content-Encoding": "gzip", "Content-Length": 4, "Last-Modified": "Thu, 01 Jan 2026"})
    assert head("bound", f"headers?{stored}")["content-length"] == ["4"]
    beyond = "headers?status=416&Content-Encoding=gzip&Content-Range=bytes+*/40"
    assert ["content-range" in head(host, beyond) for host in ("unbound", "bound")] == [True, False]


def test_a_connect_message_keeps_the_length_that_its_envelope_states(sandbox):
    body = fetch(sandbox, "https://bound.example.com/reflect?as=connect").body

    assert (ord(body[4]), body[5:]) == (len(body) - 5, f"Bearer {PLACEHOLDER.ljust(len(TOKEN), '*')}")


def test_no_other_charset_and_no_compressed_messages_are_asked_for(sandbox):
    def asked(host):
        options = ["-H", "Accept-Charset: ibm037", "-H", "Connect-Accept-Encoding: gzip"]
        options += ["-H", "Accept: a/b; Charset=IBM-Thai;q=1, c/d;charset=UTF-8"]
        headers = fetch(sandbox, f"https://{host}.example.com/", *options).json()["headers"]
        return headers.get("accept-charset"), headers["connect-accept-encoding"], headers["accept"]

    assert asked("unbound") == (["ibm037"], ["gzip"], ["a/b; Charset=IBM-Thai;q=1, c/d;charset=UTF-8"])
    assert asked("bound") == (None, ["identity"], ["a/b;q=1, c/d;charset=UTF-8"])


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Content-Type": "text/plain; charset=IBM037"}, 502),
        ({"Content-Type": "text/plain; charset=IBM-Thai"}, 502),
        ({"Content-Type": "application/connect+json", "Connect-Content-Encoding": "gzip"}, 502),
        ({"Content-Type": "text/plain; charset=windows-1252"}, 200),
    ],
)
def test_only_an_answer_that_cannot_be_searched_is_refused(sandbox, headers, status):
    path = f"example.com/headers?{urlencode(headers)}"

    assert [fetch(sandbox, f"https://{host}.{path}").status for host in ("unbound", "bound")] == [200, status]


def test_a_registry_that_answers_with_the_password_in_base64_works_and_gives_nothing_away(sandbox, marker):
    def pull(token, host=REGISTRY, method="GET"):
        return fetch(sandbox, f"https://{host}/v2/{marker}", "-H", f"Authorization: Bearer {token}", "-X", method)

    real = base64.b64encode(REGISTRY_KEY.encode()).decode()
    token = fetch(sandbox, f"https://{REGISTRY}/token").json()["token"]
    echo = pull(token)

    assert (echo.status, hosts.received_header(marker, "Authorization")) == (200, [f"Bearer {real}"])
    assert token != real
    assert echo.json()["headers"]["authorization"] == [f"Bearer {token}"]
    assert pull(token, method="PUT").status == 200
    assert pull(token, method="TRACE").status == 401
    assert pull(base64.b64encode(b"cloister-placeholder-REGISTRY"[: len(REGISTRY_KEY)]).decode()).status == 401
    assert pull(token, "unbound.example.com").json()["headers"]["authorization"] == [f"Bearer {token}"]


def test_the_registry_works_with_a_binding_for_all_its_paths_which_may_refuse_websockets(start_broker):
    bound = credential(injection(REGISTRY, form=BASIC, websockets="refused"), value=REGISTRY_KEY)
    sandbox = start_broker(rule(REGISTRY), credentials=[bound]).sandbox

    token = fetch(sandbox, f"https://{REGISTRY}/token").json()["token"]
    pull = [f"https://{REGISTRY}/v2/", "--http1.1", "-H", f"Authorization: Bearer {token}"]

    assert fetch(sandbox, *pull).status == 200
    assert fetch(sandbox, *pull, "-H", "Connection: Upgrade", "-H", "Upgrade: websocket").status == 401


def test_a_port_that_gets_a_credential_carries_no_tunnel(start_broker):
    ports = [hosts.ECHO_PORT, 8080]
    bound = credential(injection("bound.example.com", ports=ports), injection("elsewhere.example.com"))
    sandbox = start_broker(rule("*.example.com", ports=ports), credentials=[bound]).sandbox
    program = f"""
        for host in ("elsewhere", "bound"):
            connection = tunnel(host + ".example.com:{hosts.ECHO_PORT}")
            connection.sendall(b"no HTTP\\n")
            print(connection.makefile().readline().strip())

        # The first request goes on only once the broker has taken the second, which is younger, for plain TCP.
        slow, control = tunnel("bound.example.com:8080"), tunnel("elsewhere.example.com:{hosts.ECHO_PORT}")
        slow.sendall(b"G")
        control.sendall(b"G")
        control.recv(1)
        slow.sendall(b"ET /reflect HTTP/1.1\\r\\nHost: bound.example.com:8080\\r\\nConnection: close\\r\\n")
        slow.sendall(b"Authorization: {TOKEN}\\r\\n\\r\\n")
        print(slow.makefile().readlines()[-1])
    """

    control, refusal, slow = python(sandbox, program).splitlines()

    assert (control, slow) == ("no HTTP", PLACEHOLDER)
    assert "a credential is bound to this port" in refusal


def test_what_is_open_and_not_scrubbed_is_cut_when_its_host_becomes_bound(start_broker, marker):
    allow = rule("*.example.com", ports=[443, hosts.ECHO_PORT])
    earlier = credential(injection("earlier.example.com"), key="EARLIER")
    broker = start_broker(allow, credentials=[earlier])
    program = f"""
        kept = [websocket(host + ".example.com", "") for host in ("earlier", "unbound")]
        stream, raw = websocket("later.example.com", ""), tunnel("later.example.com:{hosts.ECHO_PORT}")
        raw.sendall(b"{marker}\\n")
        for cut in (stream, raw.makefile()):
            try:
                cut.read()
            except OSError:
                pass
        print(*(exchange(each, "open")[0] for each in kept))
    """
    with ThreadPoolExecutor() as pool:
        answers = pool.submit(python, broker.sandbox, WEBSOCKET + textwrap.dedent(program), 30)
        eventually(lambda: hosts.arrivals(marker), "the streams to open")

        later = credential(injection("later.example.com", ports=[443, hosts.ECHO_PORT]))
        broker.configure(allow, credentials=[earlier, later])

        assert answers.result() == "open open"
    for port in (443, hosts.ECHO_PORT):
        assert "now bound" in audit_record(broker, host="later.example.com", port=port)["reason"]


def minting(start_broker, tokens, *injections):
    """A broker whose operator hands out the next of the tokens at each request."""
    minted = {"key": "TOKEN", "terms": "", "version": "1", "signsForAws": False, "injections": injections}
    broker, left, far = start_broker(rule("*.example.com"), minted=[minted]), iter(tokens), "2999-01-01T00:00:00Z"
    broker.mint = lambda _: {"token": {"value": next(left), "renewAt": far, "expiresAt": far}}
    return broker.sandbox


def test_a_minted_token_is_scrubbed_however_often_the_agent_has_it_replaced(start_broker, marker):
    tokens = [f"minted-secret-{number}" for number in range(9)]
    sandbox = minting(start_broker, tokens, injection("api.example.com"))

    def replaced_four_times():
        fetch(sandbox, f"https://api.example.com/headers?status=401&marker={marker}")
        return hosts.received_header(marker, "Authorization")[0] >= f"Bearer {tokens[4]}"

    eventually(replaced_four_times, "the fifth token")

    echo = fetch(sandbox, "https://api.example.com/reflect?header=Stored&chunk=1000", "-H", f"Stored: {tokens[0]}")
    assert echo.body == PLACEHOLDER


def test_a_stream_is_scrubbed_of_a_token_that_is_minted_after_it_has_opened(start_broker):
    sandbox = minting(start_broker, [TOKEN], injection("api.example.com", paths=["/private"]))
    program = f"""
        stream = websocket("api.example.com", "")
        print(exchange(stream, "{TOKEN}")[0])
        connection = http.client.HTTPSConnection("api.example.com")
        connection.request("GET", "/private")
        connection.getresponse()
        print(exchange(stream, "{TOKEN}")[0])
    """

    before, after = python(sandbox, WEBSOCKET + textwrap.dedent(program)).splitlines()

    assert (before, after) == (TOKEN, PLACEHOLDER.ljust(len(TOKEN), "*"))


def test_the_registry_works_with_a_minted_password_too(start_broker):
    sandbox = minting(start_broker, [REGISTRY_KEY], injection(REGISTRY, form=BASIC, paths=["/token"]))

    token = fetch(sandbox, f"https://{REGISTRY}/token").json()["token"]

    assert base64.b64decode(token) != REGISTRY_KEY.encode()
    assert fetch(sandbox, f"https://{REGISTRY}/v2/", "-H", f"Authorization: Bearer {token}").status == 200
