"""Claims on a warm pool that race, or that were left half made."""

import json

from apiserver import kubelet
from harness import images
from harness.namespaces import manifest
from harness.resources import Resource
from harness.waiting import eventually
from lifecycle.pools import full_pool, owners, runners


def started_pool(namespace, size):
    started = set()

    def start_new_pods():
        for name in runners(namespace).keys() - started:
            kubelet.start(Resource(namespace.name, "pod", name))
            started.add(name)
        return len(started) >= size

    eventually(start_new_pods, f"{size} pods to start")
    # No pod was made only to be replaced.
    assert full_pool(namespace, size) == sorted(started)
    return sorted(started)


def test_a_claim_that_was_left_half_made_is_finished_or_undone(namespace):
    def first_write_of_a_claim(pod):
        owner = {"apiVersion": "cloister.dev/v1alpha1", "kind": "Sandbox", "name": sandbox.name}
        owners = [owner | {"uid": sandbox.get()["metadata"]["uid"]}]
        pod.patch(metadata={"ownerReferences": owners, "annotations": {"cloister.dev/user": None}})

    namespace.agent(image=images.BUSYBOX, warmPool={"size": 2}, secrets=["API_TOKEN"])
    namespace.bearer_binding()
    sandbox = namespace.sandbox()
    surplus, chosen = (Resource(namespace.name, "pod", name) for name in started_pool(namespace, 2))

    first_write_of_a_claim(chosen)
    namespace.secret("api", token="sesame")
    assert sandbox.wait_for_phase("Running")["podName"] == chosen.name

    first_write_of_a_claim(surplus)
    surplus.wait_until_gone()
    assert sandbox.status()["podUid"] == chosen.get()["metadata"]["uid"]


def test_fifty_claims_at_once_on_a_pool_of_ten(namespace):
    namespace.agent(image=images.BUSYBOX, warmPool={"size": 10}, secrets=["API_TOKEN"])
    namespace.bearer_binding()
    names = [f"claim-{number}" for number in range(50)]
    items = [manifest("Sandbox", name, agentRef={"name": "agent"}) for name in names]
    namespace.kubectl("create", "--filename=-", stdin=json.dumps({"apiVersion": "v1", "kind": "List", "items": items}))
    pool = started_pool(namespace, 10)
    assert runners(namespace).keys() == set(pool)

    # All have been waiting for this, and claim in the same instant.
    namespace.secret("api", token="sesame")

    def seats():
        found = {item["metadata"]["name"]: item["status"].get("podName") for item in namespace.items("sandboxes")}
        return all(found.values()) and found

    seated, pods = eventually(seats, "each to have a pod", 120), runners(namespace)
    claimed = {name: owners(pod) for name, pod in pods.items() if owners(pod) != [("Agent", "agent")]}
    assert claimed == {pod: [("Sandbox", name)] for name, pod in seated.items()}
    assert len(claimed) == 50
    assert set(pool) <= claimed.keys()
    assert len(pods) <= 60
    running = [item for item in namespace.items("sandboxes") if item["status"]["podName"] in pool]
    assert [item["status"]["podUid"] for item in running] == [
        pods[item["status"]["podName"]]["metadata"]["uid"] for item in running
    ]
