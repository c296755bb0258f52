"""What needs other chart values. Each class shares one upgrade."""

import secrets
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime

import jwt
import pytest

from apiserver import kubernetes, release
from apiserver.identity import issuer
from apiserver.identity.nostr import NostrKey
from harness import api, operator
from harness.api import ANONYMOUS, Client
from harness.namespaces import Namespace
from harness.orgs import bearer, claims
from harness.waiting import eventually

SUPABASE = "https://supabase.example.com/auth/v1"
SUPABASE_SECRET = secrets.token_hex(32)


def supabase_token(secret=SUPABASE_SECRET, algorithm="HS256", **changes):
    usual = {"iss": SUPABASE, "aud": "authenticated", "sub": "42", "exp": int(time.time()) + 600}
    return jwt.encode(usual | changes, secret, algorithm)


@pytest.fixture(scope="module")
def issuers(tmp_path_factory):
    with issuer.serving(kubernetes.ADDRESS, tmp_path_factory.mktemp("issuer")) as issuers:
        yield issuers


class TestTwoReplicasWithOutsideIssuers:
    @pytest.fixture(scope="class", autouse=True)
    @staticmethod
    def replicas(issuers):
        secret = Namespace(operator.NAMESPACE).secret("test-supabase", secret=SUPABASE_SECRET)
        changes = {
            "replicas": 2,
            "broker": {"extraRoots": issuers.certificate.read_text()},
            "api": {"oidc": issuers.chart_values(), "supabase": {"issuer": SUPABASE, "secretName": secret.name}},
        }
        with release.upgraded(**changes):
            yield operator.pods()
        secret.delete()

    def test_a_challenge_from_one_replica_is_answered_at_the_other_and_only_once(self, org, replicas):
        first, second = map(ANONYMOUS.at, replicas)
        started = first.post("/auth/challenge", email=org.owner.user).body
        answer = {"challenge_id": started["challenge_id"], "signature": org.owner.key.sign(started["nonce"])}

        assert second.post("/auth/verify", **answer).ok

        first.post("/auth/verify", **answer).refused(401)

    def test_a_signed_request_cannot_be_replayed_to_the_other_replica(self, org, replicas):
        key = NostrKey.generate()
        assert org.owner.post("/auth/identities", public_key=key.public).ok

        def send(pod, header):
            return ANONYMOUS.at(pod).send("GET", "/auth/me", headers=header).status

        eventually(lambda: all(send(pod, key.authorization("GET", "/auth/me")) == 200 for pod in replicas))
        header = key.authorization("GET", "/auth/me")
        assert [send(pod, header) for pod in replicas] == [200, 401]
        for _ in range(4):
            with ThreadPoolExecutor(2) as pool:
                assert sorted(pool.map(send, replicas, [key.authorization("GET", "/auth/me")] * 2)) == [200, 401]

    def test_what_one_replica_takes_away_the_other_soon_refuses(self, org, replicas):
        owner, path = org.owner.at(replicas[0]), org.service_principal("jobs:read")
        service = bearer(owner.post(f"{path}/tokens")).at(replicas[1])
        assert service.get("/auth/me").ok
        member = bearer(owner.post("/auth/mint", email=api.new_email(), org_id=org.name)).at(replicas[1])
        eventually(lambda: member.get(f"{org.path}/members").ok)

        assert owner.delete(f"{org.path}/members/{member.user}").ok
        assert owner.delete(f"{path}/tokens/{claims(service.token)['jti']}").ok

        eventually(lambda: member.get(f"{org.path}/members").refused(403))
        eventually(lambda: service.get("/auth/me").refused(401))

    def test_an_oidc_token_holds_what_policy_gives_its_email(self, org, issuers):
        assert Client(issuers.token(email=org.owner.user)).get(f"{org.path}/members").ok
        Client(issuers.token(email=api.new_email())).get(f"{org.path}/members").refused(403)

    def test_an_oidc_email_must_be_verified_unless_its_issuer_is_excused(self, org, issuers):
        def me(name, verified):
            return Client(issuers.token(name, email=org.owner.user, email_verified=verified)).get("/auth/me")

        assert "allowUnverifiedEmail" in me("good", None).refused(401)
        assert me("good", True).ok
        assert me("silent", None).ok
        me("silent", False).refused(401)

    @pytest.mark.parametrize(
        "changes",
        [
            {"aud": "other"},
            {"aud": None},
            {"exp": 1_700_000_000},
            {"email": None},
            {"email_verified": False},
            {"email_verified": "false"},
            {"key_id": "another"},
            {"name": "unlisted"},
        ],
        ids=str,
    )
    def test_an_oidc_token_is_refused_for(self, org, issuers, changes):
        Client(issuers.token(**{"email": org.owner.user} | changes)).get("/auth/me").refused(401)
        assert not [path for path in issuers.requests if "unlisted" in path]

    def test_unknown_key_ids_do_not_each_cost_the_issuer_a_request(self, issuers, replicas):
        before = len(issuers.requests)

        for key_id in range(20):
            Client(issuers.token(key_id=str(key_id), email="a@example.com")).at(replicas[0]).get("/auth/me").refused(
                401
            )

        assert len(issuers.requests) - before < 20

    @pytest.mark.parametrize("name", issuer.BROKEN)
    def test_a_broken_issuer_gives_no_500_and_spoils_no_other(self, org, issuers, name):
        answer = Client(issuers.token(name, email=org.owner.user)).get("/auth/me")

        # An issuer that publishes no keys has answered, so its token was checked and is bad.
        status, phrase = (401, "not one that its issuer publishes") if name == "keyless" else (503, "cannot be checked")
        assert phrase in answer.refused(status)
        assert f"/{name}/.well-known/openid-configuration" in issuers.requests
        assert Client(issuers.token(email=org.owner.user)).get("/auth/me").ok

    def test_a_supabase_token_needs_its_secret_algorithm_audience_and_issuer(self, org):
        assert Client(supabase_token(email=org.owner.user)).get(f"{org.path}/members").ok

        for wrong in (
            {"secret": "x" * 64},
            {"algorithm": "HS512"},
            {"algorithm": "none", "secret": None},
            {"aud": "anon"},
            {"iss": "https://other.example.com"},
            {"exp": 1_700_000_000},
        ):
            Client(supabase_token(email=org.owner.user, **wrong)).get("/auth/me").refused(401)

    def test_the_supabase_secret_signs_for_no_other_issuer(self, org, issuers):
        for found in (claims(org.owner.token), claims(issuers.token(email=org.owner.user))):
            Client(jwt.encode(found, SUPABASE_SECRET, "HS256")).get("/auth/me").refused(401)


