"""The IP list and the chain of authenticators."""

import itertools
import json
import time
from dataclasses import replace

import pytest
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from jwt.algorithms import RSAAlgorithm

from gate.client import JWT_SECRET, attributes, basic, bearer, caller, signed
from harness.waiting import eventually
from loopback.gate.stage import EXPECTED

BASIC = {"kind": "httpBasic", "username": "ops", "password": "sésame: open"}
HMAC = {"kind": "jwtHmac", "algorithm": "HS256", "secret": JWT_SECRET, "expected": EXPECTED}
LOCAL, PLACEHOLDER, NONE = ({"kind": kind} for kind in ("localDev", "placeholder", "none"))
ELSEWHERE = "127.0.0.6"
RSA_KEY = rsa.generate_private_key(65537, 2048)
KEY_SET = {"keys": [RSAAlgorithm.to_jwk(RSA_KEY.public_key(), as_dict=True) | {"kid": "one"}]}


def outcome(response):
    return caller(response)[0] if response.ok else response.json()["code"]


def test_an_empty_chain_refuses_everything_but_health(loopback):
    gate = loopback.configure()
    refused = gate.post("/eve/v1/session", {"message": "hello"})
    assert refused.status == 401
    assert refused.json() == {"ok": False, "code": "unauthorized", "error": "Authorization is required for this route."}
    assert (refused.headers["www-authenticate"], refused.headers["cache-control"]) == ("Bearer", "no-store")
    assert gate.get("/eve/v1/health").ok
    assert "Basic realm=" in loopback.configure(BASIC).get().headers["www-authenticate"]


def test_in_every_order_the_first_entry_that_does_not_skip_decides(loopback):
    entries = [BASIC, HMAC, {"kind": "external", **loopback.verifier}, LOCAL, PLACEHOLDER]
    accepting = {"X-Verdict": "200", "X-Answer": '{"principalId": "x"}'}
    # Each request, with what the entries that know it make of it.
    requests = [
        (ELSEWHERE, basic("ops", "wrong"), {}),
        (ELSEWHERE, basic("ops", BASIC["password"]) | accepting, {0: "http-basic", 2: "external"}),
        ("127.0.0.1", signed() | {"X-Verdict": "403"}, {1: "jwt-hmac", 2: "forbidden", 3: "local-dev"}),
    ]
    orders = [order for length in range(len(entries) + 1) for order in itertools.permutations(range(5), length)]
    assert len(orders) == 326
    for order, (last, exhausted) in itertools.product(orders, [([], "unauthorized"), ([NONE], "none")]):
        if last and 4 in order:
            continue
        gate = loopback.configure(*(entries[position] for position in order), *last)
        for source, headers, verdicts in requests:
            decided = verdicts | {4: "eve_production_auth_not_configured"}
            expected = next((decided[position] for position in order if position in decided), exhausted)
            assert outcome(replace(gate, source=source).get("/", headers)) == expected, (order, last, verdicts)


@pytest.mark.parametrize("broken", ["unavailable", "fromALaterRelease"])
def test_an_entry_that_cannot_be_used_does_not_leave_the_request_to_a_laxer_one(loopback, broken):
    gate = loopback.configure(HMAC, {"kind": broken}, NONE)
    assert gate.get("/", signed()).ok
    gate.get().refused(503)


def test_local_dev_goes_by_the_peer_alone(loopback):
    gate = loopback.configure(LOCAL, trustedProxies=["127.0.0.0/8"])
    assert caller(gate.get("/", {"Host": "agent.example.com"})) == ("local-dev",) * 3
    for forged in ({"Host": "localhost"}, {"Host": "127.0.0.1"}, {"X-Forwarded-For": "127.0.0.1"}):
        replace(gate, source=ELSEWHERE).get("/", forged).refused(401)
    gate.get("/", {"X-Forwarded-For": "192.0.2.1"}).refused(401)
    gate.get("/", {"Sec-Fetch-Site": "cross-site"}).refused(401)
    for origin in ("https://other.example", "http://localhost.other.example:8080", "null"):
        gate.get("/", {"Origin": origin}).refused(401)
    assert all(gate.get("/", {"Origin": f"http://{host}:3000"}).ok for host in ("localhost", "127.0.0.1", "[::1]"))


def test_a_forwarded_address_counts_only_from_a_trusted_proxy(loopback):
    listed = {"X-Forwarded-For": "192.0.2.7", "X-Forwarded-Proto": "https", "X-Real-IP": "192.0.2.9"}
    gate = loopback.configure(NONE, ipAllowList=["192.0.2.0/24"], trustedProxies=[f"{ELSEWHERE}/32"])
    proxy = replace(gate, source=ELSEWHERE)
    seen = proxy.get("/", listed).body["headers"]
    assert (seen["x-forwarded-for"], seen["x-forwarded-proto"], seen.get("x-real-ip")) == ("192.0.2.7", "https", None)
    gate.get("/", listed).refused(403)
    proxy.get("/", {"X-Forwarded-For": "192.0.2.7, 198.51.100.1"}).refused(403)
    proxy.get("/", {"X-Forwarded-For": "192.0.2.7, unknown"}).refused(403)
    assert gate.get("/eve/v1/health").ok

    seen = loopback.configure(NONE).get("/", listed).body["headers"]
    assert (seen["x-forwarded-for"], seen.get("x-forwarded-proto")) == ("127.0.0.1", None)
    loopback.configure(NONE, ipAllowList=[]).get().refused(403)


def pem(key):
    return key.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo).decode()


