"""An independent JOSE library verifies a sandbox's token by discovery, through each kind of rotation."""

import base64
import json
from functools import partial

import jwt
import pytest

from harness import operator, tokens
from harness.rotation import ask_for, events, pending_request, rotate
from harness.tokens import key_id, presented_by
from harness.waiting import eventually


@pytest.fixture(scope="module")
def sandbox(new_module_namespace):
    sandbox = tokens.sandbox_with_identity(new_module_namespace())
    sandbox.wait_for("Ready")
    return sandbox


@pytest.fixture(scope="module")
def verifier(control_pod):
    return tokens.Verifier(control_pod)


def test_a_token_verifies_by_discovery_and_names_its_sandbox(sandbox, verifier):
    token = presented_by(sandbox)

    claims = verifier.claims(token)

    assert claims["sub"] == f"sandbox:{sandbox.namespace}:{sandbox.name}"
    assert (claims["type"], claims["agent"]) == ("sandbox", "agent")
    assert claims["sandbox_uid"] == sandbox.get()["metadata"]["uid"]
    assert claims["exp"] - claims["iat"] == 15 * 60
    assert token not in sandbox.curl(tokens.AUDIENCE).stdout + sandbox.exec("env").stdout
    assert all(set(key) == {"kty", "alg", "use", "kid", "n", "e"} for key in verifier.keys().values())
    with pytest.raises(jwt.InvalidAudienceError):
        verifier.claims(token, audience="https://other.example.com")
    head, _, signature = token.split(".")
    forged = base64.urlsafe_b64encode(json.dumps(claims | {"sub": "another"}).encode()).decode().rstrip("=")
    with pytest.raises(jwt.InvalidSignatureError):
        verifier.claims(f"{head}.{forged}.{signature}")


@pytest.mark.serial
def test_graceful_deferred_and_emergency_rotation(sandbox, verifier):
    current_token = partial(presented_by, sandbox)
    replicas = [pod["status"]["containerStatuses"] for pod in operator.pods()]
    # A new ring, whose next key may sign at once.
    rotate(current_token, "emergency")
    cached = verifier.keys()

    first, second = rotate(current_token, "graceful")
    assert verifier.accepts(first)
    assert verifier.accepts(second)
    assert key_id(second) in cached

    deferrals = len(events("RotationDeferred"))
    ask_for("graceful")
    eventually(lambda: len(events("RotationDeferred")) > deferrals, "the second rotation to wait")
    assert pending_request() == "graceful"
    assert key_id(presented_by(sandbox)) == key_id(second)

    published = verifier.keys()
    _, third = rotate(current_token, "emergency")
    assert [verifier.accepts(token) for token in (first, second, third)] == [False, False, True]
    assert verifier.keys().keys().isdisjoint(published)
    assert [pod["status"]["containerStatuses"] for pod in operator.pods()] == replicas
