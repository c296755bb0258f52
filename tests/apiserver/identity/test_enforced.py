"""Each permission that the manual calls enforced is needed for something, and enough for it."""

import re

import pytest

from harness import api, operator
from harness.api import SshKey
from harness.commands import REPO
from harness.namespaces import Namespace
from harness.orgs import new_name
from harness.waiting import eventually

SECTION = (REPO / "docs/access.md").read_text().partition("## What Cloister enforces")[2].partition("\n## ")[0]
ENFORCED = re.findall(r"^\| `([a-z_:]+)` \|", SECTION, re.MULTILINE)
# Each has a request, and the other permissions that the request takes.
USES = {
    "orgs:members:read": ("GET", "{org}/members", {}, []),
    "orgs:write": ("POST", "{org}/access/groups", {"slug": "team"}, []),
    "orgs:invite": ("GET", "/auth/invites/{name}", {}, []),
    "orgs:admin": ("GET", "{org}/access/can", {"permission": "jobs:read", "principal_id": "somebody"}, []),
    "projects:read": ("GET", "{project}/members", {}, []),
    "projects:admin": ("POST", "{project}/access/groups", {"slug": "team"}, []),
    "secrets:read": ("GET", "{project}/secrets", {}, []),
    "secrets:write": ("POST", "{project}/secrets", {"key": "TOKEN", "value": "value"}, []),
    "secrets:admin": ("GET", "/users/somebody/secrets", {"org_id": "{name}"}, []),
    "jobs:read": ("GET", "{project}/sandboxes", {}, []),
    "jobs:write": ("POST", "{project}/sandboxes", {"agent": "agent", "idle": True}, []),
    "jobs:admin": ("GET", "{project}/sandboxes/anothers", {}, ["jobs:read"]),
    "system:read": ("GET", "/auth/keys", {}, []),
    "system:admin": ("GET", "/system/secrets", {}, []),
}


def catalogue(root):
    return [entry["permission"] for entry in root.get("/auth/permissions").data]


@pytest.fixture(scope="module")
def holders(org, root):
    """For each permission, somebody who has just that, and somebody who has all the others of its five groups."""
    org.project.agent()
    org.project.sandbox("anothers", user="somebody", suspend=True)
    everything = [name for name in catalogue(root) if name.split(":")[0] in {name.split(":")[0] for name in USES}]
    key, users, spec = SshKey.generate(), {}, {"members": [], "roles": [], "bindings": []}
    for permission, (*_, others) in USES.items():
        # Either of these lets its holder ask about others.
        alike = ["projects:admin"] if permission == "orgs:admin" else []
        lacking = [name for name in everything if name not in (permission, *alike)]
        for has, permissions in ((True, [permission, *others]), (False, lacking)):
            name = users[permission, has] = new_name()
            spec["members"].append({"user": name, "sshKeys": [key.public]})
            spec["roles"].append({"name": name, "scope": "org", "permissions": permissions})
            spec["bindings"].append({"subject": {"type": "user", "id": name}, "roles": [name]})
    policy = Namespace(operator.NAMESPACE).access_policy(new_name(), **spec)
    try:
        policy.wait_for("Ready")
        yield lambda permission, has: eventually(lambda: api.login(users[permission, has], key))
    finally:
        policy.delete()


def test_the_manual_accounts_for_every_permission_of_its_groups(root):
    assert sorted(ENFORCED) == sorted(USES)
    groups = {name.split(":")[0] for name in ENFORCED}
    assert [name for name in catalogue(root) if name.split(":")[0] in groups and f"`{name}`" not in SECTION] == []


@pytest.mark.parametrize("permission", USES)
def test_a_request_is_refused_without_its_permission_and_passes_with_it(org, holders, permission):
    method, path, fields, _ = USES[permission]
    path = path.format(name=org.name, org=org.path, project=org.project_path)
    fields = {name: org.name if value == "{name}" else value for name, value in fields.items()}

    holders(permission, has=False).request(method, path, **fields).refused(403)

    assert holders(permission, has=True).request(method, path, **fields).body
