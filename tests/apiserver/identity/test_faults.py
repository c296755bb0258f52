"""One typo in a policy, or one project that leaves, locks nobody out and grants nothing new."""

import json

import pytest

from apiserver import release
from harness import api
from harness.api import SshKey
from harness.orgs import Org, can
from harness.resources import Resource
from harness.waiting import eventually


def binding(user, role, **more):
    return {"subject": {"type": "user", "id": user}, "roles": [role], **more}


def editor(namespace, *resources):
    """Runs kubectl as somebody who may patch only these, and has the API server try each write without making it."""
    rule = {"apiGroups": ["", "cloister.dev"], "resources": resources, "verbs": ["get", "patch"]}
    head = {"apiVersion": "rbac.authorization.k8s.io/v1", "metadata": {"name": "editor"}}
    namespace.apply(head | {"kind": "Role", "rules": [rule]})
    namespace.kubectl("create", "rolebinding", "editor", "--role=editor", "--user=editor")
    return lambda *args: namespace.kubectl(*args, "--as=editor", "--dry-run=server", check=False)


@pytest.mark.serial
def test_a_typo_keeps_what_held_applies_removals_and_adds_nothing(namespace):
    keys = {api.new_email(name): SshKey.generate() for name in ("owner", "leaver", "newcomer")}
    owner, leaver, newcomer = keys
    entries = {user: {"user": user, "role": "owner", "sshKeys": [key.public]} for user, key in keys.items()}
    policy = namespace.access_policy("team", members=[entries[owner], entries[leaver]])
    policy.wait_for("Ready")
    clients = {user: eventually(lambda user=user: api.login(user, keys[user])) for user in (owner, leaver)}
    path = f"/orgs/{namespace.name}"

    # No replica sees the valid version and then the faulty one, so only the policy itself can tell them.
    with release.stopped():
        policy.patch(spec={"members": [entries[owner], entries[newcomer]], "bindings": [binding(newcomer, "membr")]})

    message = policy.wait_for("Ready", "False")["message"]
    assert can(clients[owner], path, "orgs:admin")
    assert "role membr" in message
    assert "keeps what it granted" in message
    clients[leaver].get(f"{path}/members").refused(401)
    pointer = f"AccessPolicy/{namespace.name}/team has a fault"
    assert pointer in api.try_login(newcomer, keys[newcomer]).refused(401)
    assert "ask for an invite" in api.try_login(newcomer, SshKey.generate()).refused(401)

    policy.patch(spec={"bindings": None})
    eventually(lambda: can(api.login(newcomer, keys[newcomer]), path, "orgs:admin"), "the addition to hold")


def test_whoever_waits_for_a_grant_is_told_of_the_fault(org):
    user = org.join()
    assert "has a fault" not in user.get(f"/auth/invites/{org.name}").refused(403)

    org.home.access_policy("promotion", bindings=[binding(user.user, "admn")]).wait_for("Ready", "False")

    eventually(lambda: "promotion has a fault" in user.get(f"/auth/invites/{org.name}").refused(403), "the pointer")


def test_a_project_that_leaves_takes_only_its_own_bindings(new_namespace, root):
    org, user = Org(new_namespace), api.new_email()
    leaving = new_namespace({"cloister.dev/org": org.name})
    bindings = [binding(user, "runner", project=project.name) for project in (org.project, leaving)]
    role = {"name": "runner", "scope": "project", "permissions": ["jobs:write"]}
    policy = org.home.access_policy("projects", roles=[role], bindings=bindings)
    eventually(lambda: can(root, f"/projects/{leaving.name}", "jobs:write", principal_id=user))

    leaving.kubectl("label", "namespace", leaving.name, "cloister.dev/org-")

    eventually(lambda: leaving.name in policy.status()["conditions"][0]["message"], "the policy to be judged again")
    assert policy.conditions()["Ready"] == "True"
    assert can(root, org.project_path, "jobs:write", principal_id=user)
    eventually(lambda: not can(root, f"/projects/{leaving.name}", "jobs:write", principal_id=user))


def test_leaving_an_org_takes_what_joining_it_does(org, new_namespace):
    project = new_namespace({"cloister.dev/org": org.name})
    kubectl = editor(project, "namespaces")
    label = ["label", "--overwrite", "namespace", project.name]
    eventually(lambda: kubectl(*label, "team=shop").ok, "the right to label it")

    for change in ("cloister.dev/org-", "cloister.dev/org=", f"cloister.dev/org={project.name}"):
        assert "take a namespace out of that org" in kubectl(*label, change).stderr


def test_only_the_operator_says_what_a_policy_last_granted(namespace):
    namespace.access_policy("team").wait_for("Ready")
    kubectl = editor(namespace, "accesspolicies", "accesspolicies/status")
    patch = ["patch", "accesspolicy", "team", "--type=merge", "-p"]
    eventually(lambda: kubectl(*patch, json.dumps({"spec": {"members": []}})).ok, "the right to edit")

    forged = json.dumps({"status": {"lastValid": {"version": 1, "digests": "AAAAAAAAAAA="}}})
    assert "only Cloister's operator" in kubectl(*patch, forged, "--subresource=status").stderr


def test_a_base_role_is_bound_by_kubectl_by_the_api_and_by_a_file(org, root):
    admin, (declared, bound, synced) = org.join("admin"), (api.new_email() for _ in range(3))

    def file(role):
        return {"version": 2, "access": {"bindings": [binding(synced, role, project_id=org.project.name)]}}

    org.home.access_policy("base", bindings=[binding(declared, "member", project=org.project.name)])
    assert org.bind(admin, "member", bound, project_id=org.project.name).body
    assert admin.post(f"{org.path}/access/sync", file=file("member")).body

    for user in (declared, bound, synced):
        eventually(lambda user=user: can(root, org.project_path, "jobs:write", principal_id=user))
        assert not can(root, org.path, "jobs:write", principal_id=user)
    assert "orgs:admin" in org.bind(admin, "owner", admin.user).refused(403)
    assert org.bind(org.owner, "owner", bound).ok
    assert Resource(org.name, "accesspolicy", "cloister-access").wait_for("Ready")
