"""An event wakes only the Sandboxes that depend on it."""

import itertools
import re

from apiserver import kubelet, release
from harness import kube
from harness.namespaces import allowing
from harness.waiting import eventually

BYSTANDERS = 10


def reconciles():
    counts = re.findall(r'^cloister_reconciliations_total{kind="Sandbox".*} (\d+)$', release.metrics(), re.MULTILINE)
    assert counts
    return sum(map(int, counts))


def test_an_agents_status_or_another_agents_spec_reconciles_no_sandbox(namespace):
    agent, other = namespace.agent(), namespace.agent("other")
    for sandbox in [namespace.sandbox(f"bystander-{number}") for number in range(BYSTANDERS)]:
        kubelet.pod_of(sandbox)
    last_in_queue, numbers = namespace.sandbox("last", agent="absent"), itertools.count(1)

    def reconciles_for(change):
        before = reconciles()
        change()
        # Whatever the change woke was queued before this.
        last_in_queue.patch(spec={"ttl": f"{next(numbers)}h"})
        last_in_queue.wait_for("Ready", "False", "AgentNotFound")
        return reconciles() - before

    def write_status():
        kube.request("PATCH", f"{agent.path}/status", {"status": {"conditions": None}})
        agent.wait_for("Ready")

    def change_other():
        other.patch(spec={"egress": allowing(f"host-{next(numbers)}.example.com")})
        other.wait_for("Ready")

    # The counter also sees what earlier tests left. A change that woke the bystanders would do so in every round.
    for change in (write_status, change_other):
        eventually(lambda change=change: reconciles_for(change) < BYSTANDERS // 2, f"{change.__name__} to wake none")

    before = reconciles()
    agent.patch(spec={"image": "registry.example.com/another"})
    eventually(lambda: reconciles() - before >= BYSTANDERS, "their own Agent's change to wake them")
