"""The record of webhooks, as a gate's questions change it."""

import hmac
import json

import pytest

from apiserver.gate import ROUTE, Gate
from gate.deployed import expose
from harness.resources import Resource
from harness.waiting import eventually

GITHUB = {"secret": "HOOK", "events": ["issues"]}


@pytest.fixture(scope="module")
def gate(new_module_namespace):
    namespace = new_module_namespace()
    expose(namespace, "HOOK", "sesame").wait_for("Ready")
    return Gate.of_new_agent(namespace, {"channels": [{"github": GITHUB}]})


def deliver(gate, names, holder=None, seconds=60):
    """Returns how the delivery was recorded, or the code of a refusal."""
    lease = {"lease": {"id": holder, "seconds": seconds}} if holder else {}
    answer = gate.client.post(ROUTE, ask="deliver", names=names, **lease)
    return answer.json() if answer.ok else answer.json()["code"]


def test_a_delivery_is_pending_until_its_gate_ends_it(gate, marker):
    names = [marker, f"{marker}-id"]
    assert deliver(gate, names, "first") == "leased"
    assert deliver(gate, names, "second") == deliver(gate, names) == "in_progress"
    assert deliver(gate, names, "first") == "leased"

    assert gate.client.post(ROUTE, ask="undeliver", names=names, lease={"id": "first", "seconds": 60}).ok
    assert deliver(gate, names, "second") == "leased"
    assert gate.client.post(ROUTE, ask="delivered", names=names).ok
    assert deliver(gate, names, "third") is deliver(gate, names) is False


def test_the_delivery_of_a_gate_that_died_or_never_got_the_answer_is_taken_over(gate, marker):
    assert deliver(gate, [marker], "gone", seconds=0) == "leased"
    eventually(lambda: deliver(gate, [marker], "next") == "leased", "the lease to lapse")

    assert gate.client.post(ROUTE, ask="undeliver", names=[marker], lease={"id": "gone", "seconds": 0}).ok
    assert deliver(gate, [marker], "third") == "in_progress"


def test_a_released_gate_records_and_takes_back_as_it_did(gate, marker):
    assert [deliver(gate, [marker]), deliver(gate, [marker]), deliver(gate, [marker], "new")] == [True, False, False]
    assert gate.client.post(ROUTE, ask="undeliver", names=[marker]).ok
    assert deliver(gate, [marker]) is True


@pytest.mark.parametrize("lease", [{"id": "first", "seconds": 60}, None])
def test_a_failed_delivery_cannot_be_shut_out_as_another_event(gate, marker, lease):
    def ask(kind, event, names=(marker,), **fields):
        return gate.client.post(ROUTE, ask=kind, names=names, event=event, **fields).json()

    assert ask("deliver", "issues", lease=lease)
    ask("undeliver", "issues", lease=lease)

    # A try that fails on its second name must not wipe the first one's record either.
    assert deliver(gate, [f"{marker}-used"]) is True
    assert ask("deliver", "issues", [marker, f"{marker}-used"], lease=lease) is False
    ask("deliver", "ping", unwanted=True)
    assert ask("deliver", "push", lease=lease) is False
    assert ask("deliver", "issues", lease=lease) == ("leased" if lease else True)


def test_a_dropped_github_delivery_comes_again_only_as_the_event_that_it_was(gate, tmp_path):
    body = json.dumps({"sender": {"id": 583231}})
    signature = {"X-Hub-Signature-256": "sha256=" + hmac.digest(b"sesame", body.encode(), "sha256").hex()}
    with gate.running(tmp_path) as client:

        def send(event):
            return client.post("/eve/v1/github", body, signature | {"X-GitHub-Event": event})

        assert send("star").body["ignored"]
        send("issues").refused(409)

        agent = Resource(gate.namespace.name, "agent", "agent")
        agent.patch(spec={"ingress": {"channels": [{"github": GITHUB | {"events": ["issues", "star"]}}]}})
        client.wait_for_generation(agent.get()["metadata"]["generation"])
        assert send("star").body["sessionId"]
        send("star").refused(409)
