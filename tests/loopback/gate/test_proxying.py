"""What reaches a runtime and what comes back."""

import hashlib
import http.client
import random

import pytest

from gate.client import basic, caller
from loopback.gate.stage import CALLER_TOKEN

NONE = {"kind": "none"}
BASIC = {"kind": "httpBasic", "username": "ops", "password": "sesame"}
TELEGRAM = {"path": "/eve/v1/telegram", "check": {"kind": "telegram", "secret": "sesame"}}
UPGRADE = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ=="}


def test_a_clients_copies_of_the_gates_headers_are_removed(loopback):
    forged = ["X-Cloister-Principal-Id", "X_Cloister_Principal_Id", "X-Cloister-Initiator-Principal-Id", "X-Other"]
    hiding = {"Connection": "x-cloister-principal-id, x-cloister-caller-token, x-forwarded-for"}
    response = loopback.configure(NONE).get("/", dict.fromkeys(forged, "admin") | hiding)
    seen = response.body["headers"]
    assert caller(response) == ("none", "anonymous", "anonymous")
    assert [name for name, value in seen.items() if "admin" in value] == ["x-other"]
    assert (seen["x-cloister-caller-token"], seen["x-forwarded-for"]) == (CALLER_TOKEN, "127.0.0.1")


def test_credentials_that_the_gate_reads_go_no_further(loopback):
    sent = basic("ops", "sesame") | {"Cookie": "a=1; __Host-cloister-session=x; b=2"}
    assert loopback.configure(NONE).get("/", sent).body["headers"]["authorization"] == sent["Authorization"]
    gate = loopback.configure(BASIC, NONE)
    for headers in (sent, sent | basic("ops", "sesame ")):
        seen = gate.get("/", headers).body["headers"]
        assert (seen.get("authorization"), seen["cookie"]) == (None, "a=1; b=2")


@pytest.mark.parametrize("is_chunked", [False, True])
def test_a_target_and_a_body_pass_unchanged(loopback, is_chunked):
    body, target = random.Random(1).randbytes(5 << 20), "/@scope%2fName//x?a=%20&b=../c"
    seen = loopback.configure(NONE).send("PUT", target, body=iter([body]) if is_chunked else body).body
    assert (seen["target"], seen["bodySha256"]) == (target, hashlib.sha256(body).hexdigest())
    assert ("transfer-encoding" in seen["headers"]) == is_chunked


def open_stream(gate, path):
    connection = gate.connect()
    connection.request("GET", path)
    response = connection.getresponse()
    assert response.readline() == b"one\n"
    assert gate.get("/release").ok
    return response


def test_a_stream_is_relayed_as_it_comes_and_a_cut_stays_a_cut(loopback):
    gate = loopback.configure(NONE)
    assert open_stream(gate, "/stream").read() == b"two\n"
    with pytest.raises((http.client.IncompleteRead, ConnectionError)):
        open_stream(gate, "/cut").read()


def test_a_websocket_is_relayed_after_authentication_and_no_other_upgrade(loopback):
    gate, login = loopback.configure(BASIC), basic("ops", "sesame")
    gate.get("/socket", UPGRADE).refused(401)
    assert "upgrade" not in gate.get("/", UPGRADE | login | {"Upgrade": "h2c"}).body["headers"]
    connection = gate.connect()
    connection.request("GET", "/socket", headers=UPGRADE | login)
    response = connection.getresponse()
    assert (response.status, response.headers["Sec-WebSocket-Accept"]) == (101, "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=")
    for frame in (b"\x81\x03one", b"\x81\x03two"):
        connection.sock.sendall(frame)
        assert connection.sock.recv(5) == frame
    connection.close()


def test_no_other_spelling_of_a_guarded_route_reaches_the_runtime(loopback):
    spellings = ["/eve/v1/telegram/", "/EVE/v1/telegram", "/eve//v1/%74elegram", "/eve/v1/telegram;x"]
    gate = loopback.configure(NONE)
    assert all(gate.post(path, "{}").ok for path in spellings)
    loopback.configure(NONE, channels=[TELEGRAM])
    for path in [*spellings, "/x/../eve/v1/telegram", "/eve/v1/%73ession/id", "/eve/v1/session/mine/../theirs"]:
        gate.post(path, "{}").refused(400)
    gate.post("/eve/v1/telegram", "{}").refused(401)


def test_input_over_a_limit_is_refused(loopback):
    gate = loopback.configure(NONE, channels=[TELEGRAM])
    gate.post("/eve/v1/telegram", "x" * (4 << 20)).refused(401)
    gate.send("POST", "/eve/v1/telegram", {"Content-Length": str((4 << 20) + 1)}).refused(413)
    gate.send("POST", "/eve/v1/telegram", body=iter([b"x" * (4 << 20), b"x"])).refused(413)
    assert gate.get("/", {"X-Long": "x" * 30_000}).ok
    assert gate.get("/", {f"X-{number}": "x" for number in range(101)}).status == 431


def test_a_runtime_that_is_down_is_a_502(loopback):
    loopback.configure(NONE, backend={"runtime": f"{loopback.host}:1"}).get().refused(502)
