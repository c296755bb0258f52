"""From `cloister init` to a finished turn, and what `cloister doctor` makes of sound and unsound Agents."""

import pytest
import yaml

from cli.machines import Machine
from coding_agents.programs import CLAUDE, CODEX, GEMINI, ZAI, last_request
from harness import hosts, images
from harness.pods import Sandbox


@pytest.fixture
def machine(tmp_path, namespace):
    machine = Machine(tmp_path, {})
    machine.use_kubeconfig(namespace.name)
    return machine


def amiss(report):
    return {(found["check"], found["outcome"]) for found in report["data"] if found["outcome"] != "pass"}


@pytest.mark.parametrize(
    "program",
    [CLAUDE, pytest.param(CODEX, marks=pytest.mark.full), pytest.param(GEMINI, marks=pytest.mark.full)],
    ids=lambda program: program.name,
)
def test_the_starter_runs_cannot_push_and_passes_the_doctor(machine, namespace, program, marker):
    repository = hosts.put_repo(f"acme/{marker}", "sesame")
    flags = ["--harness", program.name, "--image", images.HARNESSES, "--base-url", program.base_url]
    machine.run("init", *flags, "--git", repository, "--private")
    namespace.secret("coder-model", key=program.real_key)
    namespace.secret("coder-git", key="sesame")
    first = yaml.safe_load((machine.home / ".cloister/sandbox.yaml").read_text())
    first["spec"]["prompt"] += f" {marker}\n{program.run('cat README.md; git push origin HEAD:topic 2>&1; true')}"

    namespace.kubectl("apply", "--filename", machine.home / ".cloister/agent.yaml")
    applied = namespace.apply(first)

    Sandbox(namespace.name, applied.kind, applied.name).wait_for_phase("Succeeded", timeout=180)
    assert "A private repository." in last_request(marker)
    assert "HTTP 403" in last_request(marker)
    assert not [arrival for arrival in hosts.arrivals(marker) if arrival["target"].endswith("/git-receive-pack")]
    assert amiss(machine.json("doctor", "--strict")) == set()


def test_each_starter_is_accepted_for_its_vendors_api(machine, namespace):
    for program in (CLAUDE, ZAI, CODEX, GEMINI):
        machine.run("init", program.name, "--name", program.name, "--harness", program.name)
        namespace.secret(f"{program.name}-model", key="unused")
        namespace.kubectl("apply", "--filename", machine.home / program.name / "agent.yaml")
        namespace.kubectl("apply", "--dry-run=server", "--filename", machine.home / program.name / "sandbox.yaml")
    namespace.kubectl("wait", "agents.cloister.dev", "--all", "--for=condition=Ready")

    assert amiss(machine.json("doctor")) == {("fence", "warn")}
    assert not machine.json("doctor", "--strict", status=1)["ready"]


def test_init_replaces_nothing_and_refuses_odd_values(machine):
    mine = machine.write(".cloister/sandbox.yaml", "mine")

    assert "exists" in machine.error("init")
    assert "--name" in machine.error("init", "new", "--name", "a\nkind: Pod")
    assert "wildcard" in machine.error("init", "new", "--git", "https://*.example.com/a.git")
    assert "sesame" not in machine.error("init", "new", "--git", "https://me:sesame@git.example.com/a.git")

    assert list(mine.parent.iterdir()) == [mine]
    assert mine.read_text() == "mine"
    assert not (machine.home / "new").exists()


def test_the_doctor_names_every_fault_and_quotes_no_credential(machine, namespace):
    token = "ghp_" + "0" * 36
    namespace.secret("keys", key="sesame")
    source = {"secretKeyRef": {"name": "keys", "key": "key"}}
    inject = [{"hosts": ["*.v6.example.com"], "bearer": {}}]
    namespace.secret_binding("model", key=CLAUDE.key, source=source, inject=inject, exposeTo=["Sandbox"])
    namespace.agent(
        image="coder:latest",
        harness={"name": "claude", "baseUrl": CLAUDE.base_url},
        workspace={"git": {"url": "https://git.example.com/acme/shop.git"}},
        env=[{"name": "GH", "value": token}],
        secrets=["MISSING"],
        permissions=["jobs:write"],
        egress={"allow": [{"host": "*"}], "deny": [{"host": "git.example.com"}]},
    ).wait_for("Ready", "False")

    report = machine.json("doctor", "agent", status=1)

    failures = ["ready", "written-secrets", "exposure", "egress", "harness", "checkout"]
    warnings = ["fence", "credential-scope", "job-token", "image", "resources"]
    assert amiss(report) == {(check, "fail") for check in failures} | {(check, "warn") for check in warnings}
    assert token not in str(report)


def test_a_check_that_cannot_be_made_is_no_pass(machine, namespace):
    assert machine.json("doctor")["ready"]
    namespace.kubectl("create", "role", "reader", "--verb=list", "--resource=agents.cloister.dev")
    namespace.kubectl("create", "rolebinding", "reader", "--role=reader", "--user=reader")
    machine.use_kubeconfig(namespace.name, "reader")

    assert ("admission", "unknown") in amiss(machine.json("doctor", status=1))
