"""Who may use which sandbox."""

import json

import pytest

from calls.boxes import Box
from harness import api, operator
from harness.waiting import eventually

READS = [("GET", ""), ("GET", "/logs"), ("POST", "/wait")]
WRITES = [
    ("DELETE", ""),
    *(("GET", f"/{route}") for route in ("attach", "tree", "file")),
    ("PUT", "/file?path=x"),
    *(("POST", f"/{route}") for route in ("suspend", "resume", "exec", "turn", "tree", "mcp")),
    *(("POST", f"/tools/{tool}") for tool in ("bash", "read_file", "write_file", "glob", "grep")),
]


def assert_refused(box, routes, cause):
    for method, route in routes:
        command = ["true"] if route == "/exec" else "true"
        fields = {"until": "ready", "command": command, "path": "x", "filePath": "x", "content": "", "pattern": "x"}
        assert cause in box.client.request(method, box.path + route, prompt="x", **fields).refused(403), route


def listed(box):
    return box.name in [one["name"] for one in box.client.get(box.path.rpartition("/")[0]).data]


@pytest.fixture(scope="module")
def org(new_module_namespace):
    return new_module_namespace()


@pytest.fixture(scope="module")
def project(new_module_namespace, org):
    namespace = new_module_namespace({"cloister.dev/org": org.name})
    namespace.agent()
    return namespace


@pytest.fixture(scope="module")
def private(org, project):
    return Box.create(api.member(org), project)


@pytest.fixture(scope="module")
def shared(project):
    """Made by somebody for whom only the project vouches."""
    return Box.create(api.member(project), project)


def test_a_sandbox_runs_for_its_maker_only_if_the_org_vouches_for_them(private, shared):
    assert private.resource.get()["spec"]["user"] == private.client.user
    assert "user" not in shared.resource.get()["spec"]


def test_a_users_sandbox_is_closed_to_members_and_to_the_projects_admin(org, project, private, shared):
    for other in (api.member(org), api.member(project, "admin")):
        assert_refused(private.seen_by(other), READS + WRITES, "jobs:admin")
        assert not listed(private.seen_by(other))
        assert shared.seen_by(other).exec("true").ok
    for allowed in (private, private.seen_by(api.member(org, "admin"))):
        assert allowed.exec("true").ok
        assert listed(allowed)


def test_a_key_that_a_project_lists_under_a_users_name_is_not_that_user(project, private, shared):
    key = api.SshKey.generate()
    project.access_policy("alias", members=[{"user": private.client.user, "role": "admin", "sshKeys": [key.public]}])
    namesake = eventually(lambda: api.login(private.client.user, key))
    assert shared.seen_by(namesake).exec("true").ok
    assert_refused(private.seen_by(namesake), READS + WRITES, "trusts")


def test_jobs_read_only_looks_and_no_permission_does_nothing(project, shared):
    reader = shared.seen_by(api.service_account(project, "reader"))
    assert_refused(reader, READS + WRITES, "jobs:")
    project.access_policy(
        "readers",
        roles=[{"name": "reader", "scope": "project", "permissions": ["jobs:read"]}],
        bindings=[{"subject": {"type": "user", "id": reader.client.user}, "roles": ["reader"]}],
    )
    eventually(lambda: reader.post("wait", until="ready").body["reached"])
    assert_refused(reader, WRITES, "jobs:write")
    reader.client.post(f"/projects/{project.name}/sandboxes", agent="agent").refused(403)


def test_a_runtime_drives_its_own_agents_sandboxes_and_nothing_else(org, project, private, shared):
    runtime = api.service_account(project, "cloister-runtime-agent")
    assert shared.seen_by(runtime).exec("true").ok
    assert_refused(private.seen_by(runtime), READS + WRITES, "have no user")
    runtime.get(f"/projects/{project.name}/members").refused(403)
    made = Box.create(runtime, project)
    assert "user" not in made.resource.get()["spec"]
    assert runtime.delete(made.path).ok

    other = api.service_account(project, "cloister-runtime-other")
    assert_refused(shared.seen_by(other), READS + WRITES, "Agent/other")
    other.post(f"/projects/{project.name}/sandboxes", agent="agent").refused(403)
    assert not listed(shared.seen_by(other))
    assert_refused(shared.seen_by(api.service_account(org, "cloister-runtime-agent")), READS + WRITES, "jobs:")


def test_a_call_is_audited_without_its_arguments(shared, marker):
    body = json.dumps({"command": ["echo", "sesame"], "env": {"A": "sesame"}, "stdin": "sesame"}).encode()
    assert shared.client.send("POST", f"{shared.path}/exec", body, {"X-Correlation-Id": marker}).ok

    def lines():
        found = "\n".join(line for line in operator.logs(tail=2000).splitlines() if marker in line)
        return '"exit"' in found and found

    logged = eventually(lines)
    assert all(word in logged for word in (shared.client.user, shared.name, '"exec"', '"echo"'))
    assert "sesame" not in logged
