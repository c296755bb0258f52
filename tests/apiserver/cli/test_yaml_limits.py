"""Every reader of YAML refuses a document that would be dear to read, and says which limit it is over."""

import pytest

OVER_A_LIMIT = {
    "lists": ("[" * 4000 + "]" * 4000, "nested more than 128 levels"),
    "blocks": ("\n" + "- " * 4000 + "a", "nested more than 128 levels"),
    "aliases": (f"[&a [{'a,' * 600}], {'*a,' * 600}]", "more than 250000 values"),
    "long aliases": (f"[&a {'a' * 100_000}, {'*a,' * 100}]", "more than 8 MiB of text"),
}


@pytest.mark.parametrize(("value", "limit"), OVER_A_LIMIT.values(), ids=OVER_A_LIMIT)
def test_every_reader_names_the_limit(machine, pointed, value, limit):
    access = machine.write("access.yaml", f"version: 2\naccess: {value}\n")
    secrets = pointed.write("secrets.yaml", f"secrets: {value}\n")
    machine.write(".kube/config", f"clusters: {value}\n")

    refused = machine.run("access", "validate", "--file", access, status=1)
    assert limit in refused.stdout + refused.stderr
    assert limit in pointed.error("secrets", "import", secrets, "-n", "shop")
    assert limit in machine.error("doctor")


def test_a_file_with_anchors_is_read(pointed, stand_in):
    stand_in.answer("/projects/shop/secrets", {"ok": True, "warnings": []})
    secrets = pointed.write("secrets.yaml", "secrets:\n  staging: &all {A: &one '[[1', B: *one}\n  default: *all\n")

    pointed.run("secrets", "import", secrets, "-n", "shop")

    assert {arrival.body["key"]: arrival.body["value"] for arrival in stand_in.arrivals} == {"A": "[[1", "B": "[[1"}
