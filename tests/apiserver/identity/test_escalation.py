"""Nobody grants what they do not hold. Each attempt is then made by somebody who may, and works."""

import pytest

from harness import api
from harness.api import SshKey
from harness.orgs import bearer, can, new_name
from harness.waiting import eventually


def access_file(user, *permissions):
    role = new_name()
    bindings = [{"subject": {"type": "user", "id": user}, "roles": [role]}]
    return {
        "version": 2,
        "access": {"roles": {role: {"scope": "org", "permissions": permissions}}, "bindings": bindings},
    }


def second_owner(org):
    return org.join("owner").user


def privileged_group(org):
    group = new_name()
    assert org.owner.post(f"{org.path}/access/groups", slug=group).ok
    assert org.bind(org.owner, org.new_role(org.owner, "orgs:admin"), group, "group").ok
    return group


def public_key():
    return SshKey.generate().public


OWNERS_ALONE = {
    "make an owner": lambda org, by: by.post(f"{org.path}/members", email=api.new_email(), role="owner"),
    "demote an owner": lambda org, by: by.post(f"{org.path}/members", email=second_owner(org), role="member"),
    "remove an owner": lambda org, by: by.delete(f"{org.path}/members/{second_owner(org)}"),
    "list a key for an owner": lambda org, by: by.post(
        f"{org.path}/members", email=second_owner(org), public_keys=[public_key()]
    ),
    "register a key for an owner": lambda org, by: by.post(
        "/auth/identities", email=second_owner(org), org_id=org.name, public_key=public_key()
    ),
    "remove an owner's key": lambda org, by: by.delete(
        "/auth/identities", email=(owner := org.join("owner")).user, org_id=org.name, fingerprint=owner.key.fingerprint
    ),
    "mint a new owner": lambda org, by: by.post("/auth/mint", email=api.new_email(), org_id=org.name, role="owner"),
    "mint as an owner": lambda org, by: by.post("/auth/mint", email=second_owner(org), org_id=org.name),
    "invite an owner": lambda org, by: by.post("/auth/invites", org_id=org.name, role="owner"),
    "invite in an owner's name": lambda org, by: by.post("/auth/invites", org_id=org.name, email=second_owner(org)),
    "bind an owner's permission": lambda org, by: org.bind(by, org.new_role(org.owner, "orgs:admin"), by.user),
    "sync an owner's permission": lambda org, by: by.post(
        f"{org.path}/access/sync", file=access_file(by.user, "orgs:admin")
    ),
    "join an owners' group": lambda org, by: by.post(
        f"{org.path}/access/groups/{privileged_group(org)}/members", principal_type="user", principal_id=by.user
    ),
}
ORG_ADMINS_ALONE = {
    "add a member": lambda org, by: by.post(f"{org.path}/members", email=api.new_email()),
    "invite": lambda org, by: by.post("/auth/invites", org_id=org.name),
    "list invites": lambda org, by: by.get(f"/auth/invites/{org.name}"),
    "mint": lambda org, by: by.post("/auth/mint", email=api.new_email(), org_id=org.name),
    "create a service principal": lambda org, by: by.post(f"{org.path}/service-principals", name=new_name()),
    "create a group": lambda org, by: by.post(f"{org.path}/access/groups", slug=new_name()),
    "bind in the org for the project": lambda org, by: org.bind(
        by, org.new_role(org.owner, "jobs:read"), by.user, project_id=org.project.name
    ),
    "plan a sync": lambda org, by: by.post(
        f"{org.path}/access/sync", file=access_file(by.user, "jobs:read"), dry_run=True
    ),
    "ask about another": lambda org, by: by.get(f"{org.path}/access/memberships", principal_id=api.new_email()),
}


@pytest.fixture(scope="module")
def admin(org):
    return org.join("admin")


@pytest.fixture(scope="module")
def outsiders(org, rival):
    return [org.join(), org.join("owner", org.project_path), rival.owner]


