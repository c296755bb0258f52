"""Groups, roles and bindings: by command, by file, and as GitOps declares them."""

from harness import api
from harness.orgs import Org, can, new_name
from harness.resources import Resource
from harness.waiting import eventually


def access_file(user, prefix="/reports/"):
    scope = {"orgfs": {"allow_prefixes": [prefix]}, "envdb": {"schemas": ["public"], "tables": ["analytics_*"]}}
    access = {
        "groups": {"data-team": {"name": "Data", "members": [{"type": "user", "id": user}]}},
        "roles": {"data-reader": {"scope": "org", "permissions": ["orgfs:read", "envdb:read"]}},
        "bindings": [{"subject": {"type": "group", "id": "data-team"}, "roles": ["data-reader"], "scope": scope}],
    }
    return {"version": 2, "access": access}


def declared(user, *permissions):
    """The spec of a policy that gives the user a base role, and a custom one through a group."""
    name = new_name()
    return {
        "members": [{"user": user, "role": "member"}],
        "groups": [{"name": name, "members": [{"type": "user", "id": user}]}],
        "roles": [{"name": name, "scope": "org", "permissions": permissions}],
        "bindings": [{"subject": {"type": "group", "id": name}, "roles": [name]}],
    }


def test_a_scoped_binding_through_a_group_is_answered_explained_and_undone(org, root):
    user, group, role = org.join(), new_name(), org.new_role(root, "orgfs:read")
    assert root.post(f"{org.path}/access/groups", slug=group, name="Engineering").ok
    assert root.post(f"{org.path}/access/groups/{group}/members", principal_type="user", principal_id=user.user).ok
    org.bind(root, role, group, "group").refused(400)
    assert org.bind(root, role, group, "group", scope_json={"orgfs": {"allow_prefixes": ["/shared/"]}}).ok

    paths = ["/shared/q4.md", "/shared", "/sharedx/a", "/shared/../x", "/shared/%2e%2e/x"]
    assert [path for path in paths if can(user, org.path, "orgfs:read", resource=path)] == paths[:1]
    denied = user.get(f"{org.path}/access/explain", permission="orgfs:read", resource="/x").body
    (grant,) = (grant for grant in denied["grants"] if grant["has_permission"])
    assert (denied["result"], grant["scope_match"], grant["matched_via"]) == ("DENIED", False, "group")
    assert (denied["resource"]["scope_required"], denied["resource"]["scope_matched"]) == (True, False)
    held = user.get(f"{org.path}/access/memberships").body
    assert (held["base"]["org_role"], held["groups"], held["direct_bindings"]) == ("member", [group], [])
    assert [binding["role"] for binding in held["effective_bindings"]] == [role]
    assert held["effective_scopes"]["orgfs"]["allow_prefixes"] == ["/shared/"]
    assert user.post("/access/check", org_id=org.name).body["group_ids"] == [group]

    root.delete(f"{org.path}/access/roles/{role}").refused(400, 409)
    assert root.delete(f"{org.path}/access/groups/{group}/members/user/{user.user}").ok
    assert not can(user, org.path, "orgfs:read")
    assert root.delete(f"{org.path}/access/groups/{group}").ok
    assert root.delete(f"{org.path}/access/roles/{role}").ok


def test_a_binding_for_one_project_holds_only_there_until_it_is_removed(org):
    user, role = org.join(), org.new_role(org.owner, "jobs:admin")
    binding = {"principal_type": "user", "principal_id": user.user, "role": role, "project_id": org.project.name}

    assert org.owner.post(f"{org.path}/access/bindings", **binding).ok
    assert [can(user, place, "jobs:admin") for place in (org.project_path, org.path)] == [True, False]

    assert org.owner.delete(f"{org.path}/access/bindings", **binding).ok
    assert not can(user, org.project_path, "jobs:admin")


