"""Groups, roles and bindings, by command and by file."""

import pytest

from cli.machines import FILES
from harness.waiting import eventually


@pytest.fixture
def in_new_org(admin, namespace):
    """Runs `cloister access` in an org of the test's own."""
    eventually(lambda: admin.run("org", "members", "--org", namespace.name), "the org")
    return lambda *args, status=0: admin.run("access", *args, "--org", namespace.name, status=status)


def steps(result):
    return {(step["action"], step["object"]) for step in result.json()["steps"]}


def test_a_group_gets_a_scoped_role_and_loses_it(in_new_org):
    access, dev = in_new_org, ["--user", "dev@example.com"]
    access("groups", "create", "--slug", "eng-team", "--name", "Engineering Team")
    access("groups", "members", "add", "eng-team", *dev)
    access("roles", "create", "reader", "--permissions", "orgfs:read,jobs:read")
    binding = ["--group", "eng-team", "--role", "reader"]
    access("bind", *binding, "--scope-json", '{"orgfs":{"allow_prefixes":["/shared/"]}}')

    access("can", "orgfs:read", "/shared/q4.md", *dev)
    flags = ["--permission", "orgfs:read", "--resource-type", "orgfs", "--action", "read", *dev]
    access("can", *flags, "--resource", "/shared/a b&c")
    access("can", *flags, "--resource", "/shared/../private", status=1)
    assert access("explain", "orgfs:read", "/private", *dev, status=1).stdout.startswith("DENIED")
    assert "group eng-team" in access("memberships", *dev).stdout
    for listing, words in [
        (["groups", "list"], "Engineering Team"),
        (["groups", "show", "eng-team"], "user dev@example.com"),
        (["groups", "members", "list", "eng-team"], "dev@example.com"),
        (["roles", "list"], "orgfs:read"),
        (["roles", "show", "reader"], "jobs:read"),
        (["bindings"], "/shared/"),
    ]:
        assert words in access(*listing).stdout

    access("groups", "members", "remove", "eng-team", *dev)
    access("can", "orgfs:read", "/shared/q4.md", *dev, status=1)
    access("roles", "delete", "reader", status=2)
    access("unbind", *binding)
    access("roles", "delete", "reader")
    access("groups", "delete", "eng-team")
    assert [access(kind, "list").stdout for kind in ("groups", "roles", "bindings")] == ["None.\n"] * 3


def test_both_of_eve_horizons_files_sync_and_only_prune_removes(in_new_org):
    access = in_new_org
    first, second = (["--file", FILES / name, "-o", "json"] for name in ("engineering.yaml", "data-team.yaml"))
    edit = ["can", "orgdocs:write", "/groups/app/plan.md", "--user", "user_abc"]

    planned = steps(access("plan", *first))
    assert ("create", "role app_editor") in planned
    access(*edit, status=1)
    assert steps(access("sync", *first)) == planned
    access(*edit)
    assert steps(access("sync", *first)) == set()

    assert {("update", "group eng-team"), ("keep", "role app_editor")} <= steps(access("sync", *second))
    access(*edit)
    access("can", "envdb:read", "public.orders", "--user", "user_def")
    assert ("prune", "role app_editor") in steps(access("sync", *second, "--prune"))
    access(*edit, status=1)


def test_with_no_flag_the_place_is_the_current_namespaces_project(admin, org, project):
    admin.run("admin", "invite", "--email", "web@example.com", "--web", "-n", project.name)
    admin.run("org", "members", "add", "boss@example.com", "--role", "owner", "-n", project.name)

    def members(*command):
        return {member["user_id"]: member["role"] for member in admin.json(*command)["data"]}

    assert members("project", "members", "--project", project.name) == {"web@example.com": "member"}
    assert members("org", "members", "--org", org.name) == {"boss@example.com": "owner"}
