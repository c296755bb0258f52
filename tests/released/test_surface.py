"""All that the release offered is still there. The routes need an operator: see apiserver/test_released_routes.py."""

import os
import re
from pathlib import Path

import pytest

from harness.commands import REPO
from released import facts
from released.facts import breaches

AGENT = "cloister.dev/v1alpha1 Agent"


@pytest.fixture(scope="module")
def read_help():
    assert "CLOISTER_BIN" in os.environ, "Set CLOISTER_BIN to the folder that tests/cluster/build-binaries has filled."
    return facts.help_of(Path(os.environ["CLOISTER_BIN"], "cloister"))


@pytest.fixture(scope="module")
def source():
    return facts.read_source(REPO)


def test_commands_and_flags(read_help):
    assert breaches("commands", facts.of_commands(read_help)) == []


def test_fields_of_the_kinds():
    assert breaches("kinds", facts.of_kinds(facts.read_definitions(REPO))) == []


def test_chart_values():
    assert breaches("values", facts.of_values(facts.read_values_schema(REPO))) == []


def test_environment_variables(source):
    assert breaches("variables", facts.of_variables(source)) == []


def test_reasons(source):
    assert breaches("reasons", facts.of_reasons(source)) == []


def test_a_removed_command_or_flag_is_noticed(read_help):
    def with_less(words):
        return re.sub(r"^ +(suspend|--keep) .*\n", "", read_help(words), flags=re.MULTILINE)

    found = breaches("commands", facts.of_commands(with_less))

    assert {"gone: cloister suspend", "gone: cloister run > --keep"} <= set(found)


def test_a_field_that_is_removed_retyped_narrowed_or_made_required_is_noticed():
    definitions = facts.read_definitions(REPO)
    [agents] = [found for found in definitions if found["spec"]["names"]["kind"] == "Agent"]
    spec = agents["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["spec"]
    fields = spec["properties"]
    del fields["warmPool"]
    fields["image"]["type"] = "integer"
    fields["egress"]["properties"]["mode"]["enum"].remove("Audit")
    spec.setdefault("required", []).append("owner")

    assert {
        f"gone: {AGENT} > spec > warmPool",
        f"gone: {AGENT} > spec > image has the type string",
        f'gone: {AGENT} > spec > egress > mode can be "Audit"',
        f"new: {AGENT} > spec > owner is required",
    } <= set(breaches("kinds", facts.of_kinds(definitions)))


def test_a_removed_value_is_noticed_and_a_new_one_is_not():
    schema = facts.read_values_schema(REPO)
    del schema["properties"]["replicas"]
    schema["properties"]["extra"] = {"type": "object", "required": ["name"]}

    assert breaches("values", facts.of_values(schema)) == [
        "gone: values > replicas",
        "gone: values > replicas has the type integer",
    ]


def test_a_renamed_variable_or_reason_is_noticed(source):
    renamed = source.replace("CLOISTER_TURN", "CLOISTER_STEP").replace("VolumeLost", "VolumeGone")

    assert breaches("variables", facts.of_variables(renamed)) == ["gone: CLOISTER_TURN"]
    assert breaches("reasons", facts.of_reasons(renamed)) == ["gone: VolumeLost"]


def test_a_name_in_a_comment_or_a_test_does_not_count(tmp_path):
    file = tmp_path / "operator/any/src/lib.rs"
    file.parent.mkdir(parents=True)
    file.write_text('// "Said"\n#[cfg(test)]\nmod tests {\n    f("Tested");\n}\nfn f() { g("Used", Reason::Too) }\n')

    assert facts.of_reasons(facts.read_source(tmp_path)) == {"Used", "Too"}