def test_sync_plans_applies_settles_and_prunes_only_when_asked(new_namespace, root):
    org, user = Org(new_namespace), api.new_email()
    stored, empty = Resource(org.name, "accesspolicy", "cloister-access"), {"version": 2, "access": {}}

    def sync(file, **flags):
        return [step["action"] for step in root.post(f"{org.path}/access/sync", file=file, **flags).body["steps"]]

    def reads(table):
        return can(root, org.path, "envdb:read", principal_id=user, resource=table)

    assert sync(access_file(user), dry_run=True) == ["create"] * 3
    assert not stored.exists()
    assert sync(access_file(user)) == ["create"] * 3
    assert [reads(table) for table in ("public.analytics_x", "public.users", "app.analytics_x")] == [True, False, False]
    assert sync(access_file(user)) == []
    assert "dot segment" in root.post(f"{org.path}/access/sync", file=access_file("other", "/a/../b")).refused(400)
    assert sync(empty) == ["keep"] * 3
    assert stored.get()["metadata"]["generation"] == 1
    assert sync(empty, prune=True) == ["prune"] * 3
    assert not reads("public.analytics_x")


def test_no_command_edits_what_gitops_declares(org, root):
    user = api.new_email()
    spec = declared(user, "jobs:admin")
    policy, name, access = org.home.access_policy("from-git", **spec), spec["roles"][0]["name"], f"{org.path}/access"
    eventually(lambda: can(root, org.path, "jobs:admin", principal_id=user))

    for refusal in (
        root.delete(f"{org.path}/members/{user}"),
        root.post(f"{access}/groups/{name}/members", principal_type="user", principal_id="other"),
        root.delete(f"{access}/groups/{name}/members/user/{user}"),
        root.delete(f"{access}/groups/{name}"),
        root.delete(f"{access}/roles/{name}"),
        root.delete(f"{access}/bindings", principal_type="group", principal_id=name, role=name),
        root.post(f"{access}/sync", file={"version": 2, "access": {"groups": {name: {}}}}),
    ):
        assert "from-git" in refusal.refused(400, 409)
    assert root.post(f"{access}/sync", file={"version": 2, "access": {}}, prune=True).ok

    assert policy.get()["metadata"]["generation"] == 1
    assert can(root, org.path, "jobs:admin", principal_id=user)


def test_a_policy_with_the_apis_own_name_is_left_alone_if_gitops_made_it(namespace, root):
    policy = namespace.access_policy("cloister-members", members=[{"user": "ann", "role": "member"}])
    eventually(lambda: root.get(f"/orgs/{namespace.name}/members").data)

    root.post(f"/orgs/{namespace.name}/members", email="bob").refused(409)

    assert policy.get()["metadata"]["generation"] == 1
    policy.delete()
    eventually(lambda: root.post(f"/orgs/{namespace.name}/members", email="bob").body)


def test_an_invalid_policy_grants_nothing_and_says_why(org, root):
    user = api.new_email()
    spec = declared(user, "orgfs:read")

    policy = org.home.access_policy("unscoped", **spec)

    assert "scope.orgfs" in policy.wait_for("Ready", "False")["message"]
    assert not can(root, org.path, "jobs:read", principal_id=user)
    policy.patch(spec={"bindings": None})
    policy.wait_for("Ready")
    assert can(root, org.path, "jobs:read", principal_id=user)


def test_a_projects_policy_cannot_grant_in_its_org(org, root):
    user = api.new_email()

    policy = org.project.access_policy("upwards", **declared(user, "orgs:admin"))

    assert org.name in policy.wait_for("Ready", "False")["message"]
    assert not can(root, org.path, "orgs:admin", principal_id=user)
    org.home.access_policy("upwards", **declared(user, "orgs:admin"))
    eventually(lambda: can(root, org.path, "orgs:admin", principal_id=user))


def test_a_question_that_makes_no_sense_is_an_error_and_no_denial(org):
    for question in (
        {"permission": "jobs:fly"},
        {"permission": "orgfs:read", "resource_type": "envdb"},
        {"permission": "orgfs:read", "action": "write"},
        {},
    ):
        org.owner.get(f"{org.path}/access/can", **question).refused(400)
    assert org.owner.get(f"{org.path}/access/can", permission="orgfs:read", resource_type="orgfs", action="read").ok
