"""Logins and NIP-98 requests, signed by nostr-tools."""

import base64
import json

import pytest

from apiserver.identity.nostr import LOGIN_KIND, NostrKey
from harness import api
from harness.api import ANONYMOUS
from harness.orgs import bearer, new_name

REQUEST_KIND = 27235


@pytest.fixture
def email():
    return api.new_email()


@pytest.fixture
def key(org, email):
    key = NostrKey.generate()
    assert org.owner.post(f"{org.path}/members", email=email, role="admin", public_keys=[key.npub]).ok
    return key


def whoami(event):
    encoded = base64.b64encode(json.dumps(event).encode()).decode()
    return ANONYMOUS.send("GET", "/auth/me", headers={"Authorization": f"Nostr {encoded}"})


def whoami_event(key, url=f"{api.URL}/auth/me", method="GET", kind=REQUEST_KIND, age=0):
    return key.sign(kind, [["u", url], ["method", method]], age=age)


def test_a_signed_challenge_logs_in_whatever_the_event_says(key, email):
    client = bearer(key.try_login(content='"quoted" \\ \n\t\x01\x7f é \u2028 🔑'))

    assert client.get("/auth/me").body["email"] == email
    NostrKey.generate().try_login().refused(401)


def test_a_challenge_for_one_key_is_not_answered_by_another(key):
    started = ANONYMOUS.post("/auth/challenge", provider="nostr", pubkey=key.public).body
    event = NostrKey.generate().sign(LOGIN_KIND, [["challenge", started["nonce"]]])

    ANONYMOUS.post("/auth/verify", challenge_id=started["challenge_id"], signature=json.dumps(event)).refused(401)


def test_a_signed_request_needs_no_login(org, key, email):
    me = key.get(f"/auth/me?org_id={org.name}").body

    assert (me["email"], me["provider"]) == (email, "nostr")
    assert "orgs:invite" in me["permissions"]
    NostrKey.generate().get("/auth/me").refused(401)


def test_a_signed_request_covers_its_body(org, key):
    target, payload = f"{org.path}/access/groups", {"slug": new_name()}
    body = json.dumps(payload, separators=(",", ":")).encode()

    for signed in ({"slug": "another"}, None):
        ANONYMOUS.send("POST", target, body, key.authorization("POST", target, signed)).refused(401)
    assert ANONYMOUS.send("POST", target, body, key.authorization("POST", target, payload)).ok
    assert [group["slug"] for group in org.owner.get(target).data] == [payload["slug"]]


def test_an_event_works_once_however_it_is_spelt(key):
    event = whoami_event(key)
    assert whoami(event).ok

    for replay in (event, dict(reversed(event.items())), event | {"sig": event["sig"].upper()}, event | {"more": 1}):
        whoami(replay).refused(401)


def test_an_event_for_anything_else_is_refused(key):
    for wrong in (
        {"url": f"{api.URL}/auth/me?x=1"},
        {"url": "https://api.example.com/auth/me"},
        {"method": "POST"},
        {"kind": LOGIN_KIND},
        {"age": 120},
        {"age": -120},
    ):
        whoami(whoami_event(key, **wrong)).refused(401)
    assert whoami(whoami_event(key)).ok


def test_an_event_signed_for_another_site_is_refused_even_under_that_sites_host_header(key):
    encoded = base64.b64encode(json.dumps(whoami_event(key, url="https://api.example.com/auth/me")).encode()).decode()
    headers = {"Authorization": f"Nostr {encoded}", "Host": "api.example.com", "X-Forwarded-Host": "api.example.com"}

    ANONYMOUS.send("GET", "/auth/me", headers=headers).refused(401)
    assert key.get("/auth/me").ok


def test_another_org_cannot_lock_a_user_out_by_listing_their_public_key(org, rival, key, email):
    assert rival.owner.post(f"{rival.path}/members", email=api.new_email(), public_keys=[key.public]).ok

    assert email in [member["user_id"] for member in key.get(f"{org.path}/members").data]
