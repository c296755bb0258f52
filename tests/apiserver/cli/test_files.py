"""The files that the command reads and writes. No test here needs the operator."""

import base64
import json
import os
import pty
import subprocess
import termios

import pytest

from cli.machines import FILES
from harness.commands import run
from harness.waiting import eventually

DONE = {"ok": True, "warnings": []}
SAVED_AS = {
    "plain": str.encode,
    "bom-crlf": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
}
DEV_SECRETS = "secrets:\n  default:\n    PIN: 0123\n    PASSWORD: é\n  staging:\n    PASSWORD: 'staged # too'\n"


def values_sent(stand_in):
    return {arrival.body["key"]: arrival.body["value"] for arrival in stand_in.arrivals}


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_every_reader_takes_a_file_however_it_was_saved(pointed, stand_in, save):
    stand_in.answer("/projects/shop/secrets", DONE)
    stand_in.answer("/projects/shop/members", DONE)
    pointed.write(".env", save('# note\n\nexport URL=a=b#é\nQUOTED="x"\n'))
    pointed.write(".eve/dev-secrets.yaml", save(DEV_SECRETS))
    pointed.write(".eve/access.yaml", save((FILES / "engineering.yaml").read_text()))
    key = pointed.new_key().read_text()

    warnings = pointed.run("secrets", "import", ".env", "-n", "shop").stderr
    pointed.run("secrets", "import", "--env", "staging", "-n", "shop")
    pointed.run("secrets", "set", "PIPED", "-n", "shop", stdin=save("token\n"))
    expected = {"URL": "a=b#é", "QUOTED": '"x"', "PIN": "0123", "PASSWORD": "staged # too", "PIPED": "token"}
    assert values_sent(stand_in) == expected
    assert warnings == "warning: line 4: QUOTED is quoted, and the quotes are kept as part of the value\n"

    pointed.run("admin", "invite", "--email", "a@b", "--ssh-key", pointed.write("key.pub", save(key)), "-n", "shop")
    assert stand_in.arrivals[-1].body["public_keys"] == [key.strip()]
    pointed.error("auth", "bootstrap", "--email", "a@b", "--token-file", pointed.write("token", save("sesame\n")))
    assert stand_in.arrivals[-1].body["token"] == "sesame"
    assert pointed.json("access", "validate") == pointed.json("access", "validate", "-f", FILES / "engineering.yaml")


