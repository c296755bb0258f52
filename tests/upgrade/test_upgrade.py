"""What the release made and started still works under this checkout's operator."""

import os
import shutil
from pathlib import Path

import jwt
import pytest

from gate.client import signed
from harness import api, tokens
from harness.namespaces import allowing
from harness.orgs import can
from harness.resources import Resource
from harness.waiting import eventually
from lifecycle.pools import full_pool
from upgrade.world import HOSTS, JSON, SEALED_VALUE, deliver, replies, sent


def images(pod):
    return {container["image"] for container in pod["spec"].get("initContainers", []) + pod["spec"]["containers"]}


def life(pod):
    """What changes if a pod is replaced, or one of its containers is restarted."""
    containers = pod["status"].get("initContainerStatuses", []) + pod["status"]["containerStatuses"]
    return pod["metadata"]["uid"], pod["metadata"].get("deletionTimestamp"), [c["containerID"] for c in containers]


@pytest.fixture(params=["running", "pooled"])
def old_sandbox(request, project):
    return getattr(project, request.param)


def test_exec_and_files_reach_an_old_runner(world, old_sandbox):
    box = world.box(old_sandbox)

    result = box.exec("sh", "-c", "echo out; echo error >&2; exit 7")
    assert (result.status, result.stdout, result.stderr) == (7, "out\n", "error\n")
    assert box.tool("write_file", filePath="written", content="by the new operator").ok
    assert box.sh("cat written") == "by the new operator"


def test_a_changed_secret_reaches_an_old_broker(project, old_sandbox, marker):
    assert sent(old_sandbox, "PLAIN") not in (None, marker)

    project.namespace.secret("plain", token=marker)

    eventually(lambda: sent(old_sandbox, "PLAIN") == marker, "the new value to be sent")


def test_a_changed_rule_reaches_an_old_broker_whose_reports_are_heard(project):
    sandbox, url = project.running, "https://closed.example.com/"
    assert sandbox.http_status(url) == 200

    project.namespace.access_policy("closed", egress={"deny": allowing("closed.example.com")["allow"]})

    eventually(lambda: sandbox.http_status(url) == 403, "the guardrail to hold")
    assert "closed.example.com" in sandbox.wait_for_event("EgressRefused")["message"]


def test_an_old_broker_has_a_token_minted_and_reports_its_use(world, project):
    # This sandbox has not used the connection yet, so its broker has no token to reuse.
    sandbox, host = project.pooled, world.provider.host
    assert host not in str(sandbox.status())

    assert sandbox.curl(f"https://{host}/me").json() == {"sub": world.org.owner.user}

    eventually(lambda: host in str(sandbox.status()), "the use to be recorded")


def test_an_old_identity_token_verifies_with_the_published_keys(upgraded, placement):
    keys = jwt.PyJWKSet.from_dict(api.ANONYMOUS.get("/.well-known/jwks.json").body)
    token = upgraded.identity_tokens[placement]

    assert jwt.decode(token, keys[tokens.key_id(token)], ["RS256"], audience=f"https://{HOSTS['IDENTITY']}")


def test_a_suspended_sandbox_resumes_on_its_volume_and_does_not_run_again(world, project):
    sandbox = project.suspended
    assert sandbox.status()["phase"] == "Suspended"

    sandbox.patch(spec={"suspend": False})

    sandbox.wait_for("Ready", reason="Running", timeout=120)
    assert os.environ["CURRENT_IMAGE"] in images(sandbox.pod().get())
    assert world.box(sandbox).sh("cat runs") == "run\n"


def test_the_pool_serves_a_new_sandbox_with_the_stored_credentials(world, project):
    def settled_pool():
        [name] = full_pool(project.namespace, 1)
        pod = Resource(project.namespace.name, "pod", name).get()
        return os.environ["CURRENT_IMAGE"] in images(pod) and name

    warm = eventually(settled_pool, "the pool to follow the upgrade", timeout=180)
    sandbox = project.namespace.ready_sandbox("new", user=world.org.owner.user)

    assert sandbox.pod().name == warm
    assert sent(sandbox, "SEALED") == SEALED_VALUE
    assert sandbox.curl(f"https://{world.provider.host}/me").json() == {"sub": world.org.owner.user}


def test_old_tokens_keys_and_roles_count_and_what_was_revoked_or_spent_does_not(world):
    people, org = world.people, world.org

    assert can(people.member, org.path, "secrets:admin")
    assert not can(org.join(), org.path, "secrets:admin")
    assert api.login(people.member.user, people.member.key).get("/auth/me").ok
    assert people.service.get(f"{org.path}/members").ok
    assert people.system_admin.get("/auth/me").body["is_admin"]
    assert api.ANONYMOUS.get("/auth/bootstrap/status").body["completed"]
    people.revoked.get("/auth/me").refused(401)
    api.ANONYMOUS.post("/auth/verify", **people.spent_login).refused(401)


def test_an_old_invite_and_an_old_access_request_let_people_in(world):
    people, org = world.people, world.org
    api.try_login(*people.requester).refused(401)

    invited = api.login(api.new_email(), api.SshKey.generate(), invite_code=people.invite_code)
    assert org.owner.post(f"/admin/access-requests/{people.access_request}/approve").ok
    approved = eventually(lambda: api.login(*people.requester), "every replica to know the key")

    eventually(lambda: {invited.user, approved.user} <= org.roles().keys(), "both to be members")


@pytest.mark.parametrize("version", ["released", "current"])
def test_either_command_line_works_with_the_old_login(upgraded, project, version):
    program = Path(os.environ["RELEASE"], "bin/cloister") if version == "released" else Path(shutil.which("cloister"))
    place = ["--namespace", project.namespace.name]

    assert "running" in upgraded.laptop.run(program, "ls", *place).stdout
    assert upgraded.laptop.run(program, "exec", *place, "running", "--", "cat", "runs").stdout == "run\n"


def test_a_session_in_a_sandbox_keeps_its_turns_and_takes_another(world):
    served = world.sessions
    gate = served.deployed.client

    gate.post(served.session, {"message": "true"}, JSON | signed(sub="bob")).refused(404)
    assert gate.post(served.session, {"message": "cat note"}, JSON | signed()).ok

    assert replies(served, 2) == ["first\n", "kept\n"]


def test_a_gate_remembers_its_deliveries_and_who_started_a_session(world):
    gate, session = world.runtime.deployed.client, world.runtime.session

    assert eventually(lambda: deliver(gate, 2).body)["target"] == "/eve/v1/telegram"
    assert deliver(gate, 1).json()["code"] == "replayed"
    assert gate.post(session, {"message": "more"}, signed()).ok
    gate.post(session, {"message": "mine"}, signed(sub="bob")).refused(404)


# These two come last, when the operator has had the most time and cause to do harm.
def test_a_running_sandbox_keeps_its_pods_under_their_names(upgraded, placement, old_sandbox):
    old_sandbox.wait_for("Ready", reason="Running")
    runner, broker = old_sandbox.pod(), old_sandbox.broker_pod()

    assert (runner == broker) == (placement == "Sidecar")
    assert os.environ["RELEASED_IMAGE"] in images(broker.get())
    for pod in (runner, broker):
        assert life(pod.get()) == life(upgraded.pods[placement][pod.name])


def test_a_finished_sandbox_keeps_its_result_and_does_not_run_again(upgraded, placement, project):
    status = project.finished.status()

    assert (status["phase"], status["exitCode"]) == ("Failed", 3)
    assert life(project.finished.pod().get()) == life(upgraded.pods[placement][status["podName"]])
