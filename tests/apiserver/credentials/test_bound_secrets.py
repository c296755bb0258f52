"""What the operator holds of tenants' Secrets, and what it says when one is not as its binding needs."""

import re
from pathlib import Path

import pytest

from apiserver import broker, kubelet, release
from credentials.parts import bearer_to, ref, stored
from harness import kube
from harness.commands import run
from harness.waiting import eventually

MIB = 1 << 20


def memory():
    status = Path(f"/proc/{release.replicas[0].process.pid}/status").read_text()
    return int(re.findall(r"RssAnon:\s*(\d+) kB", status)[0]) << 10


def create_secret(namespace, name, labels=None, **values):
    metadata = {"name": name, "labels": labels}
    kube.create(namespace.name, {"apiVersion": "v1", "kind": "Secret", "metadata": metadata, "stringData": values})


def bind(namespace, name, secret=None, key="token"):
    source = {"secretKeyRef": ref(secret or name, key)}
    return namespace.secret_binding(name, key=name.upper(), source=source, inject=bearer_to("api.example.com"))


def test_a_label_makes_the_operator_hold_nothing_and_a_binding_only_its_field(namespace):
    namespace.secret("first", token="sesame")
    bind(namespace, "first").wait_for("Ready")
    before = memory()

    for number in range(20):
        create_secret(namespace, f"big{number}", {"cloister.dev/sealed": "true"}, token="a", rest="x" * (MIB - 1))
    # A watch is in order, so the operator has heard of them all once it has the last.
    namespace.secret("last", token="sesame")
    bind(namespace, "last").wait_for("Ready")

    assert memory() - before < 10 * MIB
    # Whole, these would be beyond the namespace's budget.
    for binding in [bind(namespace, f"big{number}") for number in range(20)]:
        binding.wait_for("Ready")
    # The namespace takes a while to go, and every rotation of the master key would read them meanwhile.
    kube.request("DELETE", f"/api/v1/namespaces/{namespace.name}/secrets")


@pytest.mark.full
def test_beyond_its_budget_a_namespace_loses_its_largest_values_and_no_other_loses_any(new_namespace):
    flooded, other = new_namespace(), new_namespace()
    for number in range(16):
        create_secret(flooded, f"big{number}", token="x" * (MIB - 16 + number))
    bindings = [bind(flooded, f"big{number}") for number in range(16)]

    def complaint():
        return bindings[-1].wait_for("Ready", "False", "SecretUnusable")["message"]

    eventually(lambda: "more than 16 MiB" in complaint(), "the largest to be beyond the budget")
    for namespace in (flooded, other):
        namespace.secret("small", token="sesame")
        bind(namespace, "small").wait_for("Ready")

    bindings[0].delete()
    eventually(lambda: "longer than 256 KiB" in complaint(), "it to be read once there is room")


class Recording(broker.Stream):
    """Keeps the value in every configuration that has come, however briefly it held."""

    def __setattr__(self, name, value):
        super().__setattr__(name, value)
        if name == "configuration" and value:
            self.__dict__.setdefault("values", []).append(self.credential("API"))


def test_a_broker_is_never_without_a_value_while_its_binding_is_pointed_elsewhere(namespace, monkeypatch):
    monkeypatch.setattr(broker, "Stream", Recording)
    places = [(secret, key) for secret in ("one", "two", "three") for key in ("a", "b")]
    for secret in ("one", "two", "three"):
        namespace.secret(secret, a=f"value-{secret}-a", b=f"value-{secret}-b")
    binding = bind(namespace, "api", *places[0])
    namespace.agent(secrets=["API"])

    with broker.connected(kubelet.ready(namespace.sandbox()).pod()) as stream:
        eventually(lambda: stream.credential("API"), "the first value")
        stream.values.clear()
        for secret, key in places[1:] + places:
            binding.patch(spec={"source": {"secretKeyRef": ref(secret, key)}})
            value = f"value-{secret}-{key}"
            eventually(lambda value=value: stream.credential("API") == value, "the new value")

    assert None not in stream.values


def test_the_remedy_for_a_missing_key_keeps_the_secrets_other_keys(namespace, tmp_path):
    data = {"other": "a2VwdA=="}
    secret = namespace.apply({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "shared"}, "data": data})
    for key in ("one", "two"):
        binding = bind(namespace, key, "shared", key)
        remedy = binding.wait_for("Ready", "False", "SecretKeyNotFound")["message"].partition("with: ")[2]
        (tmp_path / key).write_text(f"value-{key}")

        run("sh", "-c", remedy.replace("FILE", str(tmp_path / key)))

        binding.wait_for("Ready")
        # A substitution would put the value on a command line.
        assert not re.search(r"[$`]", remedy)
    assert {key: stored(secret, key) for key in secret.get()["data"]} == {
        "other": "kept",
        "one": "value-one",
        "two": "value-two",
    }