class TestTightLimits:
    @pytest.fixture(scope="class", autouse=True)
    @staticmethod
    def member(org):
        member = org.join()
        limits = {"challengeLifetime": "3s", "maxTokenDays": 7, "rateLimit": {"anonymous": 4, "caller": 4}}
        with release.upgraded(api=limits):
            yield member

    def test_supabase_is_refused_where_it_is_not_configured(self, org):
        Client(supabase_token(email=org.owner.user)).get("/auth/me").refused(401)

    def test_a_challenge_expires(self, org):
        started = ANONYMOUS.post("/auth/challenge", email=org.owner.user).body
        signature = org.owner.key.sign(started["nonce"])
        eventually(lambda: time.time() > datetime.fromisoformat(started["expires_at"]).timestamp() + 1)

        ANONYMOUS.post("/auth/verify", challenge_id=started["challenge_id"], signature=signature).refused(401)

        assert eventually(lambda: api.login(org.owner.user, org.owner.key))

    def test_no_token_outlasts_the_installations_longest(self, org):
        def mint(days):
            return org.owner.post("/auth/mint", email=api.new_email(), org_id=org.name, ttl_days=days)

        assert "7" in mint(8).refused(400)
        assert mint(7).ok

    def test_one_callers_flood_is_limited_and_costs_no_other(self, org, member):
        limited = first_limited(member, "/auth/me")

        assert int(limited.headers["retry-after"]) >= 1
        assert replace(org.owner, waits_when_limited=False).get("/auth/me").ok
        assert member.get("/auth/me").ok

    def test_strangers_and_wrong_tokens_are_limited_and_cost_no_caller(self, org):
        assert first_limited(ANONYMOUS, "/auth/jwks")
        assert first_limited(Client("wrong"), "/auth/me")
        assert replace(org.owner, waits_when_limited=False).get("/auth/me").ok


def first_limited(client, path):
    hasty = replace(client, waits_when_limited=False)
    limited = next(answer for answer in (hasty.get(path) for _ in range(300)) if answer.status == 429)
    assert limited.refused(429)
    return limited
