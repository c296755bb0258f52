"""Somebody who belongs to one project, and has no role in its org."""

import pytest

from harness import api
from harness.api import SshKey
from harness.orgs import Org
from harness.waiting import eventually


@pytest.fixture(scope="module")
def acme(new_module_namespace):
    return Org(new_module_namespace)


def with_key_in_project(acme, email):
    key = SshKey.generate()
    assert acme.owner.post(f"{acme.project_path}/members", email=email, public_keys=[key.public]).body
    return eventually(lambda: api.login(email, key))


def vouch_for(acme, user):
    assert acme.owner.post("/auth/identities", email=user.user, org_id=acme.name, public_key=user.key.public).body


def test_they_have_personal_secrets_once_the_org_lists_their_key(acme, new_remote, new_namespace):
    dana, other = with_key_in_project(acme, api.new_email()), new_namespace({"cloister.dev/org": acme.name})
    machine = new_remote(CLOISTER_TOKEN=dana.token)
    setting = ["secrets", "set", "MINE", "a-personal-value", "--host", "api.example.com", "--user"]
    assert f"cloister auth identities add --org {acme.name} --email {dana.user}" in machine.error(*setting)

    vouch_for(acme, dana)

    eventually(lambda: dana.get("/users/me/secrets", org_id=acme.name).ok, "every replica to know")
    machine.run(*setting)
    acme.project.agent(secrets=["MINE"])
    assert dana.post(f"{acme.project_path}/sandboxes", agent="agent", idle=True).body["user"] == dana.user
    eventually(lambda: dana.post(f"{acme.project_path}/secrets/validate").data[0]["binding"], "it to serve")
    for path in (f"{acme.path}/secrets", f"/projects/{other.name}/secrets", f"/projects/{other.name}/sandboxes"):
        dana.get(path).refused(403)

    # A project's admin can list a key of their own under her name, but cannot have the org list it.
    mallory, key = acme.join("admin", acme.project_path), SshKey.generate()
    assert mallory.post(f"{acme.project_path}/members", email=dana.user, public_keys=[key.public]).body
    impostor = eventually(lambda: api.login(dana.user, key))
    impostor.post("/auth/identities", public_key=key.public, org_id=acme.name).refused(403, 404)
    mallory.post("/auth/identities", email=dana.user, public_key=key.public, org_id=acme.name).refused(403)
    for place in ({"org_id": acme.name}, {"project_id": acme.project.name}, {}):
        for user in ("me", dana.user):
            impostor.get(f"/users/{user}/secrets/MINE", **place).refused(403)
            impostor.post(f"/users/{user}/secrets", key="MINE", value="theirs", **place).refused(403)
    assert not impostor.post(f"{acme.project_path}/sandboxes", agent="agent", idle=True).body.get("user")


@pytest.mark.parametrize("role", ["member", "custom"])
def test_a_binding_in_one_project_makes_that_their_place(acme, new_remote, role):
    email, key = api.new_email(), SshKey.generate()
    acme.home.access_policy(role, members=[{"user": email, "sshKeys": [key.public]}])
    name = acme.new_role(acme.owner, "jobs:read") if role == "custom" else role
    binding = ["access", "bind", "--org", acme.name, "--project", acme.project.name, "--user", email, "--role", name]
    new_remote(CLOISTER_TOKEN=acme.owner.token).run(*binding)
    user = eventually(lambda: api.login(email, key))
    eventually(lambda: user.get(f"{acme.project_path}/sandboxes").ok)
    machine = new_remote(CLOISTER_TOKEN=user.token)

    machine.run("ls")

    [roles] = [line for line in machine.run("auth", "status").stdout.splitlines() if line.startswith("Roles")]
    assert name in roles
    assert f"project {acme.project.name}" in roles


def test_a_member_of_an_org_and_one_of_its_projects_means_the_project(acme, new_remote):
    user = acme.join()
    assert acme.owner.post(f"{acme.project_path}/members", email=user.user, role="admin").body

    eventually(lambda: user.get("/auth/me").body.get("project_id") == acme.project.name)
    new_remote(CLOISTER_TOKEN=user.token).run("ls")
