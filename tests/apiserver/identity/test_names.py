"""Somebody who may only invite never gets a login under a name that is somebody's."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from apiserver.identity.people import allow_creating, connect, inviter, store_secret
from apiserver.identity.test_access_requests import Request
from cli.machines import Machine
from harness import api
from harness.api import SshKey
from harness.orgs import bearer, new_name
from harness.waiting import eventually


@pytest.fixture(scope="module")
def weak(org):
    return inviter(org)


def with_a_binding(org):
    name = api.new_email()
    store_secret(org, org.owner, name)
    return name


def with_a_connection(org):
    name = api.new_email()
    connect(org, name)
    return name


def with_a_sandbox(org):
    name = api.new_email()
    org.project.sandbox(new_name(), user=name).wait_for("Ready", "False")
    return name


def with_rights_in_kubernetes(org):
    name = api.new_email()
    allow_creating(org.project, name, "sandboxes")
    return name


def removed(org):
    user = org.join()
    store_secret(org, user)
    assert org.owner.delete(f"{org.path}/members/{user.user}").ok
    return user.user


def by_kubeconfig(org, name, home):
    laptop = Machine(home, {})
    laptop.use_kubeconfig(org.name, name)
    return api.Client(laptop.run("auth", "token").stdout.strip(), name)


def add(org, by, name, key):
    return by.post(f"{org.path}/members", email=name, public_keys=[key.public])


@pytest.mark.parametrize(
    "somebody", [with_a_binding, with_a_connection, with_a_sandbox, with_rights_in_kubernetes, removed]
)
def test_only_an_admin_gives_a_key_to_a_name(org, weak, somebody):
    name, key = somebody(org), SshKey.generate()

    assert "secrets:admin" in add(org, weak, name, key).refused(403)
    weak.post("/auth/invites", org_id=org.name, email=name).refused(403)
    request = Request(org.name, name, key)
    for approver in (weak, org.owner):
        request.decide(approver).refused(409)
    request.try_login().refused(401)

    assert add(org, org.owner, name, key).ok
    assert request.try_login().ok


def test_an_inviter_lets_newcomers_in_and_adds_keys_of_their_own(org, weak):
    name, key, request = api.new_email(), SshKey.generate(), Request(org.name)

    assert add(org, weak, name, key).ok
    assert request.decide(weak).ok
    assert add(org, weak, weak.user, SshKey.generate()).ok

    store_secret(org, api.login(name, key))


def test_an_invite_is_judged_again_when_it_is_used(org, weak):
    taken, free = api.new_email(), api.new_email()
    codes = {n: weak.post("/auth/invites", org_id=org.name, email=n).body["invite_code"] for n in (taken, free)}

    store_secret(org, org.owner, taken)

    api.try_login(taken, SshKey.generate(), invite_code=codes[taken]).refused(401, 403)
    assert api.try_login(free, SshKey.generate(), invite_code=codes[free]).ok


def test_a_minted_token_adds_no_key_for_its_own_user(org, weak):
    victim, key = inviter(org), SshKey.generate()
    minted = bearer(weak.post("/auth/mint", email=victim.user, org_id=org.name))

    add(org, minted, victim.user, key).refused(403)
    minted.post("/auth/identities", email=victim.user, org_id=org.name, public_key=key.public).refused(403)

    assert victim.post("/auth/identities", public_key=key.public).ok


def test_a_name_that_turns_out_to_be_somebodys_takes_nothing_of_theirs_while_it_has_an_inviters_key(
    org, weak, tmp_path
):
    name, key, second = api.new_email(), SshKey.generate(), SshKey.generate()
    assert add(org, weak, name, key).ok
    assert api.login(name, key).post("/auth/identities", public_key=second.public).ok
    real = by_kubeconfig(org, name, tmp_path)
    org.project.agent().wait_for("Ready")

    for listed in (key, second):
        refusal = real.post("/users/me/secrets", org_id=org.name, key="MINE", value="mine").refused(409)
        assert "cloister auth identities remove" in refusal
        real.post(f"{org.project_path}/sandboxes", agent="agent").refused(409)
        assert real.delete("/auth/identities", fingerprint=listed.fingerprint).ok

    assert real.post("/auth/identities", public_key=key.public).ok
    store_secret(org, real)


def test_an_inviters_key_cannot_leave_a_sandbox_waiting_for_the_names_bearer(org, weak, tmp_path):
    name, key = api.new_email(), SshKey.generate()
    assert add(org, weak, name, key).ok
    org.project.agent().wait_for("Ready")
    by_key, real = api.login(name, key), by_kubeconfig(org, name, tmp_path)
    waiting = by_key.post(f"{org.project_path}/sandboxes", agent="agent").body["name"]
    assert by_key.delete("/auth/identities", fingerprint=key.fingerprint).ok

    def store():
        return real.post("/users/me/secrets", org_id=org.name, key="MINE", value="mine")

    assert waiting in store().refused(409)
    assert real.delete(f"{org.project_path}/sandboxes/{waiting}").ok
    eventually(lambda: store().ok, "the sandbox to be gone")


def try_storing(org, by):
    return by.post("/users/me/secrets", org_id=org.name, key="MINE", value="mine")


@pytest.mark.parametrize("is_listed_already", [False, True])
def test_a_key_from_an_admin_stores_nothing_beside_an_inviters(org, weak, is_listed_already):
    name, planted, own = api.new_email(), SshKey.generate(), SshKey.generate()
    assert add(org, weak, name, planted).body["warnings"] == []
    stranger = api.login(name, planted)
    if is_listed_already:
        assert stranger.post("/auth/identities", public_key=own.public).ok

    (warning,) = add(org, org.owner, name, own).body["warnings"]

    real = api.login(name, own)
    assert planted.fingerprint in warning
    assert stranger.post("/auth/identities", public_key=planted.public).ok
    stranger.delete("/auth/identities", fingerprint=own.fingerprint).refused(403)
    assert planted.fingerprint in try_storing(org, real).refused(409)
    assert real.delete("/auth/identities", fingerprint=planted.fingerprint).ok
    assert try_storing(org, real).ok


def test_somebody_whom_a_bot_let_in_uses_a_second_key(org, weak):
    name, first, second = api.new_email(), SshKey.generate(), SshKey.generate()
    assert add(org, weak, name, first).ok

    assert api.login(name, first).post("/auth/identities", public_key=second.public).ok

    assert all(try_storing(org, api.login(name, key)).ok for key in (first, second))


def test_an_unconfirmed_key_confirms_no_other_while_it_is_removed(org, weak):
    for _ in range(4):
        name, first, second = api.new_email(), SshKey.generate(), SshKey.generate()
        assert add(org, weak, name, first).ok
        stranger, fingerprint = api.login(name, first), first.fingerprint

        with ThreadPoolExecutor(2) as pool:
            pool.submit(stranger.delete, "/auth/identities", fingerprint=fingerprint)
            added = pool.submit(stranger.post, "/auth/identities", public_key=second.public).result()

        warnings = org.owner.post(f"{org.path}/members", email=name).body["warnings"]
        assert (second.fingerprint in str(warnings)) == added.ok


def test_an_approval_confirms_no_key_and_the_names_bearer_can(org, tmp_path):
    request = Request(org.name)
    assert request.decide(org.owner).ok
    assert Request(org.name, request.email, request.key).decide(org.owner).ok
    org.project.agent().wait_for("Ready")
    by_key, real = api.login(request.email, request.key), by_kubeconfig(org, request.email, tmp_path)

    assert request.key.fingerprint in try_storing(org, real).refused(409)
    assert try_storing(org, by_key).ok
    assert by_key.post(f"{org.project_path}/sandboxes", agent="agent").ok

    assert real.post("/auth/identities", public_key=request.key.public).ok
    assert try_storing(org, real).ok
