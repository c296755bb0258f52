"""What a client can make a gate ask of the operator, and what the gate does with the answers."""

import hmac
import http.client
import socket
import threading
from contextlib import ExitStack
from queue import Queue

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from gate.client import signed
from harness.waiting import eventually
from loopback.gate.test_proxying import UPGRADE
from loopback.gate.test_shares import NONE, dial

KEY = ec.generate_private_key(ec.SECP256R1())
PUBLISHED = (
    200,
    {"keys": {"keys": [jwt.algorithms.ECAlgorithm.to_jwk(KEY.public_key(), as_dict=True) | {"kid": "one"}]}},
)
ADMITTED = 200, {"authenticator": "cloister", "principalId": "alice", "principalType": "user"}


@pytest.fixture
def answers(loopback, monkeypatch):
    monkeypatch.setattr(loopback, "answers", {"issuer": lambda _: PUBLISHED, "holder": lambda _: ADMITTED})
    return loopback.answers


@pytest.fixture
def gate(loopback, answers, marker):
    """Each test has an issuer of its own, whose keys the gate does not have yet."""
    return loopback.configure({"kind": "cloister", "issuer": marker, "permission": "threads:write"})


def token(issuer, holder="alice"):
    return signed(KEY, "ES256", "one", iss=issuer, aud="cloister", sub=holder)


def test_hanging_up_during_a_fetch_of_keys_does_not_cause_another(gate, answers, marker):
    asked, over = Queue(), threading.Event()
    answers["issuer"] = lambda question: (asked.put(question), over.wait(60), PUBLISHED)[-1]
    connection = gate.connect()
    connection.request("GET", "/", headers=token(marker))
    asked.get(timeout=60)
    connection.sock.shutdown(socket.SHUT_WR)
    assert connection.sock.recv(1) == b""
    connection.close()
    over.set()

    assert gate.get("/", token(marker)).ok
    assert asked.empty()


def test_one_address_gets_half_of_the_turns(loopback, answers):
    asked, over = [], threading.Event()
    answers["events"] = lambda question: (asked.append(question), over.wait(60), (200, None))[-1]
    answers["start"] = lambda _: (200, "id")
    gate = loopback.configure(NONE, backend="sandboxes")
    with ExitStack() as stack:
        stack.callback(over.set)
        for _ in range(12):
            dial(stack, gate).sendall(b"GET /eve/v1/session/id/stream HTTP/1.1\r\n\r\n")
        eventually(lambda: len(asked) >= 4, "a full share")
        assert gate.post("/eve/v1/session", {"message": "hi"}, {"Content-Type": "application/json"}).ok
        assert len(asked) == 4
        over.set()
        eventually(lambda: len(asked) == 12, "the rest to get their turns")


def test_a_refused_token_is_not_asked_about_each_time(gate, answers, marker):
    asked, refused = [], token(marker, "removed")
    refusal = 422, {"status": 403, "code": "forbidden", "error": "No role."}
    answers["holder"] = lambda question: (asked.append(question), refusal)[-1]
    assert all(gate.get("/", refused).status == 403 for _ in range(20))
    assert len(asked) < 20

    answers["holder"] = lambda _: ADMITTED
    assert gate.get("/", token(marker)).ok
    eventually(lambda: gate.get("/", refused).ok, "the refusal to be forgotten")


def test_what_is_relayed_ends_with_its_callers_rights_but_not_in_an_outage(gate, answers, marker):
    kept, removed, unknown = (token(marker, holder) for holder in ("kept", "removed", "unknown"))
    verdicts, asked = [(kept, (200, True)), (removed, (200, False)), (unknown, (500, None))], []

    def may_continue(question):
        asked.append(question)
        return next(answer for headers, answer in verdicts if headers["Authorization"].endswith(question["token"]))

    answers["mayContinue"] = may_continue
    with ExitStack() as stack:

        def opened(path, headers):
            connection = gate.connect()
            stack.callback(connection.close)
            connection.request("GET", path, headers=headers)
            return connection.sock, connection.getresponse()

        *others, cut = (opened("/socket", UPGRADE | headers)[0] for headers in (kept, unknown, removed))
        _, stream = opened("/stream", removed)
        stack.callback(gate.get, "/release", kept)
        assert stream.readline() == b"one\n"

        assert cut.recv(1) == b""
        with pytest.raises((http.client.IncompleteRead, ConnectionError)):
            stream.read()
        eventually(lambda: len(asked) >= 4, "each call to be checked")
        for other in others:
            other.sendall(b"x")
            assert other.recv(1) == b"x"


@pytest.mark.parametrize("recorded", ["leased", True])
def test_a_failed_delivery_is_taken_back_as_it_was_recorded(loopback, answers, recorded):
    """A replica of release 0.1.0 answers `true`, takes no lease, and knows only these two questions."""
    asked = []
    answers["deliver"] = lambda question: (asked.append(question), (200, recorded))[-1]
    answers["undeliver"] = lambda question: (asked.append(question), (200, None))[-1]
    gate = loopback.configure(channels=[{"path": "/hook", "check": {"kind": "github", "secret": "sesame"}}])
    signature = {"X-Hub-Signature-256": "sha256=" + hmac.digest(b"sesame", b"{}", "sha256").hex()}

    assert gate.post("/hook", "{}", signature | {"X-GitHub-Event": "issues", "X-Status": "500"}).status == 500
    assert gate.post("/hook", "{}", signature | {"X-GitHub-Event": "ping"}).body["ignored"]

    claim, release, ping = asked
    assert (release["lease"], release["event"]) == (claim["lease"] if recorded == "leased" else None, "issues")
    assert (ping["unwanted"], ping["names"]) == (True, claim["names"])
