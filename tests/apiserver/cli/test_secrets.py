"""Secrets that are set from the command line."""

import json

import pytest

from credentials.parts import codex_login
from harness import images
from harness.namespaces import allowing
from harness.resources import Resource
from harness.waiting import eventually

VALUE = "real-sesame-of-the-test-hosts"


@pytest.mark.parametrize("value_is_gone", [False, True])
def test_a_new_value_does_not_follow_a_binding_that_was_edited(admin, namespace, value_is_gone):
    key = ["TOKEN", "--project", namespace.name]
    admin.run("secrets", "set", *key, "first", "--host", "api.example.com")
    admin.run("secrets", "set", *key, "second")
    [stored] = namespace.items("secretbindings")
    assert stored["spec"]["inject"][0]["hosts"] == ["api.example.com"]
    binding = Resource(namespace.name, "secretbinding", stored["metadata"]["name"])

    binding.patch(spec={"exposeTo": ["Sandbox"]})
    if value_is_gone:
        namespace.kubectl("delete", "secret", binding.name)

    unmet = binding.wait_for("Ready", "False", "SecretNotFound" if value_is_gone else "SecretSealed")
    assert unmet["message"].endswith(" ".join(["cloister secrets set", *key]))
    for flags in ([], ["--host", "api.example.com"]):
        assert "may have been edited" in admin.error("secrets", "set", *key, "third", *flags)
    admin.run("secrets", "set", *key, "third", "--host", "api.example.com", "--expose-to", "Nobody")
    binding.wait_for("Ready")
    assert binding.get()["spec"] == stored["spec"]


def test_validate_knows_the_keys_of_a_runtime_and_a_gate(admin, namespace):
    runtime = {"image": images.BUSYBOX, "secrets": ["DB"], "env": [{"name": "URL", "value": "${secret.HOST}"}]}
    auth = [{"httpBasic": {"username": "ci", "secret": "PASSWORD"}}]
    namespace.agent(runtime=runtime, ingress={"auth": auth, "channels": [{"slack": {"secret": "HOOK"}}]})

    found = eventually(lambda: admin.json("secrets", "validate", "--strict", "-n", namespace.name, status=1))

    assert [entry["key"] for entry in found["data"]] == ["DB", "HOOK", "HOST", "PASSWORD"]


def test_each_scope_has_its_flag_and_the_narrowest_serves(admin, org, project, marker):
    key, here = marker.upper(), ["-n", project.name]
    scopes = {"system": ["--system"], "org": ["--org", org.name], "user": ["--user"], "project": []}
    project.agent(marker, secrets=[key], egress=allowing("api.example.com"))

    def serving():
        return admin.json("secrets", "validate", "--keys", key, *here)["data"][0]["binding"]

    for scope, flags in scopes.items():
        admin.run("secrets", "set", key, "value", "--host", "api.example.com", *here, *flags)
        shown = admin.json("secrets", "show", key, *here, *flags)
        assert shown["scope"] == scope
        eventually(lambda binding=shown["binding"]: serving() == binding, f"the {scope} secret to serve")
        explained = admin.json("egress", "explain", marker, "GET", "https://api.example.com/", *here)
        # An Agent has no user.
        assert scope == "user" or shown["binding"].endswith(explained["credentials"][0]["binding"])

    for flags in scopes.values():
        admin.run("secrets", "delete", key, *here, *flags)
        admin.error("secrets", "show", key, *here, *flags)
    project.kubectl("delete", "agent", marker)


def test_only_the_webhook_secret_is_generated_and_exported(admin):
    keys = ["--keys", "GITHUB_WEBHOOK_SECRET"]
    assert admin.json("secrets", "ensure", *keys)["created"] == ["GITHUB_WEBHOOK_SECRET"]
    generated = admin.run("secrets", "export", *keys).stdout
    assert admin.json("secrets", "ensure", *keys)["created"] == []
    assert admin.run("secrets", "export", *keys).stdout == generated

    admin.run("secrets", "import", admin.write(".env", f'GITHUB_WEBHOOK_SECRET="a=b"\nOTHER={VALUE}\n'))

    assert admin.run("secrets", "export", *keys).stdout == 'GITHUB_WEBHOOK_SECRET="a=b"\n'
    assert "sesame" not in admin.error("secrets", "export", "--keys", "OTHER")


