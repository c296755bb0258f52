"""The API server stops, and the operator stops."""

import time

import pytest

from faults import churn, keys
from harness import devcluster, hosts, images, operator
from harness.commands import kubectl
from harness.waiting import eventually

pytestmark = [pytest.mark.serial, pytest.mark.full]

OUTAGE_SECONDS = 60


def test_a_minute_without_the_api_server_loses_no_request_and_no_call(stage):
    before = keys.digests()

    with stage.under_load():
        with devcluster.api_server_paused():
            end = time.monotonic() + OUTAGE_SECONDS
            assert not kubectl("get", "--raw=/readyz", "--request-timeout=2s", check=False).ok
            answered, known = stage.callers.answered, set(stage.callers.tokens)
            # The length of the fault, and no guess at how long something takes.
            time.sleep(max(end - time.monotonic(), 0))
            eventually(lambda: len(stage.callers.tokens - known) >= 2, "tokens to be renewed meanwhile")
            assert stage.callers.answered > answered
        stage.churn.wait_for_rounds(1)

    assert keys.digests() == before


def test_an_outage_of_both_replicas_loses_no_request_and_no_change(stage):
    before, namespace = keys.digests(), stage.namespaces[0]

    with stage.under_load(operator_may_be_away=True):
        with operator.stopped():
            job = churn.job(namespace, churn.new_job_name(), "cold")
            unseen = [
                namespace.apply(job),
                namespace.agent("late", image=images.BUSYBOX),
                namespace.bearer_binding("late", key="LATE"),
                namespace.access_policy("late"),
            ]
            for steady in stage.steady.values():
                steady.change_secret()
                steady.wait_for_tries("brokered")
                assert hosts.arrivals(steady.plain) == []
            # Flux would take an object with no status for a healthy one.
            assert [resource.status() for resource in unseen] == [{"observedGeneration": -1}] * 4
            eventually(lambda: stage.callers.unanswered, "the callers to notice, as they would in the other tests")

        for steady in stage.steady.values():
            steady.wait_for_changed_secret()
        unseen[0].wait_for_phase("Succeeded")
        churn.assert_ran_once(unseen[0].name)
        assert [resource.status()["observedGeneration"] for resource in unseen] == [1] * 4
        namespace.kubectl("delete", *map(str, unseen))

    assert keys.digests() == before
