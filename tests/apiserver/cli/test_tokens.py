"""Tokens for bots and services, and the keys that sign them."""

from harness.waiting import eventually


def test_a_minted_token_has_its_role_in_its_project_only(admin, org, project, new_remote):
    mint = ["auth", "mint", "--email", "bot@example.com", "--project", project.name, "--role", "admin", "--ttl", "90"]
    bot = new_remote(CLOISTER_TOKEN=admin.run(*mint).stdout)

    bot.run("access", "can", "secrets:write")
    bot.run("access", "can", "secrets:write", "--org", org.name, status=1)
    assert bot.run("auth", "token").stdout == bot.variables["CLOISTER_TOKEN"]
    assert "bot@example.com" in admin.run("project", "members", "-n", project.name).stdout
    assert "secrets:write" in bot.run("auth", "permissions").stdout


def test_a_service_account_loses_one_token_and_then_all(admin, org, project, new_remote):
    account = ["--name", "backend", "-n", project.name]
    first = admin.json("auth", "create-service-account", *account, "--scopes", "jobs:read,projects:read")
    second = admin.json("auth", "mint-service-token", *account, "--scopes", "jobs:read")
    wide, narrow = (new_remote(CLOISTER_TOKEN=issued["access_token"]) for issued in (first, second))
    wide.run("access", "can", "projects:read", "--org", org.name)
    narrow.run("access", "can", "projects:read", "--org", org.name, status=1)
    assert first["token_id"] in admin.run("auth", "list-service-accounts").stdout

    admin.run("auth", "revoke-service-account", *account, "--token-id", first["token_id"])
    wide.run("auth", "status", status=1)
    narrow.run("auth", "status")
    admin.run("auth", "revoke-service-account", *account)
    narrow.run("auth", "status", status=1)


def test_only_an_emergency_rotation_ends_the_tokens_that_exist(admin, org, new_remote):
    def kids():
        return {key["kid"] for key in admin.json("keys", "list")["data"]}

    bot = new_remote(CLOISTER_TOKEN=admin.run("auth", "mint", "--email", "bot@example.com", "--org", org.name).stdout)
    before = kids()
    bot.error("keys", "rotate")

    admin.run("keys", "rotate")
    bot.run("auth", "status")
    admin.run("keys", "rotate", "--emergency")

    eventually(lambda: kids().isdisjoint(before), "every key to be replaced")
    eventually(lambda: bot.run("auth", "status", status=1), "the token to end")
