"""Traffic that the broker does not read as HTTP, and destinations inside the cluster."""

import pytest

from broker.requests import TOKEN, audit_record, fetch, python
from harness import hosts
from harness.waiting import eventually

ECHO, GREETING = hosts.ECHO_PORT, hosts.GREETING_PORT
SERVER = """
import http.server
class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        print(self.path, self.headers["Authorization"], flush=True)
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b"from the service")
http.server.ThreadingHTTPServer(("", 9000), Handler).serve_forever()
"""


@pytest.fixture(scope="module")
def server(stage):
    """A pod behind three Services, whose port differs from its own."""
    pod = stage.namespace.plain_pod("server", command=["python3", "-c", SERVER])
    for name in ("search", "strict", "unlisted"):
        pod.kubectl("expose", f"--name={name}", "--port=8080", "--target-port=9000")
    return pod


@pytest.fixture(scope="module")
def sandbox(stage, server):
    stage.bind_token(
        {"hosts": ["pinned.example.com"], "bearer": {}},
        {"service": {"name": "search"}, "ports": [8080], "allowPlaintext": True, "bearer": {}},
        {"service": {"name": "strict"}, "ports": [8080], "bearer": {}},
    )
    return stage.start(
        {"host": "pinned.example.com", "tls": "Passthrough"},
        {"host": "web.example.com"},
        {"host": "db.example.com", "ports": [ECHO, GREETING]},
        {"host": "db.v6.example.com", "ports": [ECHO]},
        {"host": "picky.example.com", "ports": [ECHO], "methods": ["GET"]},
        {"cidr": f"{hosts.PRIVATE_ADDRESS}/32", "ports": [ECHO]},
        {"cidr": f"{hosts.IPV6_ADDRESS}/128", "ports": [ECHO]},
        {"service": {"name": "search"}, "ports": [8080]},
        {"service": {"name": "strict", "namespace": stage.namespace.name}, "ports": [8080]},
        keys=("TOKEN",),
    )


def say(sandbox, connect, words):
    """Sends a line, closes its own side, and returns all that comes back."""
    return python(
        sandbox,
        f"""
        connection = {connect}
        connection.sendall(b"{words}\\n")
        connection.shutdown(socket.SHUT_WR)
        print(connection.makefile().read())
    """,
    )


def dial(host, port):
    return f"socket.create_connection(({host!r}, {port}), timeout=60)"


@pytest.mark.parametrize("proxied", [False, True])
def test_passthrough_shows_the_servers_own_certificate_and_adds_nothing(sandbox, marker, proxied):
    def issuer(host):
        route = '--proxy "$CLOISTER_PROXY"' if proxied else "--noproxy '*'"
        return sandbox.sh(f"curl -sSv {route} https://{host}/{marker} 2>&1 | grep issuer:").stdout

    assert "Cloister sandbox CA" in issuer("web.example.com")
    assert "internet-ca" in issuer("pinned.example.com")
    assert hosts.received_header(marker, "Authorization") == []
    assert audit_record(sandbox, protocol="tls", host="pinned.example.com")["bytesIn"] > 0


def test_two_hosts_on_one_tcp_port_are_told_apart(sandbox, marker):
    for host, address in [("db.example.com", hosts.PUBLIC_ADDRESS), ("db.v6.example.com", f"[{hosts.IPV6_ADDRESS}]")]:
        assert say(sandbox, dial(host, ECHO), marker) == marker
        assert hosts.arrivals(marker)[-1]["serverAddress"] == f"{address}:{ECHO}"


def test_a_server_may_speak_first(sandbox):
    greeting = python(sandbox, f"print({dial('db.example.com', GREETING)}.recv(100).decode())")

    assert greeting == hosts.GREETING.strip()


def test_a_client_may_wait_for_an_answer_in_mid_line(sandbox):
    echo = python(
        sandbox,
        f"""
        connection = {dial("db.example.com", ECHO)}
        connection.sendall(b"ping")
        print(connection.recv(4).decode())
    """,
    )

    assert echo == "ping"


@pytest.mark.parametrize("address", [hosts.PRIVATE_ADDRESS, hosts.IPV6_ADDRESS])
def test_a_cidr_is_reached_through_the_proxy_and_by_a_sidecars_capture(stage, sandbox, marker, address):
    target = f"[{address}]:{ECHO}" if ":" in address else f"{address}:{ECHO}"
    assert say(sandbox, f"tunnel({target!r})", marker) == marker

    direct = sandbox.sh(f"echo {marker} | nc -N -w 5 {address} {ECHO}", check=False)
    assert direct.stdout.strip() == (marker if stage.placement == "Sidecar" else "")


@pytest.mark.parametrize(
    ("host", "port"), [("other.example.com", ECHO), ("picky.example.com", ECHO), ("web.example.com", 443)]
)
def test_plain_tcp_is_refused_where_no_rule_allows_unread_bytes(sandbox, control_pod, marker, host, port):
    for connect in (dial(host, port), f"tunnel('{host}:{port}')"):
        assert say(sandbox, connect, marker).startswith("Cloister refused a connection")
    assert hosts.arrivals(marker) == []
    assert control_pod.sh(f"echo {marker} | nc -N {host} {ECHO}").stdout.strip() == marker


def test_an_address_outside_every_cidr_is_refused(sandbox, marker):
    answer = say(sandbox, f"tunnel('{hosts.PUBLIC_ADDRESS}:{ECHO}')", marker)

    assert f"cidr: '{hosts.PUBLIC_ADDRESS}/32'" in answer
    assert hosts.arrivals(marker) == []


def test_a_service_answers_to_each_of_its_names(stage, sandbox):
    namespace = stage.namespace.name
    for host in ("search", f"search.{namespace}", f"search.{namespace}.svc", f"search.{namespace}.svc.cluster.local"):
        eventually(lambda host=host: fetch(sandbox, f"http://{host}:8080/").body == "from the service", host)


def test_a_service_gets_a_credential_without_tls_only_if_the_binding_says_so(sandbox, server, marker):
    for service in ("search", "strict"):
        url = f"http://{service}:8080/{marker}/{service}"
        eventually(lambda url=url: fetch(sandbox, url).status == 200, f"{service} to answer")

    seen = eventually(lambda: f"/{marker}/strict" in server.logs() and server.logs(), "the server's log")
    assert f"/{marker}/search Bearer {TOKEN}\n" in seen
    assert f"/{marker}/strict None\n" in seen


def test_an_unlisted_service_is_refused_though_its_pod_is_the_same(stage, sandbox, control_pod):
    url = f"http://unlisted.{stage.namespace.name}.svc.cluster.local:8080/"

    assert f"- service: {{name: unlisted, namespace: {stage.namespace.name}}}" in fetch(sandbox, url).body
    eventually(lambda: control_pod.curl(url).stdout == "from the service", "a plain pod to reach it")
