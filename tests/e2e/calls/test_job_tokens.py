"""A sandbox calls the API through its broker, which holds the token."""

import json

import pytest

from harness import api
from harness.orgs import Org, bearer
from harness.signing import signed_by_operator
from harness.waiting import eventually

OF_A_MEMBER = ["jobs:read", "projects:read"]
PERMISSIONS = [*OF_A_MEMBER, "secrets:write"]


@pytest.fixture(scope="module")
def org(new_module_namespace):
    return Org(new_module_namespace)


@pytest.fixture(scope="module")
def project(org):
    org.project.agent(permissions=PERMISSIONS)
    return org.project


@pytest.fixture(scope="module")
def sandbox(project):
    return project.ready_sandbox()


def get(sandbox, target):
    script = f"""curl -sS --max-time 20 -w '\\n%{{http_code}}' "$CLOISTER_URL{target}" """
    text, _, status = sandbox.sh(script).stdout.rpartition("\n")
    return api.Response(int(status), text, {})


def held(sandbox):
    return sorted(get(sandbox, "/auth/me").body["permissions"])


def test_a_job_with_no_user_has_a_members_share_of_its_agents_permissions_in_its_project(org, sandbox):
    me, token = get(sandbox, "/auth/me").body, get(sandbox, "/auth/token/verify").body

    assert (me["type"], me["project_id"], sorted(me["permissions"])) == ("job", org.project.name, OF_A_MEMBER)
    assert (token["org_id"], token["job_id"]) == (org.name, sandbox.get()["metadata"]["uid"])
    assert token["exp"] - token["iat"] <= 24 * 3600
    assert get(sandbox, f"{org.project_path}/access/can?permission=jobs:read").body["allowed"]
    get(sandbox, f"{org.path}/members").refused(403)


def test_the_sandbox_has_only_a_placeholder(sandbox):
    environment = sandbox.exec("env").stdout

    assert "CLOISTER_TOKEN=cloister-placeholder-" in environment
    assert "eyJ" not in environment


def test_a_job_never_has_more_than_its_user_has_now(org, project):
    user = org.join().user
    sandbox = project.ready_sandbox("for-user", user=user)
    assert held(sandbox) == OF_A_MEMBER

    assert org.owner.post(f"{org.path}/members", email=user, role="admin").ok
    assert held(sandbox) == PERMISSIONS

    assert org.owner.delete(f"{org.path}/members/{user}").ok
    sandbox.wait_for("Stalled", reason="UserRemoved")

    # A user who never had a grant keeps the sandbox, and its token has no right.
    user = "stranger@example.com"
    sandbox = project.ready_sandbox("for-stranger", user=user)
    assert held(sandbox) == []
    refusal = get(sandbox, f"{org.project_path}/sandboxes")
    assert f"spec.permissions, and so does its user, {user}," in refusal.refused(403)


def test_a_job_cannot_make_itself_a_lasting_credential(org, project):
    project.agent("wide", permissions=["projects:admin", "projects:write", "projects:read", "jobs:read"])
    sandbox, key = project.ready_sandbox("wide", "wide", user=org.owner.user), api.SshKey.generate()
    assert "projects:admin" in held(sandbox)

    for target, body in (
        ("/auth/identities", {"public_key": key.public}),
        ("/auth/mint", {"email": org.owner.user, "project_id": project.name}),
    ):
        script = f'curl -sS -H "Content-Type: application/json" -d @- "$CLOISTER_URL{target}"'
        assert sandbox.sh(script, stdin=json.dumps(body)).json()["code"] == "forbidden"
    assert bearer(org.owner.post("/auth/mint", email=org.owner.user, project_id=project.name)).token


@pytest.mark.parametrize("end", ["finishes", "is replaced"])
def test_a_token_is_dead_once_its_sandbox(project, end):
    name = end.replace(" ", "-")
    sandbox = project.ready_sandbox(name, command=["sh", "-c", "until [ -e /tmp/done ]; do sleep 0.2; done"])
    # The broker never lets the token out, so this is a copy with the same claims.
    job = api.Client(signed_by_operator(get(sandbox, "/auth/token/verify").body))
    assert job.get("/auth/me").body["type"] == "job"

    if end == "finishes":
        sandbox.exec("touch", "/tmp/done", check=False)
        sandbox.wait_for_phase("Succeeded")
    else:
        sandbox.delete()
        project.sandbox(name)

    assert "expired" not in eventually(lambda: job.get("/auth/me").refused(401))
