"""What the operator sends to an issuer that an Agent's author has chosen."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from apiserver import kubernetes, release
from apiserver.gate import ROUTE, Gate
from apiserver.identity import issuer
from harness import api
from harness.waiting import eventually


def ingress(issuer_url, **fields):
    return {"url": "https://app.example.net", "auth": [{"signIn": {"issuer": issuer_url, "clientId": "app"} | fields}]}


def test_a_client_secret_needs_its_owners_word_and_then_shows_in_its_usage(namespace):
    namespace.secret("key", value="sesame")
    source, inject = {"secretKeyRef": {"name": "key", "key": "value"}}, [{"hosts": ["api.example.com"], "bearer": {}}]
    binding = namespace.secret_binding("key", key="KEY", source=source, inject=inject)
    agent = namespace.agent(command=["cat"], ingress=ingress("https://login.example.net", clientSecret="KEY"))
    assert "add SignIn to spec.exposeTo" in agent.wait_for("Ready", "False", "NotExposed", timeout=20)["message"]

    binding.patch(spec={"exposeTo": ["SignIn"]})

    eventually(lambda: "NotExposed" not in str(agent.status()), "the key to resolve")
    [used] = api.member(namespace, "admin").get(f"/projects/{namespace.name}/secrets/KEY/usage").data
    assert (used["sign_in_of"], used["hosts"]) == ("agent", ["api.example.com"])


class TestWithAnIssuer:
    @pytest.fixture(scope="class")
    @staticmethod
    def issuers(tmp_path_factory):
        with issuer.serving(kubernetes.ADDRESS, tmp_path_factory.mktemp("issuer")) as issuers:
            usual = issuers.document
            endpoints = {"good": issuers.url, "posing": issuers.url.replace("//", "//author:password@")}
            issuers.document = lambda name, path: usual(name, path) | {"token_endpoint": f"{endpoints[name]}/token"}
            with release.upgraded(
                broker={"extraRoots": issuers.certificate.read_text()},
                secrets={"tokenEndpointCidrs": [f"{kubernetes.ADDRESS}/32"]},
            ):
                yield issuers

    @staticmethod
    def redeem(gate):
        return gate.client.post(ROUTE, ask="redeem", code="code", verifier="verifier", nonce="nonce").json()["error"]

    def test_callbacks_do_not_each_fetch_the_discovery_document(self, namespace, issuers):
        gate = Gate.of_new_agent(namespace, ingress(f"{issuers.url}/good"))
        assert all("no ID token" in self.redeem(gate) for _ in range(3))
        assert issuers.requests.count("/good/.well-known/openid-configuration") == 1

    def test_a_token_endpoint_with_a_user_name_is_not_called(self, namespace, issuers):
        assert "has a user name" in self.redeem(Gate.of_new_agent(namespace, ingress(f"{issuers.url}/posing")))

    @staticmethod
    def fetch_keys(gate, url):
        return gate.client.post(ROUTE, ask="issuer", issuer=url).json()

    def test_an_issuers_answers_are_small(self, namespace, issuers, monkeypatch):
        url, usual = f"{issuers.url}/good", issuers.document
        gate = Gate.of_new_agent(namespace, ingress(url))

        def padded(where, size):
            def document(name, path):
                return usual(name, path) | {"more": "x" * size * (where in path)}

            monkeypatch.setattr(issuers, "document", document)

        for where in ("openid-configuration", "keys"):
            padded(where, 250 << 10)
            assert self.fetch_keys(gate, url)["keys"]
            padded(where, 256 << 10)
            assert "larger than 256 KiB" in self.fetch_keys(gate, url)["error"]

        def answer_token_request(handler):
            handler.rfile.read(int(handler.headers["Content-Length"]))
            handler.path = "/good/token"
            handler.do_GET()

        monkeypatch.setattr(issuer.Handler, "do_POST", answer_token_request, raising=False)
        padded("token", 256 << 10)
        assert "larger than 256 KiB" in self.redeem(gate)

    def test_a_stalling_issuer_holds_up_only_its_own_namespace(self, new_namespace, issuers, monkeypatch):
        slow, good, usual = f"{issuers.url}/posing", f"{issuers.url}/good", issuers.document
        greedy, other = (Gate.of_new_agent(new_namespace(), ingress(url)) for url in (slow, good))
        stalled, over = [], threading.Event()

        def document(name, path):
            if name == "posing":
                stalled.append(path)
                over.wait(60)
            return usual(name, path)

        monkeypatch.setattr(issuers, "document", document)
        with ThreadPoolExecutor(20) as pool:
            try:
                calls = [pool.submit(self.fetch_keys, greedy, slow) for _ in range(20)]
                eventually(lambda: len(stalled) >= 8, "a full share")
                assert self.fetch_keys(other, good)["keys"]
                under_way = len(stalled) - sum(call.done() for call in calls)
                assert under_way <= 8
            finally:
                over.set()
