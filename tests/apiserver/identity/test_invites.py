from concurrent.futures import ThreadPoolExecutor

from apiserver.identity.nostr import NostrKey
from harness import api
from harness.api import SshKey
from harness.commands import kubectl
from harness.operator import NAMESPACE
from harness.orgs import bearer
from harness.waiting import eventually


def invite(org, by=None, **fields):
    return (by or org.owner).post("/auth/invites", org_id=org.name, **fields).body


def listed(org):
    return {found["id"]: found for found in org.owner.get(f"/auth/invites/{org.name}").data}


def test_a_hinted_nostr_key_joins_by_its_first_signed_request(org):
    key = NostrKey.generate()
    key.get("/auth/me").refused(401)
    created = invite(org, provider_hint="nostr", identity_hint=key.public, role="admin", expires_in_hours=72)

    me = key.get(f"/auth/me?org_id={org.name}").body

    assert org.roles()[me["user_id"]] == "admin"
    assert listed(org)[created["id"]]["used_by"] == me["user_id"]


def test_a_hinted_invite_is_for_that_key_alone_even_with_the_code(org):
    email, key = api.new_email(), SshKey.generate()
    created = invite(org, email=email, identity_hint=key.fingerprint)

    api.try_login(email, SshKey.generate(), invite_code=created["invite_code"]).refused(401)

    assert api.login(email, key).get(f"{org.path}/members").ok


def test_a_code_admits_one_key_however_many_race_for_it(org):
    before, code, keys = org.roles(), invite(org)["invite_code"], [SshKey.generate() for _ in range(5)]

    with ThreadPoolExecutor(5) as pool:
        logins = list(pool.map(lambda key: api.try_login(api.new_email(), key, invite_code=code), keys))

    assert sorted(login.status for login in logins) == [200] + [401] * 4
    assert org.roles() == before | {login.body["user_id"]: "member" for login in logins if login.ok}


def test_a_code_does_not_let_its_holder_choose_an_existing_name(org):
    joined = bearer(api.try_login(org.owner.user, SshKey.generate(), invite_code=invite(org)["invite_code"]))

    assert joined.user != org.owner.user
    assert org.roles()[joined.user] == "member"


def test_a_used_invite_does_not_bring_a_removed_member_back(org):
    key = NostrKey.generate()
    code = invite(org, identity_hint=key.npub)["invite_code"]
    user = bearer(key.try_login(invite_code=code)).user

    assert org.owner.delete(f"{org.path}/members/{user}").ok

    key.try_login(invite_code=code).refused(401)
    key.try_login().refused(401)


def test_an_expired_or_withdrawn_invite_admits_nobody(org):
    expired, withdrawn, kept = invite(org, expires_in_hours=1 / 3600), invite(org), invite(org)
    assert org.owner.delete(f"/auth/invites/{org.name}/{withdrawn['id']}").ok
    eventually(lambda: expired["id"] not in listed(org), "the invite to expire")

    key = NostrKey.generate()
    for code in (expired["invite_code"], withdrawn["invite_code"], kept["id"]):
        key.try_login(invite_code=code).refused(401)
    assert key.try_login(invite_code=kept["invite_code"]).ok


def test_an_invite_dies_with_its_authors_right_to_give_it(org):
    admin = org.join("admin")
    first, second = (invite(org, admin, role="admin")["invite_code"] for _ in range(2))
    assert NostrKey.generate().try_login(invite_code=first).ok

    assert org.owner.delete(f"{org.path}/members/{admin.user}").ok

    NostrKey.generate().try_login(invite_code=second).refused(401, 403)


def test_a_code_is_shown_once_and_not_stored(org):
    created = invite(org)

    records = kubectl("-n", NAMESPACE, "get", "configmaps", "--selector=cloister.dev/record", "--output=json").stdout

    assert created["id"] in records
    assert created["invite_code"] not in records + str(listed(org))


def test_another_org_cannot_withdraw_an_invite(org, rival):
    created = invite(org)

    rival.owner.delete(f"/auth/invites/{rival.name}/{created['id']}").refused(404)

    assert created["id"] in listed(org)


def test_a_lifetime_out_of_range_is_refused(org):
    for hours in (0, -1, 721, 1e300):
        org.owner.post("/auth/invites", org_id=org.name, expires_in_hours=hours).refused(400)
