"""Webhooks that the platforms' own SDKs have signed."""

import base64
import hashlib
import hmac
import json
import time
from urllib.parse import urlencode

import pytest

from gate.client import attributes, caller
from gate.outside import run_node, slack_signature

SECRET = "It's a Secret to Everybody"
URL = "https://agent.example.com"
GENERIC = {"header": "x-signature", "prefix": "v1,", "algorithm": "SHA512", "isBase64": True}
GENERIC |= {"timestampHeader": "x-time", "idPointer": "/id", "principalPointer": "/actor/name"}


@pytest.fixture(scope="module")
def gate(loopback):
    def channel(kind, **fields):
        return {"path": f"/eve/v1/{kind}", "check": {"kind": kind, **fields}}

    channels = [
        channel("slack", secret=SECRET),
        channel("github", secret=SECRET, events=["issues"]),
        channel("twilio", secret=SECRET) | {"allowFrom": ["twilio:+1415*"]},
        channel("telegram", secret=SECRET),
        channel("hmac", secret=SECRET, **GENERIC) | {"path": "/hooks/deploy"},
        channel("delegated", **loopback.verifier),
    ]
    return loopback.configure(url=URL, channels=channels)


def telegram(gate, update, secret=SECRET):
    return gate.post("/eve/v1/telegram", update, {"X-Telegram-Bot-Api-Secret-Token": secret})


def slack(body, age=0):
    then = int(time.time()) - age
    return {"X-Slack-Request-Timestamp": str(then), "X-Slack-Signature": slack_signature(SECRET, then, body)}


def github(*bodies):
    signatures = run_node("sign.mjs", [{"secret": SECRET, "body": body} for body in bodies])
    return [{"X-Hub-Signature-256": signature, "X-GitHub-Event": "issues"} for signature in signatures]


def deliver(gate, path, body, headers):
    """Refused with one byte changed, accepted as it is, and then refused as a replay."""
    gate.post(path, body[:-1] + chr(ord(body[-1]) ^ 1), headers).refused(401)
    gate.post(path, body).refused(401)
    accepted = gate.post(path, body, headers)
    assert accepted.body["body"] == body
    assert not [name for name in accepted.body["headers"] if "signature" in name]
    assert gate.post(path, body, headers).json()["code"] == "replayed"
    return accepted


def test_slack(gate):
    path = "/eve/v1/slack"
    event = {"event_id": "Ev1", "team_id": "T2", "authorizations": [{"team_id": "T1"}], "event": {"user": "U1"}}
    body = json.dumps(event | {"text": "é"}, ensure_ascii=False, indent=1)
    gate.post(path, body, slack(body, age=400)).refused(401)
    assert caller(deliver(gate, path, body, slack(body))) == ("slack-webhook", "user", "slack:T1:U1")
    gate.post(path, body, slack(body, age=60)).refused(200)

    bot = json.dumps(event | {"event_id": "Ev2", "event": {"user": "U2", "bot_id": "B1"}})
    assert caller(gate.post(path, bot, slack(bot)))[1:] == ("service", "slack:T1:bot:U2")
    installed = {"authorizations": [{"team_id": "T1", "user_id": "U2", "is_bot": True}]}
    for user, kind in (("U2", "service"), ("U1", "user")):
        reaction = json.dumps(installed | {"event_id": user, "event": {"type": "reaction_added", "user": user}})
        assert caller(gate.post(path, reaction, slack(reaction)))[1] == kind
    click = urlencode({"payload": json.dumps({"team": {"id": "T1"}, "user": {"id": "U3"}})})
    assert caller(deliver(gate, path, click, slack(click)))[2] == "slack:T1:U3"
    check = json.dumps({"type": "url_verification", "challenge": "<b>word"})
    gate.post(path, check).refused(401)
    answer = gate.post(path, check, slack(check))
    assert (answer.text, answer.headers["content-type"]) == ("<b>word", "text/plain; charset=utf-8")

    answer = gate.post(path, "ssl_check=1&token=unused")
    assert (answer.status, answer.text) == (200, "")
    gate.post(path, json.dumps({"event": {"text": "&ssl_check=1&" + "words " * 30}})).refused(401)


