"""The chart's `logLevel`."""

import json

from apiserver import gate, kubelet, release
from apiserver.identity.test_audit import has_line
from harness import api, operator
from harness.commands import helm
from harness.waiting import eventually


def lines():
    # The operator may be in the middle of the last one.
    return [json.loads(line) for line in release.logs().split("\n")[:-1]]


def logged_about(namespace):
    fields = [line["fields"] for line in lines() if line["level"] == "INFO"]
    return {(each["message"], each.get("kind")) for each in fields if each.get("namespace") == namespace.name}


def run_and_suspend(namespace):
    """Makes the operator create, apply, delete and write a status. Returns the broker's and the gate's containers."""
    namespace.agent(command=["cat"], ingress=gate.INGRESS)
    sandbox = kubelet.ready(namespace.sandbox())
    [broker] = [each for each in sandbox.pod().get()["spec"]["initContainers"] if each["name"] == "broker"]
    sandbox.patch(spec={"suspend": True})
    sandbox.wait_for_phase("Suspended")
    return [broker, *gate.template_of(namespace, "agent-gate")["spec"]["containers"]]


def levels(containers):
    return [{each["name"]: each.get("value") for each in one["env"]}.get("CLOISTER_LOG_LEVEL") for one in containers]


def test_the_default_has_a_line_for_each_thing_that_the_controller_does(namespace):
    containers = run_and_suspend(namespace)

    expected = {("create", "Pod"), ("apply", "Deployment"), ("delete", "Pod")}
    expected |= {("update status", "Sandbox"), ("update status", "Agent")}
    eventually(lambda: expected <= logged_about(namespace), "a line for each")
    assert levels(containers) == [None, None]


def test_warn_keeps_only_warnings_and_audit_lines_and_reaches_brokers_and_gates(namespace):
    with release.upgraded(logLevel="warn"):
        containers = run_and_suspend(namespace)

        assert has_line(api.Client("not-a-token").get("/auth/me"), audit="login", allowed=False)
        assert {line["target"] for line in lines() if line["level"] not in ("WARN", "ERROR")} == {"audit"}
        assert levels(containers) == ["warn", "warn"]


def test_the_chart_refuses_an_unknown_level():
    def render(level):
        return helm("template", "cloister", operator.CHART, f"--set=logLevel={level}", check=False)

    refusal = render("verbose")

    assert not refusal.ok
    assert "logLevel" in refusal.stderr
    assert render("debug").ok
