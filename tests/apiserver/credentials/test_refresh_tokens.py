"""A rotated refresh token is neither sent twice nor lost, and a sign-in wipes no connection."""

import base64
import html
import re
import secrets
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from urllib.parse import parse_qs, urlsplit

import pytest

from apiserver import admission, broker, kubelet, kubernetes, release
from apiserver.credentials.token_endpoint import TokenEndpoint
from credentials.parts import ALICE, MASTER_KEY, bearer_to, ref, served, stored
from harness import api, servers
from harness.waiting import eventually


@pytest.fixture(scope="module")
def installed_endpoint(tmp_path_factory):
    endpoint = TokenEndpoint(kubernetes.ADDRESS, tmp_path_factory.mktemp("endpoint"))
    values = {
        "broker": {"extraRoots": endpoint.certificate.read_text()},
        "secrets": {"tokenEndpointCidrs": [f"{kubernetes.ADDRESS}/32"]},
    }
    with servers.serving(endpoint), release.upgraded(replicas=2, **values):
        yield endpoint


@pytest.fixture
def endpoint(installed_endpoint):
    installed_endpoint.presented.clear()
    installed_endpoint.before_answer = lambda: True
    return installed_endpoint


def minting(namespace, endpoint, **oauth2):
    """Returns a sandbox, and a function that asks a replica for a token as its broker does."""
    source = {"oauth2": {"tokenUrl": f"{endpoint.url}/token", "clientId": "cloister"} | oauth2}
    namespace.secret_binding("login", key="TOKEN", source=source, inject=bearer_to("api.example.com"))
    namespace.agent(secrets=["TOKEN"])
    sandbox = kubelet.ready(namespace.sandbox(user=ALICE))
    with broker.connected(sandbox.pod()) as stream:
        [minted] = eventually(lambda: stream.configuration["minted"])
    client = broker.client(broker.token_of(sandbox.pod()))

    def mint(replica):
        caller = replace(client, address=(release.ADDRESSES[replica], api.BROKERS_PORT))
        return caller.post(f"{broker.ROUTES}/mint", key="TOKEN", terms=minted["terms"]).body

    return sandbox, mint


@pytest.fixture
def login(namespace, endpoint):
    secret = namespace.secret("login", token="first")
    return secret, minting(namespace, endpoint, grant="RefreshToken", refreshTokenRef=ref("login"))[1]


def assert_withheld(mint, replica):
    assert "not sent again" in eventually(lambda: mint(replica).get("failed"), "the replica to refuse")


def test_a_token_that_cannot_be_written_back_is_withheld_by_others_and_stored_later(login, endpoint):
    secret, mint = login
    with admission.refused("UPDATE", secret):
        assert "token" in eventually(lambda: mint(0))

        assert_withheld(mint, 1)
        assert endpoint.presented == ["first"]

    eventually(lambda: stored(secret) == "first+", "the replica to store it, with nobody asking")
    eventually(lambda: "token" in mint(1), "the other replica to go on")
    assert len(set(endpoint.presented)) == len(endpoint.presented)


def test_a_token_whose_answer_was_lost_is_withheld_even_after_a_restart_until_it_is_replaced(login, endpoint):
    secret, mint = login
    eventually(lambda: "token" in mint(0))
    endpoint.before_answer = lambda: False
    eventually(lambda: mint(0) and len(endpoint.presented) > 1, "the next refresh")
    endpoint.before_answer = lambda: True

    assert_withheld(mint, 1)
    release.stop()
    release.start()
    assert_withheld(mint, 0)
    assert endpoint.presented == ["first", "first+"]

    secret.patch(stringData={"token": "second"})
    eventually(lambda: "token" in mint(0), "the new token to serve")


@pytest.mark.full
def test_a_stopping_replica_stores_the_token_that_it_is_waiting_for(login, endpoint):
    secret, mint = login
    replica, may_answer = release.replicas[1], threading.Event()
    endpoint.before_answer = lambda: may_answer.wait(60)
    try:
        with ThreadPoolExecutor() as pool:
            pool.submit(eventually, lambda: mint(1))
            eventually(lambda: endpoint.presented, "the refresh to begin")
            replica.process.send_signal(signal.SIGTERM)
            eventually(lambda: replica.probe("/readyz") != 200, "the replica to begin to leave")
            may_answer.set()
        assert replica.process.wait(60) == 0

        assert (stored(secret), endpoint.presented) == ("first+", ["first"])
    finally:
        release.stop()
        release.start()


@contextmanager
def wrong_master_key():
    backup = MASTER_KEY.get()["data"]
    MASTER_KEY.patch(stringData={"key": base64.b64encode(secrets.token_bytes(32)).decode()})
    try:
        yield
    finally:
        MASTER_KEY.patch(data=backup)


def follow(link, answer):
    """Opens a sign-in link, and comes back from the service with this answer. Returns the last page."""
    page = api.ANONYMOUS.send("GET", "{0.path}?{0.query}".format(urlsplit(link)))
    if not page.ok:
        return page
    [state] = parse_qs(urlsplit(html.unescape(re.findall('href="(.*?)"', page.text)[0])).query)["state"]
    cookie = {"Cookie": page.headers["set-cookie"].partition(";")[0]}
    return api.ANONYMOUS.send("GET", f"/connections/callback?state={state}&{answer}", headers=cookie)


def test_a_declined_sign_in_wipes_no_connection_that_cannot_be_opened_just_now(namespace, endpoint):
    sandbox, mint = minting(namespace, endpoint, grant="AuthorizationCode", authorizationUrl=f"{endpoint.url}/login")
    link = served(sandbox, "TOKEN")["signInUrl"]
    assert follow(link, "code=first").ok
    eventually(lambda: "signInUrl" not in served(sandbox, "TOKEN"), "the status to show the connection")
    [before] = namespace.items("secrets")

    def declined():
        page = follow(link, "error=access_denied")
        return None if "already signed in" in page.text else page

    with wrong_master_key():
        page = eventually(declined, "the replica to have the wrong key")

    assert [secret.get("data") for secret in namespace.items("secrets")] == [before["data"]]
    assert (page.status, "master key that is missing" in page.text) == (503, True)
    eventually(lambda: "token" in mint(0), "the connection to work again")
