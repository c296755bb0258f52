"""Flux's kstatus library and the health check for Argo CD, on objects whose pods a real node runs or cannot take."""

from gitops.health import FAILED, UNDER_WAY, WELL, assert_judged, verdicts
from gitops.parts import by_flux, documents, send
from harness import images, operator
from harness.commands import helm
from harness.namespaces import allowing


def test_a_sandbox_that_cannot_start_and_those_that_have_finished(namespace):
    namespace.agent(image=images.BUSYBOX)
    namespace.agent("homeless", image=images.BUSYBOX, nodeSelector={"no": "node"})
    outcomes = [
        (namespace.sandbox("pending", "homeless"), UNDER_WAY, "Unschedulable"),
        (namespace.sandbox("good", command=["true"]), WELL, "Succeeded"),
        (namespace.sandbox("bad", command=["false"]), FAILED, "Failed"),
    ]

    for sandbox, expected, reason in outcomes:
        assert_judged(sandbox, expected, reason)
        # An edit in Git must not leave it in progress for ever.
        sandbox.patch(spec={"egress": allowing("api.example.com")})
        assert_judged(sandbox, expected, reason)


def test_an_agent_is_under_way_until_its_gate_runs(namespace):
    agent = namespace.agent(ingress={}, nodeSelector={"no": "node"})
    agent.wait_for("Ready", "False")
    assert verdicts(agent.get()) == UNDER_WAY

    agent.patch(spec={"nodeSelector": None})

    assert_judged(agent, WELL, agent.wait_for("Ready")["reason"])


def test_every_object_of_the_release_is_current():
    declared = documents(helm("get", "manifest", "cloister", "--namespace", operator.NAMESPACE).stdout)

    live = send("get", declared, "--output=json").json()["items"]

    assert [by_flux(item)["status"] for item in live] == ["Current"] * len(declared)
