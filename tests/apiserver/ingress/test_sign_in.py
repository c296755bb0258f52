"""What the operator sends to an issuer that an Agent's author has chosen."""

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
