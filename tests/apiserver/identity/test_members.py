"""Members and their keys. A change through the API holds from the very next request."""

from concurrent.futures import ThreadPoolExecutor

from apiserver.identity.nostr import NostrKey
from harness import api
from harness.api import SshKey
from harness.orgs import bearer, can, new_name
from harness.waiting import eventually


def test_a_token_follows_its_users_role_from_the_next_request(org):
    user = org.join()

    for role in ("admin", "member", "admin", "member"):
        assert org.owner.post(f"{org.path}/members", email=user.user, role=role).ok
        assert user.get(f"/auth/invites/{org.name}").status == (200 if role == "admin" else 403)


def test_a_removed_member_loses_everything_on_the_next_request(org):
    user, group, role = org.join(), new_name(), org.new_role(org.owner, "jobs:admin")
    assert org.owner.post(f"{org.path}/access/groups", slug=group).ok
    assert org.owner.post(f"{org.path}/access/groups/{group}/members", principal_type="user", principal_id=user.user).ok
    assert org.bind(org.owner, role, group, "group").ok
    assert org.bind(org.owner, role, user.user).ok
    assert org.owner.post(f"{org.project_path}/members", email=user.user, role="admin").ok
    assert user.get(f"{org.path}/members").ok

    assert org.owner.delete(f"{org.path}/members/{user.user}").ok

    user.get(f"{org.path}/members").refused(401, 403)
    api.try_login(user.user, user.key).refused(401)
    for place in (org.path, org.project_path):
        assert org.owner.get(f"{place}/access/memberships", principal_id=user.user).body["effective_permissions"] == []


def test_a_member_whom_gitops_removes_loses_access(org):
    user = api.member(org.home)
    assert user.get(f"{org.path}/members").ok

    org.home.kubectl("delete", "accesspolicy", user.user.partition("@")[0])

    eventually(lambda: user.get(f"{org.path}/members").refused(401, 403))


def test_members_who_are_added_at_once_are_all_kept(org):
    emails = [api.new_email() for _ in range(8)]

    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(lambda email: org.owner.post(f"{org.path}/members", email=email).body, emails))

    assert set(emails) <= org.roles().keys()


def test_a_project_member_is_none_of_the_org(org):
    user = org.join("admin", org.project_path)

    assert can(user, org.project_path, "secrets:write")
    user.get(f"{org.path}/members").refused(403)
    assert user.user not in org.roles()


def test_a_user_adds_keys_of_either_kind_and_removing_one_ends_its_tokens(org):
    user, laptop, nostr = org.join(), SshKey.generate(), NostrKey.generate()

    assert user.post("/auth/identities", public_key=laptop.public, label="laptop").ok
    assert user.post("/auth/identities", provider="nostr", external_id=nostr.public).ok

    by_laptop = api.login(user.user, laptop)
    assert bearer(nostr.try_login()).user == user.user
    listed = {identity["fingerprint"]: identity["label"] for identity in by_laptop.get("/auth/identities").data}
    assert (len(listed), listed[laptop.fingerprint]) == (3, "laptop")

    assert user.delete("/auth/identities", fingerprint=laptop.fingerprint).ok
    by_laptop.get("/auth/me").refused(401)
    assert user.get("/auth/me").ok


def test_a_key_of_ones_own_is_listed_only_in_the_place_that_is_named(org, rival):
    user = org.join()
    assert rival.owner.post(f"{rival.path}/members", email=user.user, public_keys=[user.key.public]).ok

    def places(**named):
        added = user.post("/auth/identities", public_key=SshKey.generate().public, **named).data
        return {identity["namespace"] for identity in added}

    assert eventually(lambda: places(org_id=rival.name)) == {rival.name}
    assert places() == {org.name, rival.name}


def test_an_admin_registers_a_key_for_a_member_and_a_member_for_nobody(org):
    user, key = org.join(), SshKey.generate()
    fields = {"public_key": key.public, "email": user.user, "org_id": org.name}

    org.join().post("/auth/identities", **fields).refused(403)
    assert org.join("admin").post("/auth/identities", **fields).ok

    assert api.login(user.user, key).user == user.user


def test_a_private_key_or_other_text_is_refused_and_not_repeated(org):
    for text in (SshKey.generate().path.read_text(), NostrKey.generate().nsec, "ssh-ed25519 " + "x" * 60):
        for refusal in (
            org.owner.post("/auth/identities", public_key=text),
            org.owner.post(f"{org.path}/members", email=api.new_email(), public_keys=[text]),
        ):
            assert text[40:60] not in refusal.refused(400)
