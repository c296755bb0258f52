"""Challenge and response with the real ssh-keygen."""

import base64
import json
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest

from harness import api, operator
from harness.api import ANONYMOUS, SshKey
from harness.commands import run
from harness.orgs import claims

DAY = 24 * 3600


def challenge(email):
    return ANONYMOUS.post("/auth/challenge", email=email).body


def answer(issued, signature):
    return ANONYMOUS.post("/auth/verify", challenge_id=issued["challenge_id"], signature=signature)


@pytest.mark.parametrize("kind", ["ed25519", "ecdsa", "rsa"])
def test_the_manual_flow_with_curl_and_ssh_keygen(org, tmp_path, kind):
    email, key = api.new_email(), SshKey.generate(kind)
    assert org.owner.post(f"{org.path}/members", email=email, public_keys=[key.public]).ok
    (tmp_path / "ca.crt").write_text(api.ca_certificate())

    def curl(path, *args):
        reach = ["--cacert", tmp_path / "ca.crt", "--resolve", f"{operator.HOST}:443:{api.service_address()[0]}"]
        return run("curl", "-sS", "--fail-with-body", "--noproxy", "*", *reach, api.URL + path, *args).json()

    def post(path, **body):
        return curl(path, "-X", "POST", "-H", "Content-Type: application/json", "-d", json.dumps(body))

    started = post("/auth/challenge", email=email)
    issued = post(
        "/auth/verify", challenge_id=started["challenge_id"], signature=key.sign(started["nonce"], "eve-auth")
    )
    me = curl("/auth/me", "-H", f"Authorization: Bearer {issued['access_token']}")

    assert (issued["user_id"], me["email"], me["type"], me["is_admin"]) == (email, email, "user", False)
    assert me["memberships"] == [{"org_id": org.name, "role": "member"}]
    assert len(me["permissions"]) == 20


def test_a_challenge_is_32_random_bytes_and_lasts_five_minutes(org):
    before, first, second, after = time.time(), challenge(org.owner.user), challenge(org.owner.user), time.time()

    assert first["nonce"] != second["nonce"]
    assert len(base64.urlsafe_b64decode(first["nonce"] + "==")) >= 32
    assert before - 1 <= datetime.fromisoformat(first["expires_at"]).timestamp() - 300 <= after + 1


def test_a_challenge_works_once_however_many_race_for_it(org):
    started = challenge(org.owner.user)
    signature = org.owner.key.sign(started["nonce"])

    with ThreadPoolExecutor(6) as pool:
        statuses = pool.map(lambda _: answer(started, signature).status, range(6))

    assert sorted(statuses) == [200] + [401] * 5


def test_no_other_spelling_of_a_used_challenge_works(org):
    started = challenge(org.owner.user)
    signature, used = org.owner.key.sign(started["nonce"]), started["challenge_id"]
    assert answer(started, signature).ok

    for spelling in (used + "=", used + " ", used.upper(), used + ".", used[:-1] + chr(ord(used[-1]) + 1)):
        answer({"challenge_id": spelling}, signature).refused(400, 401)


def test_only_the_users_own_key_over_this_nonce_logs_in(org):
    owner, other = org.owner, org.join()
    wrong_ways = [
        lambda nonce: other.key.sign(nonce),
        lambda nonce: owner.key.sign(challenge(owner.user)["nonce"]),
        lambda nonce: owner.key.sign(nonce, "git"),
        lambda nonce: "",
    ]
    for sign in wrong_ways:
        started = challenge(owner.user)
        answer(started, sign(started["nonce"])).refused(401)
    assert api.login(owner.user.upper(), owner.key).user == owner.user


def test_nothing_tells_a_stranger_who_is_registered(org):
    key = SshKey.generate()

    def observe(email):
        started = challenge(email)
        refusal = answer(started, key.sign(started["nonce"]))
        return list(started), len(started["nonce"]), refusal.refused(401)

    assert observe(org.owner.user) == observe(api.new_email("ghost"))


@pytest.mark.parametrize(("asked", "days"), [(None, 1), (30, 30), (90, 90)])
def test_a_token_lasts_the_days_asked_for(org, asked, days):
    issued = api.try_login(org.owner.user, org.owner.key, ttl_days=asked).body

    found = claims(issued["access_token"])
    assert (found["exp"] - found["iat"], found["exp"]) == (days * DAY, issued["expires_at"])


@pytest.mark.parametrize("days", [0, 91, -1])
def test_a_lifetime_out_of_range_is_refused(org, days):
    api.try_login(org.owner.user, org.owner.key, ttl_days=days).refused(400)