def test_dev_secrets_count_only_when_asked_for_until_they_are_imported(admin):
    admin.write(".cloister/dev-secrets.yaml", "secrets:\n  default: {LOCAL: one}\n  staging: {STAGED: two}\n")
    validate = ["secrets", "validate", "--strict", "--keys", "LOCAL,STAGED"]

    admin.run(*validate, "--dev", status=1)
    assert "only on this machine" in admin.run(*validate, "--env", "staging").stderr
    assert ["LOCAL" in admin.run("secrets", "list", *flags).stdout for flags in ([], ["--dev"])] == [False, True]
    admin.run(*validate, status=1)

    admin.run("secrets", "import", "--env", "staging")
    eventually(lambda: admin.run(*validate), "the keys to resolve")


def test_sync_stores_a_members_tool_credentials_as_their_own(admin, org, new_remote):
    dev = new_remote(CLAUDE_CODE_OAUTH_TOKEN=f"sk-ant-oat01-{VALUE}")
    admin.run("admin", "invite", "--email", "dev@example.com", "--ssh-key", dev.new_key(), "--org", org.name)
    dev.run("auth", "login")
    dev.write(".codex/auth.json", json.dumps({"OPENAI_API_KEY": VALUE}))

    dev.run("auth", "sync")

    stored = {secret["key"]: secret["destinations"] for secret in dev.json("secrets", "list", "--user")["data"]}
    assert stored == {"CLAUDE_CODE_OAUTH_TOKEN": ["api.anthropic.com"], "OPENAI_API_KEY": ["api.openai.com"]}
    dev.error("auth", "sync", "--org", org.name)


def test_sync_does_not_replace_a_codex_login_with_an_older_one(admin, org, new_remote):
    dev = new_remote()
    admin.run("admin", "invite", "--email", "coder@example.com", "--ssh-key", dev.new_key(), "--org", org.name)
    dev.run("auth", "login")

    def refreshed_on(day):
        login = codex_login(f"refresh-{day}", 3600) | {"last_refresh": f"2026-01-0{day}T00:00:00Z"}
        dev.write(".codex/auth.json", json.dumps(login))
        return "auth", "sync", "--codex"

    dev.run(*refreshed_on(2))
    assert "codex login" in dev.error(*refreshed_on(1))
    dev.run(*refreshed_on(2))
    dev.run(*refreshed_on(3))


def test_a_pending_sign_in_is_listed_under_its_display_name(admin, namespace):
    urls = {"authorizationUrl": "https://login.example.com/authorize", "tokenUrl": "https://login.example.com/token"}
    source = {"oauth2": {"grant": "AuthorizationCode", "clientId": "cloister"} | urls}
    inject = [{"hosts": ["api.example.com"], "bearer": {}}]
    namespace.secret_binding("tracker", key="TRACKER", displayName="Issue Tracker", source=source, inject=inject)
    namespace.agent(secrets=["TRACKER"])
    connections = ["secrets", "connections", "-n", namespace.name]
    sandbox = namespace.sandbox(user="dev@example.com")

    [pending] = eventually(lambda: admin.json(*connections)["data"], "the sign-in")

    assert (pending["display_name"], pending["user_id"]) == ("Issue Tracker", "dev@example.com")
    assert pending["url"] == sandbox.status()["secrets"][0]["signInUrl"]
    assert "Issue Tracker" in admin.run(*connections, "--user", "Dev@example.com").stdout
    assert admin.run(*connections, "--user", "other@example.com").stdout == "None.\n"
