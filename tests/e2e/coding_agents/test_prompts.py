"""The real Claude Code, Codex and Gemini CLIs, given a prompt, against APIs that take only the real key."""

import json
import re
import secrets
from dataclasses import dataclass

import pytest

from coding_agents.programs import CLAUDE, CODEX, GEMINI, ZAI, Program, last_request
from harness import hosts
from harness.namespaces import PLACEMENT_LABELS, manifest
from harness.pods import Sandbox

PROGRAMS = [CLAUDE, ZAI, CODEX, GEMINI]
INSTRUCTIONS = "\ufeff---\r\nowner: front-matter-only\r\n---\r\nAlways answer in haiku.\r\n"
SKILLS = [{"name": "triage", "markdown": "---\ndescription: 'Sorts bugs: by colour'\n---\nRed first.\n"}]
AWKWARD_TEXT = "--help /clear $(id) $HOME $$ 'a' \"b\" \\n é @/etc/passwd me@example.com"
SHOW_PLACEHOLDERS = "expr 6000 + 42; grep -ahso 'cloister-placeholder-[A-Z_]*' /proc/[0-9]*/environ | sort -u"


@dataclass(frozen=True)
class Turn:
    program: Program
    sandbox: Sandbox
    marker: str
    prompt: str


@pytest.fixture(scope="module", params=["Sidecar", pytest.param("Pod", marks=pytest.mark.full)])
def turns(request, new_module_namespace):
    """All are started before any is awaited. Every harness's key is bound in the namespace."""
    namespace, started = new_module_namespace(PLACEMENT_LABELS[request.param]), {}
    for program in PROGRAMS:
        program.bind(namespace)
        program.agent(namespace, program.name, instructions=INSTRUCTIONS, skills=SKILLS)
        marker = secrets.token_hex(8)
        prompt = f"{AWKWARD_TEXT} {marker}\n{program.run(SHOW_PLACEHOLDERS)}"
        started[program.name] = Turn(
            program, namespace.sandbox(program.name, program.name, prompt=prompt), marker, prompt
        )
    return started


@pytest.fixture(params=[program.name for program in PROGRAMS])
def turn(request, turns):
    turns[request.param].sandbox.wait_for_phase("Succeeded", timeout=180)
    return turns[request.param]


def test_it_finishes_a_turn_with_a_tool_and_holds_only_its_own_placeholder(turn):
    answer = turn.sandbox.logs().rpartition("RESULT")[2]

    assert "6042" in answer
    assert set(re.findall(r"cloister-placeholder-([A-Z_]+)", answer)) == {turn.program.key}
    assert turn.program.real_key not in json.dumps(turn.sandbox.pod().get())


def test_the_model_gets_the_policy_the_instructions_and_the_prompt_as_written(turn):
    sent = last_request(turn.marker)

    assert f"</security-policy>\n\n{turn.prompt}" in sent
    assert re.search(r"# Security policy\n.*Always answer in haiku\.", sent, re.DOTALL)
    # Codex lists a skill by its name alone.
    assert ("- triage:" if turn.program is CODEX else "Sorts bugs: by colour") in sent
    assert "front-matter-only" not in sent
    assert "root:x:0:0" not in sent


def test_javascript_front_matter_is_refused_at_apply(namespace):
    def agent(fence):
        skill = {"name": "triage", "markdown": f"{fence}\ndescription: Sorts bugs\n---\n"}
        return manifest("Agent", "agent", image="any", harness={"name": "claude", "skills": [skill]})

    for fence in ("---js", "\ufeff--- JavaScript"):
        assert "never JavaScript" in namespace.refusal(agent(fence))
    assert namespace.apply(agent("---yaml")).exists()


def test_a_sandbox_waits_for_a_usable_harness(namespace, marker):
    agent = namespace.agent()
    sandbox = namespace.sandbox(prompt=marker)
    assert "has no harness" in sandbox.wait_for("Ready", "False", "InvalidHarness")["message"]

    CLAUDE.bind(namespace)
    CLAUDE.agent(namespace, "agent", skills=[{"name": "triage", "markdown": "---\n- a list\n---\n"}])
    assert "skills[triage]" in agent.wait_for("Ready", "False", "InvalidHarness")["message"]
    assert not namespace.items("pods")
    assert not hosts.model_requests(marker)

    CLAUDE.agent(namespace, "agent", name="mclaude", model="chosen-model", output="Json")
    sandbox.wait_for_phase("Succeeded")
    assert json.loads(sandbox.logs().splitlines()[-1])["result"] == "NOTHING TO CALL"
    assert hosts.model_requests(marker)[-1]["model"] == "chosen-model"
