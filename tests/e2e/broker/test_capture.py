"""How a sandbox's requests and DNS queries reach its broker, in each placement."""

import re

import pytest

from broker.requests import PLACEHOLDER, TOKEN, audit_record, fetch
from harness import dns, hosts
from harness.waiting import eventually


@pytest.fixture(scope="module")
def sandbox(stage):
    stage.bind_token({"hosts": ["api.example.com"], "ports": [80, 443], "bearer": {}})
    return stage.start(
        {"host": "open.example.com"},
        {"host": "api.example.com", "ports": [80, 443, 8080, 8443]},
        {"host": "*.v6.example.com"},
        keys=("TOKEN",),
    )


@pytest.mark.parametrize("proxied", [False, True])
@pytest.mark.parametrize(
    "origin", ["https://api.example.com", "https://api.example.com:8443", "http://api.example.com"]
)
def test_capture_and_the_explicit_proxy_deliver_the_same_request(sandbox, marker, origin, proxied):
    target = f"/@scope%2fname/./a//%7e{marker}?q=%20+x&q="

    echo = fetch(sandbox, origin + target, proxied=proxied).json()

    assert (echo["target"], echo["host"]) == (target, origin.split("//")[1])
    assert not {"proxy-connection", "via", "x-forwarded-for"} & set(echo["headers"])


@pytest.mark.parametrize("version", ["--http1.1", "--http2"])
def test_a_request_gets_its_credential_and_is_scrubbed_and_audited(stage, sandbox, marker, version):
    response = fetch(sandbox, f"https://api.example.com/{marker}", version)

    assert hosts.received_header(marker, "Authorization") == [f"Bearer {TOKEN}"]
    assert PLACEHOLDER in response.body
    assert TOKEN not in response.body
    record = audit_record(sandbox, path=f"/{marker}")
    assert (record["sandbox"], record["rule"]) == (f"{stage.namespace.name}/agent", "Agent/agent allow[1]")
    assert (record["decision"], record["credentials"]) == ("allowed", ["TOKEN"])
    assert TOKEN not in sandbox.broker_logs()


def test_a_credential_never_goes_over_plain_http(sandbox, marker):
    fetch(sandbox, f"http://api.example.com/{marker}")
    assert hosts.received_header(marker, "Authorization") == []

    fetch(sandbox, f"https://api.example.com/{marker}")
    assert hosts.received_header(marker, "Authorization") == [f"Bearer {TOKEN}"]


def test_http2_without_tls_stays_http2(sandbox):
    response = fetch(sandbox, "http://api.example.com:8080/", "--http2-prior-knowledge")

    assert (response.version, response.json()["protocol"]) == ("2", "HTTP/2.0")


@pytest.mark.parametrize("proxied", [False, True])
def test_an_unlisted_host_gets_a_403_and_is_never_looked_up(sandbox, control_pod, marker, proxied):
    host = f"{marker}.example.com"

    response = fetch(sandbox, f"https://{host}/", proxied=proxied)

    assert response.status == 403
    assert f"{host}:443: no rule in spec.egress.allow of Agent/agent allows it" in response.body
    assert (dns.queried_names(marker), hosts.arrivals(marker)) == (set(), [])

    control_pod.curl(f"https://{host}/")
    eventually(lambda: host in dns.queried_names(marker), "the plain pod's query in the log")


def test_plain_http_needs_its_own_port_in_a_rule(sandbox, control_pod):
    assert "ports: [80]" in fetch(sandbox, "http://open.example.com/").body
    assert "port 443 is for TLS" in fetch(sandbox, "http://open.example.com:443/").body
    assert control_pod.curl("http://open.example.com/").json()["host"] == "open.example.com"


def test_an_ipv6_only_host_is_reached(sandbox):
    assert fetch(sandbox, "https://api.v6.example.com/").json()["serverAddress"] == f"[{hosts.IPV6_ADDRESS}]:443"


def test_the_chain_passes_strict_verification(sandbox):
    script = """
        openssl s_client -connect api.example.com:443 </dev/null 2>/dev/null | openssl x509 >leaf.pem
        openssl verify -x509_strict -purpose sslserver -verify_hostname api.example.com -CAfile $SSL_CERT_FILE leaf.pem
        openssl x509 -noout -issuer -in leaf.pem
    """

    assert sandbox.sh(script).stdout.splitlines() == ["leaf.pem: OK", "issuer=CN = Cloister sandbox CA"]


def test_metrics_are_scraped_only_where_a_network_policy_allows_it(stage, sandbox, control_pod):
    fetch(sandbox, "https://api.example.com/")
    broker = sandbox.broker_pod()
    url = f"http://{broker.status()['podIP']}:15090/metrics"
    assert not control_pod.curl(url, check=False, timeout=3).ok

    scraping = {
        "podSelector": {"matchLabels": {"cloister.dev/pod": broker.name}},
        "ingress": [{"ports": [{"port": 15090}]}],
    }
    stage.namespace.apply(
        {
            "apiVersion": "networking.k8s.io/v1",
            "kind": "NetworkPolicy",
            "metadata": {"name": "scraping"},
            "spec": scraping,
        }
    )
    page = eventually(lambda: control_pod.curl(url).stdout, "the metrics")

    assert re.search(r"^cloister_broker_injections_total [1-9]", page, re.MULTILINE)
    assert TOKEN not in page
