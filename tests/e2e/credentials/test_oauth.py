"""Tokens that the operator gets from oidc-provider for itself, and what it refuses to call."""

import secrets

import jwt
import pytest

from credentials.parts import REJECTING, bearer_to, ref, stored, token_sent
from credentials.provider import Provider
from harness import api, hosts, operator
from harness.commands import kubectl
from harness.namespaces import allowing
from harness.resources import Resource
from harness.waiting import eventually


@pytest.fixture(scope="module")
def provider(new_module_namespace):
    return Provider.start(new_module_namespace())


@pytest.fixture
def start(namespace, provider):
    def start(source, sandboxes=1):
        namespace.secret("client", secret=f"{provider.secret}\n")
        inject = bearer_to("api.example.com", REJECTING, provider.host)
        binding = namespace.secret_binding("oauth", key="TOKEN", source=source, inject=inject)
        namespace.agent(secrets=["TOKEN"], egress=allowing("*.example.com"))
        started = [namespace.sandbox(f"sandbox-{number}") for number in range(sandboxes)]
        for sandbox in started:
            sandbox.wait_for("Ready")
        return binding, *started

    return start


def crowd(sandbox, marker):
    """The distinct tokens of many requests at once."""
    sandbox.curl("--parallel", "--parallel-immediate", f"https://api.example.com/{marker}/[1-20]")
    return {arrival["headers"]["authorization"][0].removeprefix("Bearer ") for arrival in hosts.arrivals(marker)}


def test_one_token_serves_every_sandbox_until_an_upstream_rejects_it(start, provider, marker):
    before = provider.calls_from_cloister()
    _, first, second = start(provider.source("ClientCredentials", scopes=["read"]), sandboxes=2)

    [token] = crowd(first, marker) | crowd(second, marker)
    assert provider.post("/token/introspection", token=token).items() >= {"active": True, "scope": "read"}.items()
    assert provider.calls_from_cloister() == before + 1
    assert token not in first.curl("https://api.example.com/").stdout

    assert first.http_status(f"https://{REJECTING}/") == 401
    assert token_sent(first, "TOKEN") != token
    assert provider.calls_from_cloister() == before + 2


def test_a_token_is_replaced_while_it_is_still_good(start, provider, marker):
    _, sandbox = start(provider.source("ClientCredentials", clientId="brief", clientAuthentication="Body"))
    before, first = provider.calls_from_cloister(), token_sent(sandbox, "TOKEN")

    eventually(lambda: len(crowd(sandbox, marker)) > 1, "a second token")

    # A third token may have been minted, and not yet have been sent.
    eventually(
        lambda: before + len(crowd(sandbox, marker) | {first}) == provider.calls_from_cloister(), "one mint each"
    )


def test_a_wrong_secret_is_explained_and_a_right_one_works_at_once(start, provider, namespace, marker):
    binding, sandbox = start(provider.source("ClientCredentials"))
    token_sent(sandbox, "TOKEN")
    secret = namespace.secret("client", secret="wrong")

    eventually(lambda: "answered invalid_client" in sandbox.curl("https://api.example.com/").stdout, "the refusal")
    assert sandbox.http_status(f"https://api.example.com/{marker}") == 502
    assert hosts.arrivals(marker) == []
    assert "invalid_client" in binding.wait_for_event("MintFailed")["message"]
    secret.patch(stringData={"secret": provider.secret})
    eventually(lambda: token_sent(sandbox, "TOKEN"), "a token")


def endpoint(provider, url):
    return provider.source("ClientCredentials", tokenUrl=url)


def test_the_operator_follows_no_redirect_and_takes_no_stranger_or_flood(start, provider, marker):
    binding, sandbox = start(provider.source("ClientCredentials"))

    for url, cause in {
        f"https://api.example.com/redirect?status=307&to=https://followed.example.com/{marker}": "answered 307",
        f"https://untrusted.example.com/{marker}": "certificate",
        "https://api.example.com/bytes?count=5000000": "larger than 4 MiB",
        f"https://private.example.com/{marker}": "no public address",
        f"https://{hosts.PRIVATE_ADDRESS}/{marker}": "no public address",
    }.items():
        binding.patch(spec={"source": endpoint(provider, url)})
        binding.wait_for("Ready")
        eventually(lambda cause=cause: cause in sandbox.curl("https://api.example.com/").stdout, cause)

    assert {arrival["host"] for arrival in hosts.arrivals(marker)} == {"api.example.com"}


