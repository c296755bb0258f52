"""Sealed values, and the master key."""

import base64
import json

import pytest

from apiserver import broker, kubelet, release
from credentials.parts import ALICE, BOB, MASTER_KEY, SYSTEM, bearer_to, ref, seal, sealed_binding, stored
from harness.namespaces import allowing
from harness.resources import Resource
from harness.waiting import eventually

SPEC = {"key": "TOKEN", "source": {"secretKeyRef": ref("api")}, "inject": bearer_to("api.example.com")}


def test_a_sealed_value_opens_only_for_its_own_name_scope_user_namespace_and_hosts(new_namespace):
    here, elsewhere = new_namespace(), new_namespace()
    spec = SPEC | {"scope": "User", "user": ALICE}
    for namespace in (here, elsewhere):
        namespace.secret("api", token=seal("sesame", here, spec))

    for part, namespace, change in [
        ("key", here, {"key": "OTHER"}),
        ("scope", here, {"scope": "Org", "user": None}),
        ("user", here, {"user": BOB}),
        ("set of destinations", here, {"inject": bearer_to("theirs.example.com")}),
        ("set of destinations", here, {"exposeTo": ["Sandbox"]}),
        ("namespace", elsewhere, {}),
    ]:
        copy = namespace.secret_binding("api", **spec | change)
        assert f"sealed for another {part}" in copy.wait_for("Ready", "False", "SecretSealed")["message"]
    here.secret_binding("api", **spec).wait_for("Ready")


def key_id(secret):
    return json.loads(stored(secret).removeprefix("cloister-sealed:"))["keyId"]


@pytest.fixture
def sealed(namespace):
    secret = sealed_binding(namespace, "api", "sesame", **SPEC)
    namespace.agent(secrets=["TOKEN"], egress=allowing("api.example.com"))
    with broker.connected(kubelet.ready(namespace.sandbox()).broker_pod()) as stream:
        eventually(lambda: stream.credential("TOKEN"), "the broker to hold the value")
        yield secret, stream


def test_rotation_seals_every_value_again_and_an_emergency_drops_the_old_keys(sealed):
    secret, stream = sealed
    first_key, first_id = stored(MASTER_KEY, "key"), key_id(secret)

    MASTER_KEY.kubectl("annotate", "cloister.dev/rotate=graceful")
    second_id = eventually(lambda: now if (now := key_id(secret)) != first_id else None, "the value to be sealed again")
    assert first_key in stored(MASTER_KEY, "previous").split()
    assert stream.credential("TOKEN") == "sesame"

    MASTER_KEY.kubectl("annotate", "cloister.dev/rotate=emergency")
    eventually(lambda: "previous" not in MASTER_KEY.get()["data"], "the old keys to be dropped")
    assert key_id(secret) not in (first_id, second_id)
    assert "cloister.dev/rotate" not in MASTER_KEY.get()["metadata"].get("annotations", {})
    assert stream.credential("TOKEN") == "sesame"


def test_a_damaged_or_lost_key_is_never_replaced_and_a_backup_restores_it(sealed):
    secret, stream = sealed
    backup, binding = MASTER_KEY.get()["data"], Resource(secret.namespace, "secretbinding", "api")

    def restore():
        metadata = {"name": MASTER_KEY.name}
        MASTER_KEY.kubectl("delete", "--ignore-not-found")
        document = {"apiVersion": "v1", "kind": "Secret", "metadata": metadata, "data": backup}
        SYSTEM.kubectl("create", "--filename=-", stdin=json.dumps(document), check=False)

    try:
        damaged = base64.b64encode(b"cut short").decode()
        MASTER_KEY.patch(data={"key": damaged}, metadata={"annotations": {"cloister.dev/rotate": "emergency"}})
        MASTER_KEY.wait_for_event("MasterKeyUnreadable")
        assert MASTER_KEY.get()["data"]["key"] == damaged
        assert stream.credential("TOKEN") == "sesame"

        MASTER_KEY.delete()
        eventually(lambda: MASTER_KEY.get()["data"] == backup, "the running operator to put its key back")

        with release.stopped():
            SYSTEM.kubectl("delete", str(MASTER_KEY), "secret/cloister-key-copies")
        assert "master key that is missing" in binding.wait_for("Ready", "False", "SecretSealed")["message"]
        eventually(lambda: "no new one is made" in release.logs(), "the operator to say why")
        assert not MASTER_KEY.exists()
        eventually(lambda: stream.credential("TOKEN") is None, "the value to be withdrawn")
    finally:
        restore()
    assert eventually(lambda: stream.credential("TOKEN")) == "sesame"
