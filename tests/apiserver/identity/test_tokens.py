"""User tokens: what they say, which are refused, and minting."""

import base64
import hashlib
import hmac
import json

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from harness import api, tokens
from harness.api import ANONYMOUS, Client
from harness.orgs import bearer, can, claims
from harness.signing import signed_by_operator


def encoded(data):
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def published_key(token):
    return jwt.PyJWKSet.from_dict(ANONYMOUS.get("/auth/jwks").body)[tokens.key_id(token)].key


def assert_refused(token, asker):
    refusal = Client(token).get("/auth/me")
    refusal.refused(401)
    assert refusal.headers["www-authenticate"].startswith("Bearer")
    asker.post("/auth/token/verify", token=token).refused(401)


def test_an_independent_library_and_the_verify_route_read_the_same_claims(org):
    token, required = org.owner.token, ["iss", "aud", "sub", "type", "iat", "exp", "jti"]

    found = jwt.decode(
        token, published_key(token), ["RS256"], {"require": required}, audience=api.AUDIENCE, issuer=tokens.ISSUER
    )

    assert (found["type"], found["sub"], found["email"]) == ("user", org.owner.user, org.owner.user)
    assert org.owner.get("/auth/token/verify").body == found
    assert org.join().post("/auth/token/verify", token=token).body == found


@pytest.mark.parametrize(
    "changes",
    [
        {"aud": "other"},
        {"aud": None},
        {"iss": "https://other.example.com"},
        {"type": "sandbox"},
        {"type": "job"},
        {"exp": 1_700_000_000},
        {"exp": None},
        {"nbf": 4_000_000_000},
    ],
    ids=str,
)
def test_a_true_signature_does_not_excuse(org, changes):
    genuine = claims(org.owner.token)
    assert Client(signed_by_operator(genuine)).get("/auth/me").ok

    assert_refused(signed_by_operator(genuine | changes), org.owner)


def test_the_right_key_with_another_algorithm_is_refused(org):
    assert_refused(signed_by_operator(claims(org.owner.token), "PS256"), org.owner)


def test_an_unsigned_token_is_refused(org):
    _, body, signature = org.owner.token.split(".")
    head = encoded(json.dumps({"alg": "none", "kid": tokens.key_id(org.owner.token)}).encode())

    assert_refused(f"{head}.{body}.", org.owner)
    assert_refused(f"{head}.{body}.{signature}", org.owner)


def test_the_public_key_is_no_hmac_secret(org):
    token = org.owner.token
    head = encoded(json.dumps({"alg": "HS256", "kid": tokens.key_id(token)}).encode())
    signed = f"{head}.{token.split('.')[1]}"
    public = published_key(token)

    for form in ((Encoding.PEM, PublicFormat.SubjectPublicKeyInfo), (Encoding.DER, PublicFormat.PKCS1)):
        signature = hmac.digest(public.public_bytes(*form), signed.encode(), hashlib.sha256)
        assert_refused(f"{signed}.{encoded(signature)}", org.owner)


def test_a_token_cannot_bring_its_own_key(org):
    key = rsa.generate_private_key(65537, 2048)
    header = {"kid": tokens.key_id(org.owner.token), "jwk": jwt.algorithms.RSAAlgorithm.to_jwk(key.public_key(), True)}

    assert_refused(jwt.encode(claims(org.owner.token), key, "RS256", header), org.owner)


def test_minting_makes_a_member_and_a_token_that_dies_with_the_membership(org):
    bot = bearer(org.owner.post("/auth/mint", email=api.new_email("bot"), org_id=org.name, ttl_days=90))

    assert org.roles()[bot.user] == "member"
    assert claims(bot.token)["exp"] - claims(bot.token)["iat"] == 90 * 24 * 3600
    assert can(bot, org.project_path, "jobs:write")
    assert org.owner.delete(f"{org.path}/members/{bot.user}").ok
    assert not can(bot, org.project_path, "jobs:write")


def test_a_token_minted_for_a_project_holds_only_there(org):
    admin = org.join("admin")

    minted = bearer(org.owner.post("/auth/mint", email=admin.user, project_id=org.project.name, role="admin"))

    assert can(minted, org.project_path, "secrets:write")
    assert [can(client, org.path, "secrets:write") for client in (admin, minted)] == [True, False]


def test_a_minted_token_never_outgrows_its_minter(org):
    bot = bearer(org.join("admin").post("/auth/mint", email=api.new_email("bot"), org_id=org.name))

    assert org.owner.post(f"{org.path}/members", email=bot.user, role="owner").ok

    assert can(bot, org.path, "orgs:write")
    assert not can(bot, org.path, "orgs:admin")
    assert can(org.owner, org.path, "orgs:admin", principal_id=bot.user)


def test_a_minted_token_cannot_shed_its_limits_by_registering_a_key(org):
    admin, key = org.join("admin"), api.SshKey.generate()
    minted = bearer(org.owner.post("/auth/mint", email=admin.user, project_id=org.project.name))

    minted.post("/auth/identities", public_key=key.public)

    login = api.try_login(admin.user, key)
    assert not (login.ok and can(bearer(login), org.path, "orgs:write"))
    assert admin.post("/auth/identities", public_key=key.public).ok
    assert can(api.login(admin.user, key), org.path, "orgs:write")