@pytest.mark.serial
@pytest.mark.usefixtures("corporate_installation")
def test_the_installation_can_open_a_private_endpoint_and_its_proxy_is_used(start, provider, marker):
    binding, sandbox = start(provider.source("ClientCredentials"))
    assert token_sent(sandbox, "TOKEN")
    assert "CONNECT" in {arrival["method"] for arrival in hosts.arrivals(provider.host)}

    binding.patch(spec={"source": endpoint(provider, f"https://private.example.com/{marker}")})
    eventually(lambda: sandbox.curl("https://api.example.com/") and hosts.arrivals(marker), "the operator's call")


@pytest.mark.serial
@pytest.mark.usefixtures("corporate_installation")
def test_the_issuer_of_a_login_is_asked_through_the_proxy():
    token = jwt.encode({"iss": f"https://{hosts.CORPORATE_ISSUER}"}, secrets.token_hex(32))

    # That host publishes no keys, so the token cannot be checked.
    api.Client(token).get("/auth/me").refused(503)

    assert "CONNECT" in {arrival["method"] for arrival in hosts.arrivals(hosts.CORPORATE_ISSUER)}


@pytest.mark.serial
@pytest.mark.usefixtures("corporate_installation")
def test_two_replicas_spend_a_refresh_token_once_and_write_it_back_once(start, provider, namespace):
    first = provider.refresh_token_of("carol")
    secret = namespace.secret("refresh", token=first)
    _, sandbox = start(provider.source("RefreshToken", refreshTokenRef=ref("refresh")))
    bound = ["--audience=cloister.dev/broker", "--bound-object-kind=Pod", f"--bound-object-name={sandbox.pod().name}"]
    bearer = namespace.kubectl("create", "token", "default", *bound).stdout.strip()
    replicas = [f"https://{pod['status']['podIP']}:8443/broker/v1" for pod in operator.pods()]
    as_broker = f"--insecure --oauth2-bearer {bearer}"
    stream = provider.pod.sh(f"curl -sN -m 2 -X POST {as_broker} {replicas[0]}/stream | head -n 1")
    question = f'{{"key": "TOKEN", "terms": "{stream.json()["minted"][0]["terms"]}"}}'
    before = provider.calls_from_cloister()

    # As brokers do, but at both replicas in the same moment.
    at_once = ["--parallel", "--parallel-immediate", *as_broker.split(), "--json", question]
    answers = provider.pod.curl(*at_once, *[f"{replica}/mint" for replica in replicas * 4]).stdout

    token = token_sent(sandbox, "TOKEN")
    assert (len(replicas), answers.count(token)) == (2, 8), answers
    assert provider.calls_from_cloister() == before + 1
    second = stored(secret)
    assert provider.post("/token/introspection", token=second)["active"]
    assert second != first

    sandbox.http_status(f"https://{REJECTING}/")
    eventually(lambda: token_sent(sandbox, "TOKEN") != token, "another token")
    assert sandbox.curl(f"https://{provider.host}/me").json() == {"sub": "carol"}
    assert stored(secret) != second
    assert kubectl("-n", operator.NAMESPACE, "get", "leases", "--output=name").stdout.count("cloister-refresh") == 0

    # The control: what would have happened had both replicas spent the first.
    assert provider.post("/token", grant_type="refresh_token", refresh_token=first)["error"] == "invalid_grant"
    assert not provider.post("/token/introspection", token=stored(secret))["active"]


def test_a_rotated_token_that_cannot_be_written_is_kept_in_memory_with_a_warning(start, provider, namespace):
    namespace.secret("refresh", token=provider.refresh_token_of("carol"))
    Resource(namespace.name, "secret", "refresh").patch(immutable=True)
    binding, sandbox = start(provider.source("RefreshToken", refreshTokenRef=ref("refresh")))

    first = token_sent(sandbox, "TOKEN")
    assert "immutable" in binding.wait_for_event("WriteBackFailed")["message"]
    sandbox.http_status(f"https://{REJECTING}/")

    assert token_sent(sandbox, "TOKEN") != first
    assert sandbox.curl(f"https://{provider.host}/me").json() == {"sub": "carol"}
