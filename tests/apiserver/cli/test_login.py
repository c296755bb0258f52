"""Getting in: by kubeconfig, SSH key, Nostr key, invite and access request."""

import json
import re
import secrets
import shlex
import time

import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from cli.machines import fingerprint
from harness import operator
from harness.commands import kubectl
from harness.waiting import eventually


@pytest.fixture
def email(marker):
    return f"{marker}@example.com"


def test_a_kubeconfig_alone_gives_what_kubernetes_gives_its_user(new_machine, org, marker):
    answers = {}
    for role in ("admin", "edit", None):
        machine, user = new_machine(), f"{marker}-{role}".lower()
        machine.use_kubeconfig(org.name, user)
        if role:
            org.kubectl("create", "rolebinding", user, f"--clusterrole={role}", f"--user={user}")
        me = machine.json("auth", "whoami")
        assert (me["user_id"], me["is_admin"]) == (user, False)
        answers[role] = [name in me["permissions"] for name in ("jobs:write", "projects:admin")]

        machine.run("project", "members", "add", "friend@example.com", status=0 if role == "admin" else 2)
        machine.run("access", "can", "jobs:write", status=0 if role else 1)
        machine.error("project", "members", "-n", operator.NAMESPACE)
        assert not machine.credentials.exists()

    assert answers == {"admin": [True, True], "edit": [True, False], None: [False, False]}
    eventually(lambda: marker not in kubectl("get", "certificatesigningrequests").stdout, "the proofs to be deleted")


def test_a_wrong_system_namespace_is_named(admin):
    assert "--system-namespace" in admin.error("auth", "whoami", CLOISTER_SYSTEM_NAMESPACE="default")


@pytest.mark.parametrize("kind", ["ed25519", "ecdsa", "rsa"])
def test_an_invited_user_logs_in_with_the_one_registered_key(admin, org, machine, api_url, api_ca, email, kind):
    machine.new_key(".ssh/id_a_stranger")
    machine.new_key(".ssh/id_b_locked", passphrase="unknown")
    key = machine.new_key(".ssh/id_work", kind)
    login = ["auth", "login", "--email", email, "--url", api_url, "--ca-file", api_ca]
    admin.run("admin", "invite", "--email", email, "--ssh-key", key, "--org", org.name)

    assert "id_a_stranger" in machine.error(*login, "--ssh-key", ".ssh/id_a_stranger")
    machine.run(*login)

    assert f"member of org {org.name}" in machine.run("auth", "status").stdout
    machine.run("access", "can", "jobs:write")
    admin.run("org", "members", "remove", email)
    machine.run("auth", "status", status=1)


def test_ssh_agent_signs_and_a_removed_key_ends_its_logins(admin, org, new_remote, email):
    machine = new_remote()
    first, second = machine.new_key("first"), machine.new_key("second")
    admin.run("admin", "invite", "--email", email, "--ssh-key", first, "--org", org.name)
    with machine.ssh_agent(second, first):
        machine.run("auth", "login", "--email", email)
        machine.error("auth", "login", "--ssh-key", second)
        machine.run("auth", "identities", "add", "--ssh-key", second, "--label", "spare")
        machine.run("auth", "login", "--ssh-key", second)
    assert "ssh-add" in machine.error("auth", "login", "--ssh-key", second)

    labels = {key["fingerprint"]: key["label"] for key in machine.json("auth", "identities", "list")["data"]}
    assert labels == {fingerprint(first): "laptop", fingerprint(second): "spare"}
    admin.run("auth", "identities", "remove", fingerprint(second), "--email", email, "--org", org.name)
    machine.run("auth", "status", status=1)


def test_a_stored_login_stands_in_for_the_kubeconfigs_user_even_once_it_has_ended(admin, org, machine, email):
    machine.use_kubeconfig(org.name)
    admin.run("admin", "invite", "--email", email, "--ssh-key", machine.new_key())
    machine.run("auth", "login", "--email", email)
    assert machine.json("auth", "whoami")["user_id"] == email

    stored = json.loads(machine.credentials.read_text())
    stored["logins"][0]["expires_at"] = 0
    machine.credentials.write_text(json.dumps(stored))
    assert "auth logout" in machine.error("auth", "whoami")
    machine.run("auth", "logout")
    assert machine.json("auth", "whoami")["is_admin"]


