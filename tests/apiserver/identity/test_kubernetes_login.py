"""Kubernetes tokens, and the rights in Kubernetes that count in the API."""

from harness import api
from harness.orgs import can
from harness.waiting import eventually


def allow_creating(namespace, client, resource):
    name = client.user.rpartition(":")[2]
    namespace.kubectl("create", "role", name, "--verb=create", f"--resource={resource}.cloister.dev")
    namespace.kubectl("create", "rolebinding", name, f"--role={name}", f"--user={client.user}")


def test_a_token_counts_only_with_cloisters_audience(org):
    right = api.service_account(org.home, "right")
    assert right.get("/auth/me").body["user_id"] == right.user

    api.service_account(org.home, "wrong", audience="other").get("/auth/me").refused(401)
    api.Client(org.home.kubectl("create", "token", "right").stdout.strip()).get("/auth/me").refused(401)


def test_a_service_account_holds_what_a_policy_gives_its_name(org):
    client = api.service_account(org.home, "named")
    client.get(f"{org.path}/members").refused(403)

    assert org.owner.post(f"{org.path}/members", email=client.user).ok

    assert client.get(f"{org.path}/members").ok


def test_whoever_may_create_sandboxes_is_a_member_of_that_project_alone(org):
    client = api.service_account(org.project, "runner")
    allow_creating(org.project, client, "sandboxes")

    eventually(lambda: can(client, org.project_path, "jobs:write"))
    assert not can(client, org.project_path, "secrets:write")
    assert not can(client, org.path, "jobs:write")


def test_whoever_may_create_policies_holds_everything_there_and_nothing_elsewhere(org, rival):
    client = api.service_account(org.home, "author")
    allow_creating(org.home, client, "accesspolicies")

    eventually(lambda: can(client, org.path, "orgfs:admin"))
    assert can(client, org.project_path, "secrets:admin")
    assert not can(client, rival.path, "jobs:read")
    assert not client.get("/auth/me").body["is_admin"]


def test_a_key_listed_under_a_cluster_admins_name_has_none_of_their_rights(org, rival, root):
    key = api.SshKey.generate()
    rival.home.access_policy("impostor", members=[{"user": root.user, "sshKeys": [key.public]}])

    impostor = eventually(lambda: api.login(root.user, key))

    assert [can(client, org.path, "jobs:read") for client in (root, impostor)] == [True, False]
    assert not impostor.get("/auth/me").body["is_admin"]
