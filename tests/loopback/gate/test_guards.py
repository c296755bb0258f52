"""Logins, method overrides, other people's sessions and Slack's outsiders."""

import hmac
import itertools
import json
import time
from concurrent.futures import ThreadPoolExecutor
from queue import Queue
from urllib.parse import urlencode

import pytest

from gate.client import JWT_SECRET, caller, signed
from loopback.gate.stage import EXPECTED

NONE = {"kind": "none"}
HMAC = {"kind": "jwtHmac", "algorithm": "HS256", "secret": JWT_SECRET, "expected": EXPECTED}
SESSION = "/eve/v1/session"
SLACK = {"path": "/slack", "check": {"kind": "slack", "secret": "sesame"}}
ACCEPTING = {"X-Verdict": "200", "X-Answer": '{"principalId": "x"}'}
numbers = itertools.count()


def test_a_login_reaches_neither_a_verifier_nor_the_runtime(loopback):
    def token(method, issuer="http://cloister", **proof):
        return signed(iss=issuer, aud="cloister", type="user", proof={"method": method} | proof)

    def minted(by="admin@example.com", **more):
        return token("minted", by=by, namespace="shop", ceiling=[], **more)

    sponsor = {"user": "bootstrap", "by_policy": False, "since": 1}
    # The second is the bootstrap token of release 0.1.0.
    logins = [minted(bootstrap=True), minted("bootstrap"), token("key", fingerprint="f"), token("kubernetes")]
    for entry in (NONE, {"kind": "external", **loopback.verifier}):
        gate = loopback.configure(entry, issuer="http://cloister", namespace="shop", agent="chat")
        for login in logins:
            assert "token --agent chat --project shop" in gate.get("/", login | ACCEPTING).refused(401)
        for other in (minted(), minted("bootstrap", sponsor=sponsor), token("key", "https://other.example.com")):
            assert gate.get("/", other | ACCEPTING).body["headers"]["authorization"] == other["Authorization"]


def test_an_override_cannot_list_sessions_but_serves_the_runtimes_own_routes(loopback):
    gate = loopback.configure(NONE)
    part = '--x\r\nContent-Disposition: form-data; name="_method"\r\n\r\nGET\r\n--x--'
    for query, body, headers in [
        ("", "{}", {"X-HTTP-Method-Override": "GET"}),
        ("", "{}", {"X_Method_Override": "GET"}),
        ("?_method=get", "{}", {}),
        ("", "a=b&_method=GET", {"Content-Type": "application/x-www-form-urlencoded"}),
        ("", part, {"Content-Type": "multipart/form-data; boundary=x"}),
    ]:
        assert "override" in gate.post(SESSION + query, body, headers).refused(400)
        seen = gate.post(f"/notes{query}", body, headers).body
        assert (seen["target"], seen["body"]) == (f"/notes{query}", body)
        assert all(name.lower() in seen["headers"] for name in headers)
    assert gate.post(SESSION, "payment_method=card").body["body"] == "payment_method=card"


def test_no_path_override_reaches_the_runtime(loopback):
    sent = dict.fromkeys(["X_Original_URL", "X-Original-URI", "X-Envoy-Original-Path", "X-Other"], SESSION)
    seen = loopback.configure(NONE).get("/", sent).body["headers"]
    assert [name for name, value in seen.items() if value == SESSION] == ["x-other"]


def test_a_verifier_must_accept_an_overriding_method_too(loopback):
    gate = loopback.configure({"kind": "external", **loopback.verifier})
    no_deleting = ACCEPTING | {"X-Verdict-DELETE": "403"}
    assert gate.post("/notes?_method=PUT", "", no_deleting).ok
    gate.post("/notes?_method=DELETE", "", no_deleting).refused(403)
    gate.post("/notes", "", no_deleting | {"X-HTTP-Method": "DELETE"}).refused(403)
    gate.post("/notes?_method=PUT", "", no_deleting | {"X-HTTP-Method": "DELETE"}).refused(400)


def test_a_start_that_is_answered_with_somebody_elses_session_is_not_relayed(loopback, marker):
    gate, existing = loopback.configure(HMAC), {"X-Session": marker}
    assert all(gate.post(SESSION, "{}", signed() | existing).ok for _ in range(2))
    gate.post(SESSION, "{}", signed(sub="bob") | existing).refused(404)
    assert loopback.configure(HMAC, sharesSessions=True).post(SESSION, "{}", signed(sub="bob") | existing).ok


