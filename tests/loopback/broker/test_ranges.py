"""Ranged requests to a host that is scrubbed. The unbound host shows what the server itself answers."""

import base64
import email
import hmac

import pytest

from broker.requests import PLACEHOLDER, TOKEN, audit_record, fetch
from loopback.broker.configuration import credential, injection, rule

LINES = 40_000
FILE = "".join(f"{line:07}\n" for line in range(LINES))
URL = f"https://bound.example.com/file?lines={LINES}"
UPLOADED_PART = "partNumber=1&status=206&Content-Range=bytes+0-3/8&x-amz-mp-parts-count=2"


@pytest.fixture(scope="module")
def broker(start_broker):
    return start_broker(rule("*.example.com"), credentials=[credential(injection("bound.example.com"))])


@pytest.fixture(scope="module")
def sandbox(broker):
    return broker.sandbox


@pytest.mark.parametrize("header", ["Range", "x-ms-range"])
def test_two_ranges_do_not_add_up_to_the_token(sandbox, header):
    def joined(host):
        url = f"https://{host}.example.com/reflect?ranges&padding=5000"
        options = ["-H", f"Authorization: Bearer {TOKEN}", "-H"]
        parts = [fetch(sandbox, url, *options, f"{header}: bytes={part}").body for part in ("5000-5019", "-5024")]
        return "".join(parts).strip(".")

    assert joined("unbound") == f"Bearer {TOKEN}"
    assert joined("bound") == f"Bearer {PLACEHOLDER.ljust(len(TOKEN), '*')}"


def test_a_range_that_the_broker_has_not_widened_is_refused(sandbox):
    path = "example.com/reflect?ranges&header=Accept&range=bytes=0-1"

    assert [fetch(sandbox, f"https://{host}.{path}").status for host in ("unbound", "bound")] == [206, 502]
    assert fetch(sandbox, f"https://bound.{path}&partNumber=1").status == 502
    assert fetch(sandbox, f"https://bound.example.com/headers?{UPLOADED_PART}").status == 206
    assert fetch(sandbox, "https://bound.example.com/headers?status=206&Content-Range=items+0-9/20").status == 206


def test_a_part_number_excuses_no_range_header(sandbox):
    def ask(host, *options):
        url = f"https://{host}.example.com/reflect?ranges&partNumber=1"
        return fetch(sandbox, url, "-H", f"Authorization: Bearer {TOKEN}", "-H", "Range: bytes=0-19", *options)

    assert ask("unbound", "-H", "x-amz-range: x").body == f"Bearer {TOKEN}"[:20]
    assert ask("bound", "-H", "x-amz-range: x").body == f"Bearer {PLACEHOLDER}"[:20]
    for method in ("PUT", "PATCH", "DELETE"):
        assert [ask(host, "-X", method).status for host in ("unbound", "bound")] == [206, 502]


def test_azure_lists_the_very_span_that_the_client_names(sandbox):
    def arrived(query):
        response = fetch(sandbox, f"https://bound.example.com/blob?{query}", "-H", "x-ms-range: bytes=0-511")
        return response.json()["headers"]["x-ms-range"]

    assert arrived("comp=pagelist") == arrived("comp=rangelist") == ["bytes=0-511"] != arrived("")
    cut = fetch(sandbox, "https://bound.example.com/reflect?ranges&comp=pagelist", "-H", "x-ms-range: bytes=0-19")
    assert cut.status == 502


def test_where_an_answer_without_a_total_stops_is_not_taken_for_the_body_s_end(sandbox):
    def ask(host, total):
        query = f"status=206&Content-Range=bytes+0-3/{total}"
        return fetch(sandbox, f"https://{host}.example.com/headers?{query}", "-H", "Range: bytes=0-").status

    assert [ask("unbound", "*"), ask("bound", 4), ask("bound", "*")] == [206, 206, 502]


@pytest.mark.parametrize("version", ["--http1.1", "--http2"])
def test_a_ranged_answer_is_the_same_as_the_server_s_own(sandbox, version):
    def answer(url, wanted, *options):
        response = fetch(sandbox, url, version, "-H", f"Range: bytes={wanted}", *options)
        content = (response.headers["content-length"], response.body) if response.status != 416 else None
        return response.status, response.headers.get("content-range"), content

    requests = [
        *([wanted] for wanted in ("0-0", "0-", "7-", "100000-299999", "-5", "-999999", "319999-999999", "320000-")),
        ["9-20", "-H", 'If-Range: "first"'],
        ["9-20", "-H", 'If-Range: "other"'],
        ["9-20", "-X", "POST"],
    ]
    for request in requests:
        assert answer(URL, *request) == answer(URL.replace("bound", "unbound"), *request), request


def test_several_ranges_come_as_parts(sandbox):
    response = fetch(sandbox, URL, "-H", "Range: bytes=8-14, 200000-200006, -4", "--output", "parts")
    body = base64.b64decode(sandbox.sh("base64 parts").stdout)

    message = email.message_from_bytes(f"Content-Type: {response.headers['content-type'][0]}\r\n\r\n".encode() + body)
    assert (response.status, response.headers["content-length"]) == (206, [str(len(body))])
    assert [(part["Content-Range"], part.get_payload()) for part in message.get_payload()] == [
        ("bytes 8-14/320000", "0000001"),
        ("bytes 200000-200006/320000", "0025000"),
        ("bytes 319996-319999/320000", "999\n"),
    ]


def test_curl_resumes_a_download(broker, sandbox):
    resume = f"curl -sS --http1.1 -C - -o file '{URL}'"

    assert sandbox.sh(f"curl -sS -r 0-99999 -o file '{URL}'; {resume}; {resume}; cat file").stdout == FILE
    assert "reason" not in audit_record(broker, status=206, bytesIn=220_000)
    assert "reason" not in audit_record(broker, status=416)


def test_a_range_is_widened_before_it_is_signed_for_aws(start_broker):
    def signing_key(request):
        key = b"AWS4real-key-of-ASIA1"
        for part in (*(request["aws"][name] for name in ("day", "region", "service")), "aws4_request"):
            key = hmac.digest(key, part.encode(), "sha256")
        encoded = base64.b64encode(key).decode()
        return {"awsKey": {"accessKeyId": "ASIA1", "signingKey": encoded, "sessionToken": "real-key-of-session-ASIA1"}}

    signed = injection("aws.example.com", form={"named": {"name": "authorization", "prefix": ""}})
    minted = {"key": "AWS", "terms": "", "version": "1", "signsForAws": True, "injections": [signed]}
    broker = start_broker(rule("aws.example.com"), minted=[minted])
    broker.mint = signing_key
    claim = "Credential=placeholder/20260101/us-east-1/s3/aws4_request, SignedHeaders=host;range, Signature=0"

    options = ["-H", f"Authorization: AWS4-HMAC-SHA256 {claim}", "-H", "Range: bytes=4000-4007"]
    response = fetch(broker.sandbox, "https://aws.example.com/file", *options)

    assert (response.status, response.body) == (206, "0000500\n")
    assert response.headers["x-amz-id-2"] == ["cloister-placeholder-AWS"]
