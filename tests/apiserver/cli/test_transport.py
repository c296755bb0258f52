"""What the command sends to whom, and what it makes of odd answers. The servers are stand-ins."""

import json
import os
import stat

import pytest

from cli import loopback

KEYS = {"data": [{"kid": "first", "state": "active", "time": "2030-01-01T00:00:00Z"}]}


def offer_login(server, token="sesame", expires_at=4_000_000_000):
    issued = {"access_token": token, "token_type": "Bearer", "token_id": "1", "user_id": "dev@example.com"}
    server.answer("/auth/challenge", {"challenge_id": "1", "nonce": "nonce", "expires_at": ""})
    server.answer("/auth/verify", issued | {"expires_at": expires_at})
    server.answer("/auth/keys", KEYS)
    return ["auth", "login", "--email", "dev@example.com", "--url", server.url, "--ca-file", server.ca]


def test_a_login_is_remembered_in_a_private_file_until_logout(machine, stand_in):
    machine.new_key()
    said = machine.run(*offer_login(stand_in), "--ttl", "30", "-o", "json")
    assert stand_in.arrivals[-1].body["ttl_days"] == 30
    assert "sesame" not in said.stdout + said.stderr
    assert [stat.S_IMODE(path.stat().st_mode) for path in (machine.credentials, machine.credentials.parent)] == [
        0o600,
        0o700,
    ]

    assert machine.json("keys", "list") == KEYS
    assert stand_in.arrivals[-1].authorization == "Bearer sesame"
    machine.run("keys", "list", CLOISTER_TOKEN="other\n")
    assert stand_in.arrivals[-1].authorization == "Bearer other"
    machine.run("keys", "list", CLOISTER_TOKEN_FILE=str(machine.write("token", "filed\r\n")))
    assert stand_in.arrivals[-1].authorization == "Bearer filed"

    machine.credentials.chmod(0o644)
    assert "chmod 600" in machine.error("keys", "list")
    machine.credentials.chmod(0o600)
    machine.run("auth", "logout")
    assert "sesame" not in machine.credentials.read_text()
    assert "--url" in machine.error("keys", "list")


def test_a_token_goes_only_to_the_server_that_it_came_from(machine, new_stand_in):
    first, second = new_stand_in(), new_stand_in()
    machine.new_key()
    machine.run(*offer_login(first, "of-first"))
    second_login = offer_login(second, "of-second")

    assert "not logged in" in machine.error("keys", "list", "--url", second.url, "--ca-file", second.ca)
    assert "other roots" in machine.error("keys", "list", "--ca-file", second.ca)
    machine.run(*second_login)
    machine.run("keys", "list")
    machine.run("keys", "list", "--url", f"{first.url}/")

    assert [arrival.authorization for arrival in first.arrivals] == [None, None, "Bearer of-first"]
    assert [arrival.authorization for arrival in second.arrivals] == [None, None, "Bearer of-second"]


def test_logins_at_the_same_time_all_last(machine, new_stand_in):
    machine.new_key()
    commands = [offer_login(new_stand_in()) for _ in range(4)]
    for process in [machine.start(*command, XDG_CONFIG_HOME=str(machine.home / "xdg")) for command in commands]:
        process.communicate()

    assert len(json.loads((machine.home / "xdg/cloister/credentials.json").read_text())["logins"]) == 4


def test_a_login_that_has_ended_is_not_sent(machine, stand_in):
    machine.new_key()
    machine.run(*offer_login(stand_in, expires_at=1_000_000_000))

    assert "ended at 2001-09-09" in machine.run("auth", "status", status=1).stdout
    assert [arrival.authorization for arrival in stand_in.arrivals] == [None, None]


