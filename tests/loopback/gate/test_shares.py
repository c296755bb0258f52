"""One client takes all that it can of a pool, and another's ordinary request still passes."""

import resource
import select
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from urllib.parse import parse_qs, urlsplit

import pytest

from harness.waiting import eventually

NONE = {"kind": "none"}
TELEGRAM = {"path": "/hook", "check": {"kind": "telegram", "secret": "sesame"}}
GREEDY = "127.0.0.7"
SEED = "A" * 43 + "="


def telegram(gate, update):
    return gate.post("/hook", {"update_id": update}, {"X-Telegram-Bot-Api-Secret-Token": "sesame"})


def dial(stack, gate, source=GREEDY):
    return stack.enter_context(socket.create_connection(gate.address, 60, (source, 0)))


def answered(connections):
    poll = select.poll()
    for connection in connections:
        poll.register(connection, select.POLLIN)
    return len(poll.poll(0))


@pytest.fixture
def many_files():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (limits[1], limits[1]))
    yield
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_unfinished_bodies(loopback):
    gate = loopback.configure(NONE, channels=[TELEGRAM])
    with ExitStack() as stack:
        connections = [dial(stack, gate) for _ in range(8)]
        for connection in connections:
            with suppress(ConnectionError):
                connection.sendall(b"POST /hook HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n400000\r\n")
                connection.sendall(bytes(4 << 20))
        greedy = replace(gate, source=GREEDY)
        eventually(lambda: greedy.post("/hook", "x" * 20_000).status == 503 or answered(connections), "a full share")
        assert telegram(gate, 1).ok
        assert greedy.post("/eve/v1/session", "admitted").ok


def test_connections(loopback, many_files):
    gate = loopback.configure(NONE)
    with ExitStack() as stack:
        connections = [dial(stack, gate) for _ in range(2100)]
        eventually(lambda: answered(connections[-1:]), "the last connection to be closed")
        assert gate.get().ok


def test_connections_through_a_proxy(loopback, many_files):
    gate = loopback.configure(trustedProxies=[f"{GREEDY}/32"])
    with ExitStack() as stack:

        def status(client):
            connection = dial(stack, gate)
            connection.sendall(f"GET / HTTP/1.1\r\nX-Forwarded-For: {client}\r\n\r\n".encode())
            return int(connection.recv(4096).split()[1])

        assert any(status("192.0.2.1") == 429 for _ in range(2000))
        assert status("192.0.2.2") == 401


def test_sign_in_callbacks(loopback, monkeypatch):
    over, redemptions = threading.Event(), []

    def redeem(question):
        redemptions.append(question["code"])
        if question["code"] == "slow":
            over.wait(60)
        return 200, {"subject": "1", "email": "dev@example.com"}

    published = {"keys": {"keys": []}, "authorizationEndpoint": "https://login.example.com/authorize"}
    answers = {"redeem": redeem, "issuer": lambda _: (200, published), "role": lambda _: (200, "member")}
    monkeypatch.setattr(loopback, "answers", answers)
    entry = {"kind": "signIn", "issuer": "https://login.example.com", "clientId": "app", "scopes": ["openid"]}
    gate = loopback.configure(entry | {"cookieSeed": SEED}, url="https://app.example.com", channels=[TELEGRAM])
    login, greedy = gate.get("/auth/login"), replace(gate, source=GREEDY)
    [state] = parse_qs(urlsplit(login.headers["location"]).query)["state"]

    def callback(client, code):
        return client.get(f"/auth/callback?code={code}&state={state}", {"Cookie": login.headers["set-cookie"]})

    with ThreadPoolExecutor(20) as pool:
        try:
            slow = [pool.submit(callback, greedy, "slow") for _ in range(20)]
            eventually(lambda: sum(each.done() for each in slow) + len(redemptions) == 20, "a full share", timeout=20)
            assert telegram(gate, 2).ok
            signed_in = callback(gate, "quick")
            assert signed_in.status == 303
        finally:
            over.set()
    assert any(callback(greedy, "quick").status == 429 for _ in range(1000))

    # An override makes another site's GET as unsafe as its POST.
    foreign = {"Cookie": signed_in.headers["set-cookie"].split(";")[0], "Sec-Fetch-Site": "cross-site"}
    assert gate.get("/notes", foreign).ok
    gate.get("/notes?_method=DELETE", foreign).refused(403)
