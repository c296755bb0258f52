"""The key ring through mistakes, damage and its schedule, and the tokens that a broker is given meanwhile."""

import base64

import pytest

from apiserver import broker, kubelet, release
from harness import operator, tokens
from harness.operator import KEY_RING
from harness.resources import Resource
from harness.rotation import ROTATE, ask_for, events, rotate, token_by_another_key
from harness.waiting import eventually


@pytest.fixture(scope="module")
def sandbox(new_module_namespace):
    return kubelet.ready(tokens.sandbox_with_identity(new_module_namespace()))


@pytest.fixture(scope="module")
def current_token(sandbox):
    with broker.connected(sandbox.broker_pod()) as stream:
        yield lambda: eventually(lambda: stream.credential("REPORTS"), "the broker to hold a token")


@pytest.fixture(scope="module")
def verifier():
    return tokens.Verifier()


def test_a_misspelt_request_rotates_nothing(verifier):
    published, notices = verifier.keys(), len(events("UnknownRotation"))

    ask_for("now")

    eventually(lambda: len(events("UnknownRotation")) > notices, "the notice")
    ask_for(None)
    assert verifier.keys() == published


def test_a_deleted_ring_is_restored_and_a_damaged_one_is_left_for_its_owner(sandbox, current_token, verifier):
    token, stored = current_token(), KEY_RING.get()["data"]

    KEY_RING.kubectl("delete", "--wait=false")
    KEY_RING.wait_for_event("Restored")
    is_same = KEY_RING.get()["data"] == stored
    assert is_same

    damage = {"keyring.json": base64.b64encode(b'{"version": 1, "active"').decode()}
    KEY_RING.patch(data=damage)
    try:
        assert f"{ROTATE}=emergency" in KEY_RING.wait_for_event("KeyRingUnreadable")["message"]
        assert verifier.accepts(token)

        # With no ring in memory and no copy either, the operator still starts, and says what is wrong.
        with release.stopped():
            Resource(operator.NAMESPACE, "secret", "cloister-key-copies").delete()
        assert "cloister-signing-keys" in sandbox.wait_for("SecretsResolved", "False", "NoSigningKeys")["message"]
        assert KEY_RING.get()["data"] == damage
    finally:
        ask_for("emergency")
    sandbox.wait_for("Ready")
    assert verifier.accepts(token_by_another_key(current_token, token))


def test_keys_rotate_on_schedule_tokens_are_renewed_and_the_grace_period_ends(current_token, verifier):
    schedule = {"rotateEvery": "15s", "gracePeriod": "12s", "publishAhead": "1s", "tokenLifetime": "9s"}
    with release.upgraded(signingKeys=schedule):
        # The earlier keys signed long-lived tokens, which they would have to outlast.
        _, first = rotate(current_token, "emergency")
        renewed = eventually(lambda: token if (token := current_token()) != first else None, "a renewal")
        assert verifier.accepts(renewed, check_expiry=False)

        second = token_by_another_key(current_token, first)

        assert verifier.accepts(second, check_expiry=False)
        eventually(lambda: not verifier.accepts(first, check_expiry=False), "the grace period to end")
        eventually(lambda: verifier.accepts(current_token()), "a current token to verify")
