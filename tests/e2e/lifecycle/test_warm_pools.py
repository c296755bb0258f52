"""Warm pods are fenced and hold nothing, serve one Sandbox each, and follow their Agent."""

from concurrent.futures import ThreadPoolExecutor

from calls.boxes import Box
from harness import api, hosts, images, operator, volumes, writes
from harness.namespaces import allowing
from harness.pods import Container
from harness.waiting import eventually
from lifecycle.pools import full_pool, owners

ALICE = "alice@example.com"
ALL_KINDS = "pods,services,networkpolicies,persistentvolumeclaims"


def test_a_warm_pod_has_nothing_until_it_is_claimed_and_serves_once(placed_namespace, marker):
    namespace = placed_namespace
    namespace.secret("api", token="of-alice")
    source, inject = {"secretKeyRef": {"name": "api", "key": "token"}}, [{"hosts": ["api.example.com"], "bearer": {}}]
    namespace.secret_binding("api", key="API_TOKEN", scope="User", user=ALICE, source=source, inject=inject, file={})
    workspace = volumes.for_workspace(namespace, 2)
    agent = namespace.agent(
        secrets=["API_TOKEN"], egress=allowing("*.example.com"), warmPool={"size": 1}, workspace=workspace
    )
    agent.wait_for("Warm")
    [warm] = full_pool(namespace, 1)
    fetch = ["curl", "--silent", "--fail", "--max-time", "2"]
    assert (
        not Container(namespace.name, warm, "runner").exec(*fetch, f"https://api.example.com/{marker}", check=False).ok
    )
    assert hosts.arrivals(marker) == []

    # Somebody who may enter any ordinary sandbox could otherwise leave something for this pod's next user.
    namespace.kubectl("create", "rolebinding", "editors", "--clusterrole=edit", "--user=bob", f"--user={ALICE}")
    assert "unclaimed" in namespace.kubectl(f"--as={ALICE}", "exec", warm, "--", "true", check=False).stderr

    script = f"{' '.join(fetch)} -m 20 https://api.example.com/{marker} >reply; echo $API_TOKEN; exec sleep inf"
    sandbox = namespace.ready_sandbox(user=ALICE, command=["sh", "-ec", script], egress=allowing("api.example.com"))
    assert sandbox.pod().name == warm
    assert sandbox.wait_for_log("API_TOKEN") == "/.cloister/secrets/API_TOKEN\n"
    assert hosts.received_header(marker, "Authorization") == ["Bearer of-alice"]
    assert sandbox.http_status("https://other.example.com/") != 200
    assert f'"sandbox":"{namespace.name}/{sandbox.name}"' in sandbox.broker_logs()
    assert namespace.kubectl(f"--as={ALICE}", "exec", warm, "--", "true", check=False).ok
    assert not namespace.kubectl("--as=bob", "exec", warm, "--", "true", check=False).ok

    full_pool(namespace, 1, without=[warm])
    agent.patch(spec={"warmPool": None})
    mine = {("Sandbox", sandbox.name)}
    eventually(lambda: {owner for item in namespace.items(ALL_KINDS) for owner in owners(item)} == mine, "no pool")

    sandbox.patch(spec={"suspend": True})
    sandbox.wait_for_phase("Suspended")
    sandbox.patch(spec={"suspend": False})
    sandbox.wait_for("Ready", reason="Running")
    sandbox.sh(f"test -s reply; curl --silent --fail https://api.example.com/{marker}")
    sandbox.delete()
    eventually(lambda: not namespace.items(ALL_KINDS), "nothing to be left")


def test_a_pool_follows_its_agent_and_then_rests(namespace):
    agent = namespace.agent(image=images.BUSYBOX, warmPool={"size": 2}, command=["sh", "-c", "echo $EDITION"])
    old = full_pool(namespace, 2)

    agent.patch(spec={"egress": allowing("api.example.com")})
    eventually(lambda: all("0.0.0.0/0" in str(item) for item in namespace.items("networkpolicies")), "the new rules")
    assert full_pool(namespace, 2) == old

    agent.patch(spec={"env": [{"name": "EDITION", "value": "second"}], "warmPool": {"size": 1}})
    new = full_pool(namespace, 1, without=old)
    agent.wait_for("Warm")
    eventually(lambda: len(namespace.items(ALL_KINDS)) == 2, "one pod and its policy to be left")
    with writes.counted(namespace.name) as count:
        writes.wait_for_lease_renewal()
        assert count() == 0

    sandbox = namespace.sandbox()
    assert [sandbox.wait_for_phase("Succeeded")["podName"]] == new
    assert sandbox.logs() == "second\n"


def test_a_call_that_comes_before_the_claim_is_served_by_the_warm_pod(namespace):
    namespace.agent(image=images.BUSYBOX, warmPool={"size": 1}, secrets=["API_TOKEN"])
    namespace.bearer_binding()
    (warm,) = full_pool(namespace, 1)
    box = Box.create(api.member(namespace), namespace)

    with ThreadPoolExecutor(1) as pool:
        call = pool.submit(box.sh, "sleep 1; hostname")
        eventually(lambda: any(box.name in line and '"exec"' in line for line in operator.logs(2000).splitlines()))
        # It has been waiting for this.
        namespace.secret("api", token="sesame")
        assert call.result() == f"{warm}\n"