def test_github(gate):
    path = "/eve/v1/github"
    body = json.dumps({"sender": {"id": 583231, "login": "octocat"}, "repository": {"full_name": "acme/shop"}})
    headers, other, unwanted = github(body, "{}", "[]")
    assert gate.post(path, "[]", unwanted | {"X-GitHub-Event": "star"}).body["ignored"]
    accepted = deliver(gate, path, body, headers | {"X-GitHub-Delivery": "one"})
    assert caller(accepted) == ("github-webhook", "user", "github:583231")
    assert attributes(accepted) == {"login": "octocat", "repository": "acme/shop"}
    gate.post(path, body, headers | {"X-GitHub-Delivery": "renamed"}).refused(409)
    gate.post(path, "{}", other | {"X-GitHub-Delivery": "one"}).refused(409)
    published = "sha256=757107ea0eb2509fc211221cce984b8a37570b6d7586c22c46f4379c8b043e17"
    deliver(gate, path, "Hello, World!", headers | {"X-Hub-Signature-256": published})


def test_twilio(gate):
    path = "/eve/v1/twilio?line=1"
    fields, document = {"MessageSid": "SM1", "From": "+14158675309", "Body": "a & é"}, '{"From": "+14150000000"}'
    stranger, by_get = fields | {"From": "+19990000000"}, f"{path}&{urlencode(fields)}"
    by_hash = f"{path}&bodySHA256={hashlib.sha256(document.encode()).hexdigest()}"
    requests = [
        {"url": URL + path, "fields": fields},
        {"url": f"{URL}:443{path}", "fields": stranger},
        {"url": f"https://other.example.com{path}", "fields": fields},
        {"url": URL + by_hash},
        {"url": URL + by_get},
    ]
    signatures = run_node("sign.mjs", [request | {"secret": SECRET} for request in requests])
    own, of_stranger, elsewhere, hashed, got = ({"X-Twilio-Signature": signature} for signature in signatures)
    assert caller(deliver(gate, path, urlencode(fields), own)) == ("twilio-webhook", "user", "twilio:+14158675309")
    assert "allowFrom" in gate.post(path, urlencode(stranger), of_stranger).refused(403)
    gate.post(path, urlencode(fields), elsewhere | {"Host": "other.example.com"}).refused(401)
    assert caller(deliver(gate, by_hash, document, hashed))[2] == "twilio:+14150000000"
    assert caller(gate.get(by_get, got))[2] == "twilio:+14158675309"


def test_telegram(gate):
    private = {"update_id": 1, "message": {"from": {"id": 7}, "chat": {"id": 7, "type": "private"}}}
    telegram(gate, private, SECRET[:-1] + "x").refused(401)
    accepted = telegram(gate, private)
    assert caller(accepted) == ("telegram-webhook", "user", "telegram:7")
    assert "Everybody" not in accepted.text
    assert telegram(gate, private).json()["code"] == "replayed"
    group = {"update_id": 2, "message": {"from": {"id": 7, "is_bot": True}, "chat": {"id": -5, "type": "group"}}}
    assert caller(telegram(gate, group))[1:] == ("service", "telegram:-5:7")


def test_a_generic_hmac(gate):
    def sign(body, then):
        signature = base64.b64encode(hmac.digest(SECRET.encode(), f"{then}.{body}".encode(), "sha512")).decode()
        return {"X-Signature": f"v1,{signature}", "X-Time": str(then)}

    body, now = '{"id": 1, "actor": {"name": "ci"}}', int(time.time())
    gate.post("/hooks/deploy", body, sign(body, now - 400)).refused(401)
    assert caller(deliver(gate, "/hooks/deploy", body, sign(body, now)))[2] == "hmac:/hooks/deploy:ci"
    assert "/actor/name" in gate.post("/hooks/deploy", "{}", sign("{}", now)).refused(400)


def test_a_delegated_verifier(gate):
    path = "/eve/v1/delegated"
    verdict = {"X-Verdict": "200", "X-Answer": json.dumps({"principalId": "p", "deliveryId": "1", "body": "opened"})}
    gate.post(path, "sealed").refused(401)
    accepted = gate.post(path, "sealed", verdict)
    assert (caller(accepted), accepted.body["body"]) == (("delegated-webhook", "service", "p"), "opened")
    gate.post(path, "sealed", verdict).refused(409)