@pytest.mark.parametrize(
    ("command", "content", "cause"),
    [
        ("secrets import input", b"A=sesame\nsesame\n", "line 2: it is not KEY=VALUE"),
        ("secrets import input", b"A=1\nB=sesame\xe9\n", "line 2 is not in UTF-8"),
        ("secrets import input", "A=sesame".encode("utf-16-le"), "UTF-16 with no byte-order mark"),
        ("secrets import input", b"A=" + b"sesame" * 11_000, "limit of 64 KiB"),
        ("secrets import /dev/zero", b"", "limit of 1024 KiB"),
        ("secrets import --dev-file input", b"secrets:\n  default: sesame\n", "line 2 does not have the expected"),
        ("secrets set KEY --file input", b"\n", "the value is empty"),
        ("secrets set KEY=sesame", b"", "two arguments"),
        ("secrets set KEY open sesame", b"", "Quote a value"),
        ("secrets set KEY --sesame", b"", "put -- before"),
        ("secrets set --user KEY sesame", b"", "put --user last"),
        ("access sync --file input", b"A=sesame\n", "no `access:`"),
        ("auth login --nostr-key input", b"sesame\n", "64 hex digits"),
        ("auth bootstrap --email a@b --token-file input", b"open sesame\n", "more than one word"),
        ("admin invite --ssh-key input", b"-----BEGIN OPENSSH PRIVATE KEY-----\nsesame\n", "is a private key"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named_but_neither_quoted_nor_sent(pointed, stand_in, command, content, cause):
    pointed.write("input", content)

    error = pointed.error(*command.split(), "-n", "shop")

    assert cause in error
    assert "sesame" not in error
    assert stand_in.arrivals == []


def test_validate_answers_with_no_server_and_prefers_its_own_folder(machine):
    valid = (FILES / "engineering.yaml").read_text()
    assert ".cloister/access.yaml" in machine.error("access", "validate")
    machine.write(".eve/access.yaml", valid)
    assert "1 group(s), 1 role(s), 1 binding(s)" in machine.run("access", "validate", "--org", "acme").stdout

    for old, new, fault in [
        ("  roles:\n", "    eng-team: {}\n  roles:\n", "a key is repeated: eng-team at line 10"),
        ("orgfs:read", "jobs:create", "jobs:write"),
        ("roles: [app_editor]", "roles: [missing]", "missing"),
        ("allow_prefixes", "allowed", "unknown field `allowed`"),
        ("version: 2", "version: 1", "version 1"),
    ]:
        machine.write(".cloister/access.yaml", valid.replace(old, new))
        assert fault in machine.run("access", "validate", status=1).stdout


def test_the_flags_of_set_become_a_destination(pointed, stand_in):
    stand_in.answer("/users/me/secrets", DONE)
    flags = "--host a.example.com,b.example.com --port 8443 --header x-key --prefix v= --expose-to runtime --type file"

    pointed.run("secrets", "set", "KEY", "value", *flags.split(), "--org", "acme", "--user")

    hosts = {"hosts": ["a.example.com", "b.example.com"], "ports": [8443]}
    assert stand_in.arrivals[0].body == {
        "org_id": "acme",
        "key": "KEY",
        "value": "value",
        "type": "file",
        "inject": [hosts | {"header": {"name": "x-key", "prefix": "v="}}],
        "expose_to": ["Runtime"],
    }


def test_disconnect_names_the_project_the_key_and_the_user(pointed, stand_in):
    stand_in.answer("/projects/shop/connections/TRACKER", DONE)

    pointed.run("secrets", "disconnect", "TRACKER", "--user", "dev@example.com", "-n", "shop")

    assert stand_in.arrivals[0].target == "/projects/shop/connections/TRACKER?user_id=dev%40example.com"


def type_at_prompt(machine, args, typed):
    """Returns all that the terminal showed."""
    keyboard, terminal = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    process = subprocess.Popen(["setsid", "--ctty", "cloister", *args], env=machine.environment(), **streams)
    shown = os.read(keyboard, 4096)
    eventually(lambda: not termios.tcgetattr(terminal)[3] & termios.ECHO, "the terminal to stop echoing", 10)
    os.write(keyboard, f"{typed}\n".encode())
    process.wait(60)
    shown += os.read(keyboard, 4096)
    os.close(keyboard), os.close(terminal)
    return shown.decode()


def test_a_terminal_is_asked_for_a_value_and_a_passphrase_and_shows_neither(pointed, stand_in):
    stand_in.answer("/projects/shop/secrets", DONE)
    stand_in.answer("/auth/challenge", {"challenge_id": "1", "nonce": "nonce", "expires_at": ""})
    pointed.new_key(passphrase="open sesame")

    shown = type_at_prompt(pointed, ["secrets", "set", "KEY", "-n", "shop"], "open sesame")
    shown += type_at_prompt(pointed, ["auth", "login", "--email", "dev@example.com"], "open sesame")

    assert stand_in.arrivals[0].body["value"] == "open sesame"
    assert stand_in.arrivals[-1].body["signature"].startswith("-----BEGIN SSH SIGNATURE-----")
    assert ("Value of KEY" in shown, "passphrase" in shown, "sesame" in shown) == (True, True, False)


def test_creds_and_sync_take_the_freshest_and_warn_of_a_short_life(pointed, stand_in):
    stand_in.answer("/orgs/acme/secrets", DONE)
    assert pointed.json("auth", "creds", status=1) == {"data": []}
    short, lasting = "sk-ant-short-sesame-0123456789", "sk-ant-oat01-sesame-0123456789"
    claude = {"accessToken": short, "refreshToken": "refresh-sesame", "expiresAt": 1_900_000_000_000}
    pointed.write(".claude/.credentials.json", json.dumps({"claudeAiOauth": claude}))
    stale, fresh = ({"tokens": {"access_token": "sesame", "expires_at": time}} for time in (1_800_000_000, 1.9e9))
    pointed.write(".codex/auth.json", json.dumps(stale))
    pointed.write(".code/auth.json", json.dumps(fresh))

    shown, rehearsed = pointed.run("auth", "creds", "-o", "json"), pointed.run("auth", "sync", "--dry-run")
    assert [(found["type"], found["expires_at"]) for found in shown.json()["data"]] == [("oauth", 1_900_000_000)] * 2
    assert "claude setup-token" in rehearsed.stderr
    assert "sesame" not in repr([shown, rehearsed])
    assert stand_in.arrivals == []

    pointed.run("auth", "sync", "--org", "acme")
    sent = values_sent(stand_in)
    assert json.loads(base64.b64decode(sent.pop("CODEX_AUTH_JSON_B64"))) == fresh
    assert sent == {"CLAUDE_CODE_OAUTH_TOKEN": short, "CLAUDE_OAUTH_REFRESH_TOKEN": "refresh-sesame"}
    only_claude = pointed.run("auth", "creds", "--claude", CLAUDE_CODE_OAUTH_TOKEN=lasting)
    assert ("setup-token" in only_claude.stdout, "codex" in only_claude.stdout, only_claude.stderr) == (True, False, "")


def test_rls_init_replaces_a_file_only_when_asked(machine):
    machine.run("db", "rls", "init")
    helpers = machine.home / "db/rls/helpers.sql"

    assert "--force" in machine.error("db", "rls", "init", "--with-groups")
    assert "has_group" not in helpers.read_text()
    machine.run("db", "rls", "init", "--with-groups", "--force")
    assert "has_group" in helpers.read_text()


def test_bash_completes_commands(machine):
    script = machine.run("completions", "bash").stdout
    ask = 'COMP_WORDS=(cloister access me); COMP_CWORD=2; _cloister cloister me access; echo "${COMPREPLY[@]}"'

    assert run("bash", stdin=f"{script}\n{ask}\n").stdout == "memberships\n"
