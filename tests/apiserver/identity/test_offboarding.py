"""What ends with a person, whether the API or an edit of a policy removes them."""

import json

import pytest

from apiserver.identity.people import allow_creating, inviter
from apiserver.identity.test_access_requests import Request
from harness import api
from harness.api import Client, SshKey
from harness.orgs import bearer, can, claims, new_name
from harness.signing import signed_by_operator
from harness.waiting import eventually


def mint(org, by, email=None, **fields):
    return bearer(by.post("/auth/mint", email=email or api.new_email("bot"), org_id=org.name, **fields))


def as_first_released(client):
    found = claims(client.token)
    proof = {name: found["proof"][name] for name in ("method", "by", "namespace", "ceiling")}
    return Client(signed_by_operator(found | {"proof": proof}))


def issued_by(org, admin):
    """A token of each kind, and those that a service principal's token has made in turn."""
    path = org.service_principal(*admin.get("/auth/me").body["permissions"])
    service, minted = bearer(admin.post(f"{path}/tokens")), mint(org, admin)
    return [minted, as_first_released(minted), service, bearer(service.post(f"{path}/tokens")), mint(org, service)]


def statuses(clients):
    return [client.get("/auth/me").status for client in clients]


@pytest.mark.parametrize("way", ["api", "git"])
def test_tokens_end_with_their_minter_and_stay_dead_when_the_name_returns(org, way):
    admin = org.join("admin") if way == "api" else api.member(org.home, "admin")
    tokens, others = issued_by(org, admin), issued_by(org, org.owner)
    code = mint(org, admin, role="admin").post("/auth/invites", org_id=org.name).body["invite_code"]
    assert statuses(tokens) == [200] * 5

    if way == "api":
        assert org.owner.delete(f"{org.path}/members/{admin.user}").ok
    else:
        org.home.kubectl("delete", "accesspolicy", admin.user.partition("@")[0])
    eventually(lambda: statuses(tokens) == [401] * 5, "the tokens to end", timeout=20)
    assert org.owner.post(f"{org.path}/members", email=admin.user, role="admin", public_keys=[admin.key.public]).ok

    assert (statuses(tokens), statuses(others)) == ([401] * 5, [200] * 5)
    api.try_login(api.new_email(), SshKey.generate(), invite_code=code).refused(401)
    assert statuses(issued_by(org, admin)[2:]) == [200] * 3


def test_a_token_ends_with_its_minters_right_to_mint(org):
    admin = org.join("admin")
    minted = mint(org, admin)

    assert org.owner.post(f"{org.path}/members", email=admin.user, role="member").ok

    minted.get("/auth/me").refused(401)


def test_a_cluster_admins_tokens_need_no_policy_that_names_them(org, root):
    minted = mint(org, root)

    assert all(can(client, org.path, "jobs:read") for client in (minted, as_first_released(minted)))


def test_a_name_that_is_added_again_revives_no_token_or_invite_for_it(org):
    old = mint(org, org.owner)
    code = org.owner.post("/auth/invites", org_id=org.name, email=old.user).body["invite_code"]
    assert org.owner.delete(f"{org.path}/members/{old.user}").ok

    new = mint(org, org.owner, old.user)

    assert [can(client, org.path, "jobs:read") for client in (old, new)] == [False, True]
    api.try_login(old.user, SshKey.generate(), invite_code=code).refused(401)


def test_a_minted_token_mints_no_other(org):
    minted, path = mint(org, org.owner, role="admin"), org.service_principal("jobs:read")

    assert "service principal" in minted.post("/auth/mint", email=minted.user, org_id=org.name).refused(403)
    minted.post(f"{path}/tokens").refused(403)

    assert minted.post(f"{org.path}/members", email=api.new_email()).ok


def test_a_projects_policy_cannot_keep_somebody_in_the_org(org, new_namespace):
    user, project = org.join(), new_namespace({"cloister.dev/org": org.name})
    eventually(lambda: org.owner.post(f"/projects/{project.name}/members", email=user.user, role="admin").ok)
    claim = {"metadata": {"annotations": {"argocd.argoproj.io/tracking-id": "project"}}}
    project.kubectl("patch", "accesspolicy", "cloister-members", "--type=merge", "--patch", json.dumps(claim))

    removal = org.owner.delete(f"{org.path}/members/{user.user}").body

    assert f"AccessPolicy/{project.name}/cloister-members" in removal["remaining"][0]
    assert removal["remaining"][0] in removal["warnings"]
    user.get(f"{org.path}/members").refused(401, 403)


def test_removing_nothing_fails_and_names_what_gives_access(org):
    in_git, by_rbac = api.member(org.project).user, api.new_email()
    allow_creating(org.project, by_rbac, "sandboxes")

    def remove(user):
        return org.owner.delete(f"{org.path}/members/{user}")

    assert f"AccessPolicy/{org.project.name}/{in_git.partition('@')[0]}" in remove(in_git).refused(409)
    assert "Kubernetes RBAC" in remove(by_rbac).refused(409)
    remove(api.new_email()).refused(404)


def bound_in_git(org, role, way):
    """Somebody whose role is from a binding, and whose key is the API's."""
    name, key, group = api.new_email(), SshKey.generate(), new_name()
    user = {"type": "user", "id": name}
    subject = user if way == "binding" else {"type": "group", "id": group}
    groups, bindings = [{"name": group, "members": [user]}], [{"subject": subject, "roles": [role]}]
    org.home.access_policy(group, groups=groups, bindings=bindings).wait_for("Ready")
    assert org.owner.post(f"{org.path}/members", email=name, public_keys=[key.public]).ok
    return api.login(name, key)


@pytest.mark.parametrize("way", ["binding", "group"])
def test_only_an_equal_takes_the_key_of_an_owner_by_a_binding(org, way):
    olga = bound_in_git(org, "owner", way)

    inviter(org).delete(f"{org.path}/members/{olga.user}").refused(403)
    assert olga.get("/auth/me").ok

    assert org.owner.delete(f"{org.path}/members/{olga.user}").body["remaining"]
    olga.get("/auth/me").refused(401)


@pytest.mark.parametrize("way", ["binding", "group"])
def test_a_role_by_a_binding_gets_no_second_that_would_outlast_it(org, way):
    dana = bound_in_git(org, "admin", way)

    mint(org, org.owner, dana.user)
    code = org.owner.post("/auth/invites", org_id=org.name, email=dana.user).body["invite_code"]
    api.login(dana.user, SshKey.generate(), invite_code=code)
    assert Request(org.name, dana.user, dana.key).decide(org.owner).body["role"] == "admin"

    assert org.roles()[dana.user] is None
    assert org.owner.post(f"{org.path}/members", email=dana.user, role="member").ok
    assert org.roles()[dana.user] == "member"