@pytest.mark.parametrize("algorithm", ["HS256", "HS384", "HS512", "ES256", "ES384", "ES512"])
def test_a_jwt_must_have_the_entrys_key_algorithm_and_claims(loopback, algorithm):
    expected = EXPECTED | {"subjects": ["a*e"], "claims": {"team": ["data"]}}
    if algorithm.startswith("HS"):
        key, other_key, entry = JWT_SECRET, JWT_SECRET.upper(), HMAC
    else:
        curve = {"ES256": ec.SECP256R1, "ES384": ec.SECP384R1, "ES512": ec.SECP521R1}[algorithm]
        key, other_key = ec.generate_private_key(curve()), ec.generate_private_key(curve())
        entry = {"kind": "jwtEcdsa", "publicKey": pem(key)}
    gate = loopback.configure(entry | {"algorithm": algorithm, "expected": expected})

    def send(key=key, algorithm=algorithm, **claims):
        return gate.get("/", signed(key, algorithm, **({"team": "data"} | claims)))

    now = int(time.time())
    accepted = send(level=3)
    assert (caller(accepted)[1:], attributes(accepted)) == (("service", "acme:alice"), {"team": "data"})
    assert send(aud=["other", "agent"], team=["x", "data"], nbf=now + 20).ok
    wrong = [{"iss": "other"}, {"aud": "other"}, {"aud": None}, {"sub": "bob"}, {"sub": None}, {"team": "sales"}]
    for claims in [*wrong, {"exp": now - 40}, {"exp": None}, {"nbf": now + 600}, {"padding": "x" * 9000}]:
        assert send(**claims).status == 401, claims
    send(other_key).refused(401)
    send(None, "none").refused(401)
    send(JWT_SECRET, "HS384" if algorithm == "HS256" else "HS256").refused(401)


def test_a_token_that_was_accepted_ends_with_its_time_and_with_its_secret(loopback):
    gate = loopback.configure(HMAC | {"expected": EXPECTED | {"clockSkewSeconds": 0}})
    brief, lasting = signed(exp=int(time.time()) + 4), signed()
    assert gate.get("/", brief).ok
    eventually(lambda: gate.get("/", brief).status == 401, "the token to expire")
    assert gate.get("/", lasting).ok
    loopback.configure(HMAC | {"secret": JWT_SECRET.upper()}).get("/", lasting).refused(401)


def test_vercel_tokens_are_pinned_to_a_project_and_an_environment(loopback):
    loopback.issuers["https://oidc.vercel.com"] = KEY_SET
    partner = "owner:partner:project:data:environment:production"
    entry = {"kind": "vercelOidc", "projectId": "prj_1", "environment": "production", "subjects": [partner]}
    gate = loopback.configure(entry)

    def send(team="acme", project="shop", environment="production", **claims):
        usual = {
            "iss": f"https://oidc.vercel.com/{team}",
            "aud": f"https://vercel.com/{team}",
            "sub": f"owner:{team}:project:{project}:environment:{environment}",
            "project_id": "prj_1" if project == "shop" else "prj_2",
            "environment": environment,
        }
        return gate.get("/", signed(RSA_KEY, "RS256", "one", **(usual | claims)))

    assert caller(send())[:2] == caller(send(iss="https://oidc.vercel.com"))[:2] == ("vercel-oidc", "service")
    assert caller(send("partner", "data"))[2] == f"https://oidc.vercel.com/partner:{partner}"
    user = send(external_sub="u1", email="dev@example.com")
    assert (caller(user)[1], attributes(user)["email"]) == ("user", "dev@example.com")
    for refused in (
        send(environment="preview"),
        send(project="other"),
        send("partner", "data", "preview"),
        send("partner", "data", external_sub="u1"),
        send(aud="https://payments.example.com"),
        send(iss="https://oidc.vercel.com.example.net"),
    ):
        refused.refused(401)
    loopback.configure(entry | {"projectId": None})
    send(project_id=None).refused(401)


def test_a_verifier_accepts_rejects_or_fails_closed(loopback):
    gate = loopback.configure({"kind": "external", **loopback.verifier}, NONE)

    def send(status, answer):
        return gate.get("/", {"X-Verdict": str(status), "X-Answer": json.dumps(answer)})

    name = "Zoë\r\nX-Admin: 100%"
    accepted = send(200, {"principalId": name, "principalType": "user", "authenticator": "cloister"})
    assert caller(accepted) == ("external", "user", name)
    assert "x-admin" not in accepted.body["headers"]
    rejected = send(401, {"code": "authentication_required", "error": "Sign in."})
    assert (rejected.refused(401), rejected.json()["code"]) == ("Sign in.", "authentication_required")
    send(200, {"principalId": "x" * 513}).refused(403)
    for status, answer in [(200, {}), (500, {"principalId": "x"}), (302, {})]:
        send(status, answer).refused(503)
    loopback.configure({"kind": "external", **loopback.verifier, "address": f"{loopback.host}:1"}, NONE)
    gate.get().refused(503)


def test_the_log_says_why_a_credential_was_passed_by_and_never_quotes_it(loopback, marker):
    gate = loopback.configure(BASIC, HMAC)
    expired = signed(exp=1)
    for headers in (basic("ops", BASIC["password"]), bearer("not-a-token"), expired):
        gate.get(f"/{marker}?key=in-the-query", headers)

    def records():
        found = [json.loads(line) for line in loopback.log.read_text().splitlines() if marker in line]
        return len(found) == 3 and found

    accepted, _, refused = eventually(records)
    assert (accepted["principalId"], accepted["status"], accepted["client"]) == ("ops", 200, "127.0.0.1")
    assert refused["skipped"] == ["auth[1]: the token has expired"]
    for secret in ("in-the-query", "sésame", "not-a-token", expired["Authorization"][-20:], JWT_SECRET):
        assert secret not in loopback.log.read_text()