@pytest.mark.parametrize("attempt", OWNERS_ALONE)
def test_an_org_admin_cannot(org, admin, attempt):
    OWNERS_ALONE[attempt](org, admin).refused(403)

    assert not can(admin, org.path, "orgs:admin")
    assert OWNERS_ALONE[attempt](org, org.owner).body


@pytest.mark.parametrize("attempt", ORG_ADMINS_ALONE)
def test_no_member_project_owner_or_other_org_can(org, outsiders, attempt):
    for outsider in outsiders:
        ORG_ADMINS_ALONE[attempt](org, outsider).refused(403)

    assert ORG_ADMINS_ALONE[attempt](org, org.owner).body


def test_an_org_owner_has_no_say_in_the_system(org, root):
    org.owner.post("/auth/keys/rotate").refused(403)
    org.owner.get("/auth/keys").refused(403)
    org.owner.post("/auth/bootstrap/recover", email=org.owner.user).refused(403)
    org.owner.post("/orgs/cloister-system/members", email=org.owner.user, role="owner").refused(403)
    org.owner.post(f"{org.path}/access/sync", file=access_file(org.owner.user, "system:admin")).refused(400, 403)

    assert not org.owner.get("/auth/me").body["is_admin"]
    assert root.get("/auth/keys").ok


def test_a_body_cannot_redirect_a_request_from_the_place_in_its_path(org, rival):
    email = api.new_email()

    for fields in ({"org_id": org.name}, {"project_id": org.project.name}):
        rival.owner.post(f"{rival.path}/members", email=email, **fields)
        rival.owner.post(f"/projects/{rival.name}/members", email=email, **fields)
    rival.owner.post("/auth/mint", email=email, org_id=rival.name, project_id=org.project.name).refused(400, 403, 404)

    assert not can(org.owner, org.project_path, "jobs:read", principal_id=email)
    assert org.owner.post(f"{org.project_path}/members", email=email).ok
    assert can(org.owner, org.project_path, "jobs:read", principal_id=email)


def test_a_key_or_token_from_one_org_in_the_name_of_anothers_owner_gains_nothing_there(org, rival):
    victim, key, second_key = org.owner.user, SshKey.generate(), SshKey.generate()
    assert rival.owner.post(f"{rival.path}/members", email=victim, public_keys=[key.public]).ok
    by_key = api.login(victim, key)
    assert by_key.post("/auth/identities", public_key=second_key.public).ok
    minted = bearer(rival.owner.post("/auth/mint", email=victim, org_id=rival.name))

    for impostor in (by_key, api.login(victim, second_key), minted):
        assert can(impostor, rival.path, "jobs:read")
        impostor.get(f"{org.path}/members").refused(403)
        assert not can(impostor, org.path, "jobs:read", principal_id=victim)
        assert org.name not in impostor.get("/auth/me").text + impostor.get("/auth/identities").text
    assert org.owner.get(f"{org.path}/members").ok


def test_an_impostor_from_another_org_cannot_remove_the_real_users_key(org, rival):
    victim, key = org.join(), SshKey.generate()
    assert rival.owner.post(f"{rival.path}/members", email=victim.user, public_keys=[key.public]).ok

    api.login(victim.user, key).delete("/auth/identities", fingerprint=victim.key.fingerprint).refused(403, 404)

    assert victim.delete("/auth/identities", fingerprint=victim.key.fingerprint).ok


def test_a_key_that_a_project_lists_for_the_orgs_owner_opens_nothing(org):
    key = SshKey.generate()
    org.project.access_policy("impostor", members=[{"user": org.owner.user, "sshKeys": [key.public]}])

    impostor = eventually(lambda: api.login(org.owner.user, key))

    assert [can(client, org.path, "jobs:read") for client in (org.owner, impostor)] == [True, False]


def test_a_refusal_does_not_say_which_orgs_exist(org, rival):
    real, unreal = (rival.owner.get(f"/orgs/{name}/members") for name in (org.name, "test-00000000"))

    assert real.refused(403).replace(org.name, "test-00000000") == unreal.refused(403)