def slack(gate, body, headers=None):
    now = str(int(time.time()))
    signature = "v0=" + hmac.digest(b"sesame", f"v0:{now}:{body}".encode(), "sha256").hex()
    signed = {"X-Slack-Request-Timestamp": now, "X-Slack-Signature": signature}
    return gate.post("/slack", body, signed | (headers or {}))


def event(is_shared=True, **fields):
    installed = {"team_id": "THOME", "authorizations": [{"team_id": "THOME", "enterprise_id": "EHOME"}]}
    return json.dumps(installed | {"event_id": next(numbers), "is_ext_shared_channel": is_shared, "event": fields})


def click(team):
    payload = {"team": {"id": "THOME"}, "user": {"id": "U1", "team_id": team}, "trigger_id": next(numbers)}
    return urlencode({"payload": json.dumps(payload)})


@pytest.mark.parametrize(
    ("body", "team"),
    [
        (event(False, user="U1"), "THOME"),
        (event(user="U1", team="THOME"), "THOME"),
        (event(user="U1", user_team="EHOME"), "THOME"),
        (click("THOME"), "THOME"),
        ("command=/ask&team_id=THOME&user_id=U1", "THOME"),
        (event(user="U1", user_team="TGUEST", team="THOME"), "TGUEST"),
        (event(None, user="U1", user_team="TGUEST"), "TGUEST"),
        (event(user="U1", team="TGUEST"), "TGUEST"),
        (event(user="U1", user_team="EGUEST"), "EGUEST"),
        (event(team="THOME", message={"user": "U1", "user_team": "TGUEST"}), "TGUEST"),
        (event(False, user={"id": "U1", "team_id": "TGUEST"}), "TGUEST"),
        (event(user="U1", type="reaction_added"), "unknown"),
        (click("TGUEST"), "TGUEST"),
    ],
    ids=itertools.count(),
)
def test_a_teams_pattern_admits_only_its_own_people_and_a_whole_id_anybody(loopback, body, team):
    gate = loopback.configure(channels=[SLACK | {"allowFrom": ["slack:THOME:*"]}])
    answer = slack(gate, body)
    if team != "THOME":
        assert answer.json().get("code") == "forbidden"
        answer = slack(loopback.configure(channels=[SLACK | {"allowFrom": ["slack:THOME:U1"]}]), body)
    assert caller(answer)[2] == f"slack:{team}:U1"


@pytest.mark.parametrize(("status", "ending"), [(200, "delivered"), (500, "undeliver")])
def test_a_delivery_ends_only_after_the_runtime_has_answered(loopback, monkeypatch, status, ending):
    gate, body, asked = loopback.configure(NONE, channels=[SLACK]), event(False, user="U1"), Queue()
    pending = 422, {"status": 503, "code": "in_progress", "error": "Later."}
    # The first answer to the ending is lost.
    answers = iter([(200, "leased"), pending, (500, None), (200, None)])
    for kind in ("deliver", ending):
        monkeypatch.setitem(loopback.answers, kind, lambda question: (next(answers), asked.put(question))[0])
    with ThreadPoolExecutor() as pool:
        first = pool.submit(slack, gate, body, {"X-Wait": "1", "X-Status": str(status)})
        claim = asked.get(timeout=60)
        slack(gate, body).refused(503)
        gate.get("/release")
        assert first.result().status == status
    retry, *endings = (asked.get(timeout=60) for _ in range(3))
    assert claim["lease"]["id"] != retry["lease"]["id"]
    assert [(question["ask"], question["names"]) for question in endings] == [(ending, claim["names"])] * 2


def test_no_field_of_a_message_is_dropped_without_a_word(loopback, monkeypatch):
    monkeypatch.setitem(loopback.answers, "start", lambda _: (200, "id"))
    gate = loopback.configure(NONE, backend="sandboxes")

    def start(**fields):
        return gate.post(SESSION, {"message": "hi"} | fields, {"Content-Type": "application/json"})

    assert "warning" not in start(continuation_token="eve:id").headers
    assert start(egress={}).headers["warning"] == r'299 - "unknown field \"egress\""'
    assert "outputSchema" in start(output_schema={}).refused(400)
