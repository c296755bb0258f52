"""What is missing or contradictory starts nothing, says how to mend it, and heals."""

import re
import shlex

from harness import hosts
from harness.commands import run
from harness.namespaces import allowing
from harness.waiting import eventually

CREATED = "pods,services,networkpolicies"


def assert_waits(namespace, sandbox, reason, *phrases):
    message = sandbox.wait_for("Ready", "False", reason)["message"]
    for phrase in phrases:
        assert phrase in message
    assert sandbox.wait_for_event(reason)["type"] == "Warning"
    assert sandbox.status()["phase"] == "Pending"
    assert namespace.items(CREATED) == []
    return message


def test_each_missing_piece_is_named_and_the_sandbox_runs_once_all_are_there(namespace, marker, tmp_path):
    sandbox = namespace.sandbox(command=["curl", "-fsS", f"https://api.example.com/{marker}"])
    assert_waits(namespace, sandbox, "AgentNotFound", "Agent/agent", f"kubectl -n {namespace.name} apply")
    assert sandbox.conditions()["Reconciling"] == "True"

    agent = namespace.agent(secrets=["API_TOKEN"], egress=allowing("api.example.com"))
    assert_waits(namespace, sandbox, "BindingNotFound", "spec.key: API_TOKEN")
    agent.wait_for("Ready", "False", "BindingNotFound")

    binding = namespace.bearer_binding()
    assert_waits(namespace, sandbox, "SecretNotFound", "Secret/api", "create secret generic api --from-file=token=")
    binding.wait_for("Ready", "False", "SecretNotFound")

    namespace.secret("api", other="key")
    message = assert_waits(namespace, sandbox, "SecretKeyNotFound", "Secret/api has no key token")

    (tmp_path / "token").write_text("sesame\n")
    remedy = re.search(r"kubectl .*", message)[0]
    run("sh", "-ec", remedy.replace("FILE", shlex.quote(str(tmp_path / "token"))))

    sandbox.wait_for_phase("Succeeded")
    assert hosts.received_header(marker, "Authorization") == ["Bearer sesame"]
    assert sandbox.conditions() == {"Ready": "True", "Fenced": "True", "SecretsResolved": "True"}
    for declaration in (agent, binding):
        declaration.wait_for("Ready")
        assert declaration.conditions() == {"Ready": "True"}


def test_of_two_bindings_with_one_key_neither_is_used(namespace, marker):
    def received():
        running.curl(f"https://api.example.com/{marker}")
        return hosts.received_header(marker, "Authorization")

    for name in ("one", "two"):
        namespace.secret(name, token=name)
    one = namespace.bearer_binding("one")
    namespace.agent(secrets=["API_TOKEN"], egress=allowing("api.example.com"))
    running = namespace.ready_sandbox("running")
    assert received() == ["Bearer one"]

    two = namespace.bearer_binding("two")
    assert "edit secretbinding two" in one.wait_for("Stalled", reason="Conflict")["message"]
    assert "edit secretbinding one" in two.wait_for("Stalled", reason="Conflict")["message"]
    eventually(lambda: received() == [], "neither to be injected")
    late = namespace.sandbox("late", command=["true"])
    late.wait_for("Stalled", reason="Conflict")
    assert len(namespace.items("pods")) == 1

    one.delete()
    eventually(lambda: received() == ["Bearer two"], "the other to be injected")
    late.wait_for_phase("Succeeded")
