"""`members remove`: what it lists, what it offers, and when it fails."""

import os
import pty
import subprocess

import pytest

from apiserver.identity.people import allow_creating, connect, store_secret
from harness import api
from harness.orgs import Org, bearer, claims, new_name
from harness.waiting import eventually


@pytest.fixture(scope="module")
def acme(new_module_namespace):
    return Org(new_module_namespace)


@pytest.fixture(scope="module")
def owner(acme, new_remote):
    return new_remote(CLOISTER_TOKEN=acme.owner.token)


def remove(acme, user, *flags):
    return ["org", "members", "remove", user.user, "--org", acme.name, *flags]


def secrets_of(acme, user):
    return [secret["key"] for secret in acme.owner.get(f"/users/{user.user}/secrets", org_id=acme.name).data]


def test_it_lists_what_it_ended_and_what_is_left(acme, owner):
    dana = acme.join("admin")
    store_secret(acme, dana)
    connection = connect(acme, dana.user)
    acme.project.agent().wait_for("Ready")
    sandbox = dana.post(f"{acme.project_path}/sandboxes", agent="agent").body["name"]
    invite = dana.post("/auth/invites", org_id=acme.name).body["id"]
    principal = dana.post(f"{acme.path}/service-principals", name=new_name()).body["id"]
    service = bearer(dana.post(f"{acme.path}/service-principals/{principal}/tokens"))
    bot = bearer(dana.post("/auth/mint", email=api.new_email("bot"), org_id=acme.name))

    lines = owner.run(*remove(acme, dana, "--delete-secrets")).stdout.splitlines()

    for words in [
        ("role", "admin", "removed"),
        ("key", dana.key.fingerprint, "removed"),
        ("sandbox", sandbox, "suspended"),
        ("invite", invite, "revoked"),
        ("token", claims(service.token)["jti"], "revoked"),
        ("token", bot.user, "revoked"),
        ("secret", "PERSONAL", "deleted"),
        ("connection", acme.project.name, "deleted"),
        ("service principal", principal, "kept"),
    ]:
        assert any(all(word in line for word in words) for line in lines), (words, lines)
    assert (secrets_of(acme, dana), connection.get().get("data")) == ([], None)
    assert "nothing was removed" in owner.error(*remove(acme, dana))


@pytest.mark.parametrize(("answer", "left"), [(b"y\n", []), (b"\n", ["PERSONAL"])])
def test_on_a_terminal_it_asks_before_it_deletes_secrets(acme, owner, answer, left):
    dana = acme.join()
    store_secret(acme, dana)
    keyboard, terminal = pty.openpty()
    os.write(keyboard, answer)

    command = ["cloister", *remove(acme, dana)]
    subprocess.run(command, stdin=terminal, stderr=terminal, env=owner.environment(), check=True, timeout=120)

    assert b"the secret PERSONAL. Delete" in os.read(keyboard, 4096)
    assert secrets_of(acme, dana) == left
    os.close(keyboard)
    os.close(terminal)


def test_the_secrets_of_somebody_in_git_can_be_deleted_once_they_are_removed_there(acme, owner):
    dana = api.member(acme.home)
    policy = dana.user.partition("@")[0]
    store_secret(acme, dana)
    assert f"AccessPolicy/{acme.name}/{policy}" in owner.error(*remove(acme, dana, "--delete-secrets"))
    acme.home.kubectl("delete", "accesspolicy", policy)
    eventually(lambda: dana.user not in acme.roles())

    assert "--delete-secrets" in owner.error(*remove(acme, dana))
    assert secrets_of(acme, dana) == ["PERSONAL"]
    owner.run(*remove(acme, dana, "--delete-secrets"))

    assert secrets_of(acme, dana) == []


def test_it_fails_while_a_policy_still_gives_access(acme, owner):
    dana = acme.join()
    store_secret(acme, dana)
    policy = acme.project.access_policy("from-git", members=[{"user": dana.user, "role": "member"}])
    policy.wait_for("Ready")
    name = f"AccessPolicy/{acme.project.name}/from-git"

    assert name in owner.run(*remove(acme, dana, "--delete-secrets"), status=1).stderr
    assert name in owner.error(*remove(acme, dana))

    assert dana.user not in acme.roles()
    assert secrets_of(acme, dana) == ["PERSONAL"]


def test_leaving_a_project_fails_for_a_member_of_its_org_and_keeps_their_secrets(acme, owner):
    of_org, of_project = acme.join(), acme.join("member", acme.project_path)
    store_secret(acme, of_org)
    assert acme.owner.post(f"{acme.project_path}/members", email=of_org.user, role="admin").ok
    command = ["project", "members", "remove", "--project", acme.project.name]

    owner.run(*command, of_project.user)
    failure = owner.run(*command, of_org.user, "--delete-secrets", status=1).stderr

    assert f"cloister org members remove {of_org.user} --org {acme.name}" in failure
    assert secrets_of(acme, of_org) == ["PERSONAL"]


def test_somebody_with_access_through_kubernetes_keeps_their_secrets(acme, owner):
    dana = api.Client(user=api.new_email())
    allow_creating(acme.project, dana.user, "sandboxes")
    store_secret(acme, acme.owner, dana.user)

    assert "RoleBinding" in owner.error(*remove(acme, dana, "--delete-secrets"))
    assert "RoleBinding" in acme.owner.delete(f"{acme.path}/members/{dana.user}/secrets").refused(409)

    assert secrets_of(acme, dana) == ["PERSONAL"]
