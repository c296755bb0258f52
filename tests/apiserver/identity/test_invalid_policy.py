"""While the API's own policy is invalid, nothing can be slipped into it, and people can still be taken out."""

from harness.orgs import Org, can
from harness.resources import Resource
from harness.waiting import eventually


def test_an_invalid_policy_can_only_lose_entries(new_namespace, root):
    org = Org(new_namespace)
    admin, leaver, stayer = org.join("admin"), org.join(), org.join()
    role = {"name": "deployer", "scope": "org", "permissions": ["releases:write"]}
    roles = org.home.access_policy("roles", roles=[role])
    roles.wait_for("Ready")
    for user in (leaver, stayer):
        assert org.bind(root, "deployer", user.user).ok
    roles.delete()
    Resource(org.name, "accesspolicy", "cloister-access").wait_for("Ready", "False")

    # With the policy void, this grant has no effect by which it could be judged.
    wider = {"scope": "org", "permissions": ["orgs:admin"]}
    binding = {"subject": {"type": "user", "id": admin.user}, "roles": ["wider"]}
    file = {"version": 2, "access": {"roles": {"wider": wider}, "bindings": [binding]}}
    admin.post(f"{org.path}/access/sync", file=file).refused(400)
    assert admin.delete(f"{org.path}/members/{leaver.user}").ok

    org.home.access_policy("roles", roles=[role])
    eventually(lambda: can(root, org.path, "releases:write", principal_id=stayer.user), "the policy to be in force")
    assert not can(root, org.path, "releases:write", principal_id=leaver.user)
    assert not can(admin, org.path, "orgs:admin")
