"""The leader is killed between two writes, and the next one finishes its work."""

import pytest

from credentials.parts import MASTER_KEY
from faults import churn, holds, keys, replicas
from faults.steady import token_in
from harness import hosts, tokens
from harness.operator import KEY_RING
from harness.resources import Resource
from harness.waiting import eventually

pytestmark = [pytest.mark.serial, pytest.mark.full]


def test_killed_in_mid_rotation(stage):
    early, late = (steady.sealed for steady in stage.steady.values())
    old_master_key, published = keys.sealed_under(late), stage.callers.published_keys().keys()
    old_signer = signer(stage)
    leader = replicas.leader()

    with stage.under_load(operator_may_be_away=True):
        with holds.held(KEY_RING), holds.held(late):
            keys.ask_for_rotation(KEY_RING, "graceful")
            keys.ask_for_rotation(MASTER_KEY, "emergency")
            holds.wait_until_refused(leader, KEY_RING.name)
            holds.wait_until_refused(leader, late.name)
            eventually(lambda: keys.sealed_under(early) != old_master_key, "one value to be sealed again")
            new_master_key = keys.sealed_under(early)
            assert (keys.sealed_under(late), keys.pending_rotation(MASTER_KEY)) == (old_master_key, "emergency-retire")

            replicas.lose(leader)

        eventually(lambda: not any(map(keys.pending_rotation, (KEY_RING, MASTER_KEY))), "both rotations to end", 120)
        eventually(lambda: signer(stage) != old_signer, "the next key to sign")

    assert replicas.leader() != leader
    # Each happened once: a second rotation would have made a further key.
    assert [keys.sealed_under(early), keys.sealed_under(late)] == [new_master_key] * 2
    assert set(MASTER_KEY.get()["data"]) == {"version", "key"}
    assert signer(stage) in published
    now_published = stage.callers.published_keys().keys()
    assert (published <= now_published, len(now_published)) == (True, len(published) + 1)


def signer(stage):
    return tokens.key_id(token_in(hosts.arrivals(stage.steady["Sidecar"].plain)[-1]))


def test_killed_in_mid_claim(stage):
    leader, claims = replicas.leader(), {}
    for namespace in stage.namespaces:
        Resource(namespace.name, "agent", "warm").wait_for("Warm")
        job = churn.job(namespace, churn.new_job_name(), "warm")
        job["metadata"]["labels"] = {holds.MARK: "true"}
        sandbox = namespace.apply(job)
        holds.wait_until_refused(leader, sandbox.name)
        [claims[sandbox]] = pods_of(namespace, sandbox)
        assert "podName" not in sandbox.status()
        assert hosts.arrivals(sandbox.name) == []

    with stage.under_load(operator_may_be_away=True):
        replicas.lose(leader)

        for sandbox in claims:
            holds.release(sandbox)
        for sandbox, pod in claims.items():
            assert "-warm-" in pod
            assert sandbox.wait_for_phase("Succeeded", 120)["podName"] == pod
            churn.assert_ran_once(sandbox.name)
            sandbox.delete()

    assert replicas.leader() != leader


def pods_of(namespace, sandbox):
    selector = f"--selector=cloister.dev/sandbox={sandbox.name},cloister.dev/component!=broker"
    return namespace.kubectl("get", "pods", selector, "--output=jsonpath={.items[*].metadata.name}").stdout.split()
