"""The Secrets that hold the keys are damaged and deleted, and replicas start meanwhile."""

import base64

import pytest

from credentials.parts import MASTER_KEY, SYSTEM
from faults import keys, replicas
from harness import devcluster
from harness.operator import KEY_RING
from harness.pods import container_status
from harness.waiting import eventually

pytestmark = [pytest.mark.serial, pytest.mark.full]

DAMAGE = base64.b64encode(b"cut short").decode()


def warnings():
    selector = "--field-selector=type=Warning,involvedObject.kind=Secret"
    events = SYSTEM.kubectl("get", "events", selector, "--output=json").json()["items"]
    return {(event["metadata"]["uid"], event["reason"]) for event in events}


def test_a_rolling_upgrade_drops_no_call_though_the_keys_are_damaged(stage):
    before, old, earlier = keys.digests(), replicas.names(), warnings()

    with stage.under_load(), keys.backed_up():
        KEY_RING.patch(data={"keyring.json": DAMAGE})
        MASTER_KEY.patch(data={"key": DAMAGE})
        damaged = keys.digests()
        reasons = {"KeyRingUnreadable", "MasterKeyUnreadable"}
        eventually(lambda: reasons <= {reason for _, reason in warnings() - earlier}, "the damage to be reported")
        stage.change_secrets()

        replicas.upgrade()

        assert old.isdisjoint(replicas.names())
        assert replicas.leader().name not in old
        stage.change_secrets()
        stage.churn.wait_for_rounds(0)
        assert keys.digests() == damaged != before

    assert keys.digests() == before


def test_deleted_keys_come_back_as_they_were_though_the_leader_restarts_first(stage):
    before, leader = keys.digests(), replicas.leader()
    container = container_status(leader, "operator")

    with keys.backed_up(), stage.under_load(operator_may_be_away=True):
        # Or it would put them back before it is killed.
        devcluster.signal(container, "SIGSTOP")
        try:
            SYSTEM.kubectl("delete", "--wait=false", *map(str, keys.ALL))
        finally:
            devcluster.signal(container, "SIGKILL")

        replicas.wait_for_restart(leader, container)
        eventually(lambda: keys.digests().keys() == before.keys(), "the Secrets to be back")
        assert keys.digests() == before