def test_only_verified_https_is_spoken(machine, stand_in):
    stand_in.answer("/auth/keys", KEYS)
    machine.variables["CLOISTER_TOKEN"] = "token"

    assert "--ca-file" in machine.error("keys", "list", "--url", stand_in.url)
    assert "https://" in machine.error("keys", "list", "--url", stand_in.url.replace("https", "http"))
    assert "sesame" not in machine.error("keys", "list", "--url", stand_in.url.replace("//", "//dev:sesame@"))
    assert stand_in.arrivals == []
    as_windows_saves_it = machine.write("ca.pem", stand_in.ca.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert machine.json("keys", "list", "--url", stand_in.url, "--ca-file", as_windows_saves_it) == KEYS


def test_a_redirect_is_not_followed(pointed, stand_in):
    stand_in.answer("/auth/keys", b"", 307, {"Location": f"{stand_in.url}/moved/auth/keys"})
    stand_in.answer("/moved/auth/keys", KEYS)

    assert "no redirect is followed" in pointed.error("keys", "list")
    assert [arrival.target for arrival in stand_in.arrivals] == ["/auth/keys"]
    assert pointed.json("keys", "list", "--url", f"{stand_in.url}/moved") == KEYS


def test_https_proxy_is_heeded(pointed, stand_in):
    stand_in.answer("/auth/keys", KEYS)
    asked, port = [], int(stand_in.url.rpartition(":")[2])
    with loopback.relay("127.0.0.1", port, asked) as proxy:
        assert pointed.json("keys", "list", HTTPS_PROXY=f"http://127.0.0.1:{proxy}") == KEYS

    assert asked == [f"CONNECT 127.0.0.1:{port} HTTP/1.1".encode()]


def test_a_request_is_repeated_when_the_server_asks_but_not_for_ever(pointed, stand_in):
    busy = {"ok": False, "code": "rate_limited", "error": "too many requests"}
    for path in ("/auth/keys", "/auth/keys/rotate"):
        stand_in.answer(path, busy, 429, {"Retry-After": "0", "X-Correlation-Id": "abc"})
    stand_in.answer("/auth/keys", KEYS)

    assert pointed.json("keys", "list") == KEYS
    assert "too many requests (correlation id abc)" in pointed.error("keys", "rotate")
    assert len(stand_in.arrivals) == 2 + 6


def test_a_servers_text_cannot_steer_the_terminal(pointed, stand_in):
    odd = "\x1b[2J\x9b\r\u202e"
    stand_in.answer("/auth/keys", {"data": [KEYS["data"][0] | {"kid": f"{odd}\nforged"}]})
    stand_in.answer("/auth/keys/rotate", {"ok": True, "warnings": [odd]})
    stand_in.answer("/auth/keys/rotate", {"ok": False, "code": "forbidden", "error": odd}, 403)

    table, as_json = pointed.run("keys", "list").stdout, pointed.run("keys", "list", "-o", "json")
    for text in (table, as_json.stdout, pointed.run("keys", "rotate").stderr, pointed.error("keys", "rotate")):
        assert "[2J" in text
        assert not set(text) & set("\x1b\x9b\r\u202e")
    assert len(table.splitlines()) == 2
    assert as_json.json()["data"][0]["kid"] == f"{odd}\nforged"


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b"<h1>Bad Gateway</h1>", 502, "502 Bad Gateway"),
        (b'{"data": "sesame"}', 200, "cannot read"),
        (b" " * (32 * 2**20 + 1), 200, "larger than the limit"),
    ],
    ids=["gateway", "shape", "size"],
)
def test_an_answer_that_is_not_the_apis_is_an_error(pointed, stand_in, body, status, cause):
    stand_in.answer("/auth/keys", body, status)

    error = pointed.error("keys", "list")

    assert cause in error
    assert "sesame" not in error


def test_a_closed_pipe_is_no_error_and_a_full_disk_is(machine):
    reader, closed = os.pipe()
    os.close(reader)
    for target, status in [(closed, 0), (os.open("/dev/full", os.O_WRONLY), 2)]:
        process = machine.start("completions", "bash", stdout=target)
        _, stderr = process.communicate()
        os.close(target)
        assert (process.returncode, b"No space left" in stderr) == (status, status == 2)


@pytest.mark.parametrize(("log_status", "exit_code", "is_deleted"), [(200, 3, True), (503, 125, False)])
def test_run_deletes_a_sandbox_only_if_it_could_follow_it(machine, stand_in, log_status, exit_code, is_deleted):
    path = "/projects/shop/sandboxes"
    view = {"name": "job", "project_id": "shop", "agent": "a", "phase": "Running", "reason": "", "message": ""}
    view |= {"ready": True, "stalled": False, "has_command": True, "exit_code": 3}
    stand_in.answer(path, view)
    stand_in.answer(f"{path}/job/wait", {"reached": True, "sandbox": view})
    stand_in.answer(f"{path}/job/logs", b"", log_status)
    where = ["--url", stand_in.url, "--ca-file", stand_in.ca, "--project", "shop"]

    said = machine.run("run", "a", *where, status=exit_code, CLOISTER_TOKEN="sesame").stderr

    assert (stand_in.arrivals[-1].target.rstrip("?") == f"{path}/job") == is_deleted
    assert ("cloister logs -f job" in said) != is_deleted
