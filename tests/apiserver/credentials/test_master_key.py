"""No value is lost to the retirement of a master key, or to a wrong one."""

import base64
import re
import secrets
from pathlib import Path

import pytest

from apiserver import admission, release
from credentials.parts import MASTER_KEY, SYSTEM, bearer_to, sealed_binding, stored
from harness import operator
from harness.commands import run
from harness.resources import Resource
from harness.waiting import eventually

ROTATE = "cloister.dev/rotate"
COPIES = Resource(SYSTEM.name, "secret", "cloister-key-copies")
DISPLACED = Resource(SYSTEM.name, "secret", "cloister-displaced-keys")
MANUAL = Path(__file__).parents[3] / "docs/secret-storage.md"


@pytest.fixture(autouse=True)
def no_request_is_left():
    yield
    ask_for(None)


def ask_for(request):
    MASTER_KEY.patch(metadata={"annotations": {ROTATE: request}})


def sealed(namespace, name):
    secret = sealed_binding(namespace, name, "sesame", key=name.upper(), inject=bearer_to("api.example.com"))
    binding = Resource(namespace.name, "secretbinding", name)
    binding.wait_for("Ready")
    return secret, binding


def note(reason, naming):
    def find():
        notes = [event["message"] for event in MASTER_KEY.events() if event["reason"] == reason]
        return next((text for text in notes if naming in text), None)

    return eventually(find, f"the event {reason} to name {naming}")


def rotate():
    before = stored(MASTER_KEY, "key")
    ask_for("graceful")
    eventually(lambda: stored(MASTER_KEY, "key") != before, "a new key")
    return before


def test_retire_keeps_a_key_that_a_value_needs_and_names_what_is_in_the_way(namespace):
    (frozen, _), (unlabelled, _), (guarded, _), (unused, binding) = (
        sealed(namespace, name) for name in ("frozen", "unlabelled", "guarded", "unused")
    )
    frozen.patch(immutable=True)
    unused.patch(immutable=True)
    binding.delete()
    unlabelled.patch(metadata={"labels": None})
    before = stored(unlabelled)

    with admission.refused("UPDATE", guarded):
        old_key = rotate()
        ask_for("retire")
        refusal = note("RotationRefused", f"{namespace.name}/frozen")

    assert f"{namespace.name}/guarded" in refusal
    assert "mutable copy" in refusal
    assert f"{namespace.name}/un" not in refusal
    assert stored(unlabelled) != before
    is_kept = old_key in stored(MASTER_KEY, "previous")
    assert is_kept
    for secret in (frozen, unused):
        secret.delete()


@pytest.mark.full
def test_retire_waits_for_a_namespace_that_is_no_longer_watched(new_namespace):
    left_out, watched = new_namespace(), new_namespace()
    secret, binding = sealed(left_out, "api")
    before = stored(secret)
    eventually(lambda: left_out.name.encode() in base64.b64decode(DISPLACED.get()["data"].get("namespaces", "")))

    with release.upgraded(watchNamespaces=[watched.name]):
        rotate()
        ask_for("retire")
        assert "watchNamespaces" in note("RotationRefused", left_out.name)

    eventually(lambda: "previous" not in MASTER_KEY.get()["data"], "the retirement to go on by itself")
    assert stored(secret) != before
    binding.wait_for("Ready")


def test_the_printed_command_recovers_from_two_wrong_keys_in_a_row_and_a_restart(namespace):
    bindings = []
    for name in ("first", "second"):
        bindings.append(sealed(namespace, name)[1])
        key = base64.b64encode(secrets.token_bytes(32)).decode()
        MASTER_KEY.patch(stringData={"key": key}, data={"previous": None})
        eventually(lambda key=key: stored(COPIES, f"{MASTER_KEY.name}.key") == key, "the copy to follow")
        bindings[-1].wait_for("Ready", "False", "SecretSealed")
    with release.stopped():
        # A leader of 0.1.0 keeps nothing there but the present keys.
        COPIES.delete()

    [command] = re.findall(r"kubectl .*=recover", note("MasterKeyMissing", f"{namespace.name}/second"))
    assert command in MANUAL.read_text()
    run("sh", "-c", command)

    for binding in bindings:
        binding.wait_for("Ready")


def test_the_manuals_command_puts_back_a_displaced_ring():
    ring = operator.KEY_RING
    before = ring.get()["data"]
    ring.patch(metadata={"annotations": {ROTATE: "emergency"}})

    def number():
        fields = [field for field, text in DISPLACED.get()["data"].items() if text == before["keyring.json"]]
        return next((field.split(".")[0] for field in fields), None)

    [script] = re.findall(r"^name=cloister-signing-keys number=1\n(.*?)```", MANUAL.read_text(), re.M | re.S)
    script = f"name={ring.name} number={eventually(number, 'the ring to be set aside')}\n{script}"
    with release.stopped():
        run("sh", "-c", script)

    is_back = ring.get()["data"] == before
    assert is_back