def test_a_kubeconfigs_login_is_renewed_before_it_ends(org, machine):
    machine.use_kubeconfig(org.name)
    machine.run("auth", "login", "--provider", "kubernetes")
    first = machine.run("auth", "token").stdout
    assert machine.run("auth", "token").stdout == first

    stored = json.loads(machine.credentials.read_text())
    stored["logins"][0]["expires_at"] = int(time.time()) + 50
    machine.credentials.write_text(json.dumps(stored))
    assert machine.run("auth", "token").stdout != first


def test_a_kubeconfig_logs_in_at_a_url(new_remote, org):
    machine = new_remote()
    machine.use_kubeconfig(org.name)
    machine.run("auth", "status", status=1)

    machine.run("auth", "login", "--provider", "kubernetes")

    me = machine.json("auth", "whoami")
    assert (me["is_admin"], me["project_id"]) == (True, org.name)


def test_keys_come_from_github(admin, org, new_remote, stand_in, email):
    machine = new_remote()
    bare = " ".join(machine.new_key().read_text().split()[:2])
    stand_in.answer("/octocat.keys", f"ssh-dss AAAA\n{bare}\n".encode())
    invite = ["admin", "invite", "--email", email, "--github-url", stand_in.url, "--ca-file", stand_in.ca]

    assert "no user nobody" in admin.error(*invite, "--github", "nobody")
    assert "passed over" in admin.run(*invite, "--github", "octocat").stderr

    assert machine.json("auth", "login", "--provider", "github_ssh")["user_id"] == email
    assert [arrival.authorization for arrival in stand_in.arrivals] == [None, None]


def test_an_invite_is_used_as_printed_and_once(admin, new_remote, email):
    printed = admin.run("admin", "invite", "--email", email, "--role", "admin").stdout
    command = shlex.split(printed.splitlines()[-1])[1:]
    first, second = new_remote(), new_remote()
    first.new_key(), second.new_key()

    first.run(*command)
    second.error(*command)

    first.run("access", "can", "orgs:invite")
    assert email in admin.run("admin", "invites", "list").stdout


def test_a_nostr_key_joins_by_a_hinted_invite_unless_it_is_withdrawn(admin, org, new_remote):
    machine, key = new_remote(), ec.generate_private_key(ec.SECP256K1()).private_numbers()
    login = ["auth", "login", "--provider", "nostr", "--nostr-key", machine.write("key", f"{key.private_value:064x}\n")]
    invite = ["admin", "invite", "--provider-hint", "nostr", "--identity-hint", f"{key.public_numbers.x:064x}"]

    admin.run("admin", "invites", "revoke", admin.json(*invite)["id"])
    machine.error(*login)
    admin.run(*invite)
    machine.run(*login)

    assert machine.json("auth", "whoami")["org_id"] == org.name


def test_an_access_request_waits_for_approval_and_logs_in(admin, org, new_remote, email):
    machine = new_remote()
    key = machine.new_key()
    waiting = machine.start("auth", "request-access", "--org", org.name, "--email", email, "--wait", "--timeout", "60")
    request = re.search(r"approve (\S+)", waiting.stderr.readline().decode())[1]

    assert fingerprint(key) in admin.run("admin", "access-requests", "list").stdout
    assert machine.json("auth", "request-access", "--status", request, status=1)["status"] == "pending"
    admin.run("admin", "access-requests", "approve", request)
    waiting.communicate()

    assert waiting.returncode == 0
    assert machine.json("auth", "whoami")["user_id"] == email


def test_a_rejected_requester_is_told_why(admin, org, new_remote):
    machine = new_remote()
    request = machine.json("auth", "request-access", "--org", org.name, "--ssh-key", machine.new_key("key"))["id"]

    admin.run("admin", "access-requests", "reject", request, "--reason", "who are you?")

    assert "who are you?" in machine.run("auth", "request-access", "--status", request, "--wait", status=1).stdout


def test_a_cluster_admin_bootstraps_and_a_stranger_cannot(admin, org, machine, new_remote, email):
    stranger = new_remote()
    assert set(stranger.json("auth", "bootstrap", "--status")) == {"completed", "has_token"}
    stranger.error("auth", "bootstrap", "--email", email)
    stranger.error("auth", "bootstrap", "--email", email, "--token", secrets.token_hex())
    machine.use_kubeconfig(org.name)
    key = machine.new_key()

    machine.run("auth", "bootstrap", "--email", email)
    try:
        stranger.run("auth", "login", "--email", email, "--ssh-key", key)
        assert stranger.json("auth", "status")["is_admin"]
        assert "--org" in stranger.error("org", "members")
    finally:
        admin.run("org", "members", "remove", email, "--org", operator.NAMESPACE)
