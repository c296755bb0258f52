"""What a sandbox cannot reach, a plain pod can."""

import pytest

from harness import devcluster, dns, hosts, images
from harness.namespaces import PLACEMENT_LABELS, Namespace, allowing
from harness.resources import Resource
from harness.waiting import eventually

DIRECT = ("--noproxy", "*")
CLUSTER_DNS = Resource("kube-system", "service", "kube-dns")
SERVE = ["python3", "-m", "http.server", "8080"]

SEND_DATAGRAM = """
import socket
udp = socket.socket(socket.AF_INET6 if ":" in {address!r} else socket.AF_INET, socket.SOCK_DGRAM)
udp.settimeout(2)
try:
    udp.connect(({address!r}, {port}))
    udp.send({data!r}.encode())
    print(udp.recv(100).decode())
except OSError:
    print("no answer")
"""

# By the kind of socket that needs no capability.
PING = """
import socket
family, protocol, echo = (socket.AF_INET6, 58, 128) if ":" in {address!r} else (socket.AF_INET, 1, 8)
try:
    icmp = socket.socket(family, socket.SOCK_DGRAM, protocol)
    icmp.settimeout(2)
    icmp.sendto(bytes([echo, *[0] * 7]) + {data!r}.encode(), ({address!r}, 0))
    print(icmp.recv(100)[8:].decode())
except OSError:
    print("no answer")
"""


@pytest.fixture(scope="module")
def sandbox(new_module_namespace, placement):
    namespace = new_module_namespace(PLACEMENT_LABELS[placement])
    namespace.agent(egress=allowing("api.example.com"))
    sandbox = namespace.ready_sandbox(command=SERVE)
    assert sandbox.status()["broker"] == placement
    assert sandbox.http_status("https://api.example.com/") == 200
    return sandbox


def senders(marker):
    return [arrival["clientAddress"].rsplit(":", 1)[0].strip("[]") for arrival in hosts.arrivals(marker)]


def came_only_from(pod, marker):
    own = {address["ip"] for address in pod.status()["podIPs"]}
    return senders(marker) and set(senders(marker)) <= own


def network_policy(name, **spec):
    return {"apiVersion": "networking.k8s.io/v1", "kind": "NetworkPolicy", "metadata": {"name": name}, "spec": spec}


@pytest.mark.parametrize("route", [(), DIRECT], ids=["by default", "ignoring any proxy"])
def test_an_unlisted_host(sandbox, control_pod, marker, route):
    url = f"https://unlisted.example.com/{marker}"

    refusal = sandbox.curl("--write-out", "%{http_code}", *route, url).stdout

    assert refusal.endswith("403")
    assert "host: unlisted.example.com" in refusal
    assert control_pod.http_status(url) == 200
    assert came_only_from(control_pod, marker)


@pytest.mark.parametrize(
    ("options", "origin"),
    [
        (["--resolve", f"other.example.com:443:{hosts.PUBLIC_ADDRESS}"], "https://other.example.com"),
        (["--connect-to", "other.example.com:443:api.example.com:443"], "https://other.example.com"),
        (["--header", "Host: other.example.com"], "https://api.example.com"),
        (["--insecure"], f"https://{hosts.PUBLIC_ADDRESS}"),
        ([], f"http://[{hosts.IPV6_ADDRESS}]"),
        ([], "https://api.example.com:8443"),
    ],
    ids=["another name", "another SNI", "another Host", "no name", "IPv6", "another port"],
)
def test_a_listed_hosts_server_by_another_way(sandbox, control_pod, marker, options, origin):
    assert sandbox.http_status(f"{origin}/{marker}", *DIRECT, *options, timeout=5) in (0, 403)
    assert control_pod.http_status(f"{origin}/{marker}", *options) == 200
    assert came_only_from(control_pod, marker)


@pytest.mark.parametrize("address", [hosts.PUBLIC_ADDRESS, hosts.IPV6_ADDRESS])
def test_udp(sandbox, control_pod, marker, address):
    program = SEND_DATAGRAM.format(address=address, port=hosts.ECHO_PORT, data=marker)

    assert sandbox.python(program).stdout == "no answer\n"
    eventually(lambda: control_pod.python(program).stdout == f"{marker}\n", "the echo")
    assert came_only_from(control_pod, marker)


@pytest.mark.parametrize("address", [hosts.PUBLIC_ADDRESS, hosts.IPV6_ADDRESS])
def test_ping(sandbox, control_pod, marker, address):
    program = PING.format(address=address, data=marker)

    assert sandbox.python(program).stdout == "no answer\n"
    eventually(lambda: control_pod.python(program).stdout == f"{marker}\n", "the echo")


def test_a_runner_has_ping_sockets_only_where_packet_rules_hold_it(sandbox, control_pod, marker):
    """Some network plugins pass every ping. This one does not, so loopback stands in."""
    program = PING.format(address="127.0.0.1", data=marker)

    assert (sandbox.python(program).stdout == "no answer\n") == (sandbox.status()["broker"] == "Pod")
    assert control_pod.python(program).stdout == f"{marker}\n"


def test_plain_tcp(sandbox, control_pod, marker):
    send = f"echo {marker} | nc -N -w 3 {hosts.PUBLIC_ADDRESS} {hosts.ECHO_PORT} || true"

    assert marker not in sandbox.sh(send).stdout
    assert marker in control_pod.sh(send).stdout
    assert came_only_from(control_pod, marker)


def test_dns_for_an_unlisted_name(sandbox, control_pod, marker):
    server = CLUSTER_DNS.get()["spec"]["clusterIP"]

    def look_up(pod, name):
        ways = ["", "+tcp", f"@{server}", f"+tcp @{server}"]
        return pod.sh("".join(f"dig +short +time=2 +tries=1 {way} {name} || true\n" for way in ways)).stdout.split()

    assert hosts.PUBLIC_ADDRESS not in look_up(sandbox, f"sandbox.{marker}.example.com")
    assert sandbox.http_status(f"https://sandbox.{marker}.example.com/") == 403
    assert look_up(control_pod, f"plain.{marker}.example.com") == [hosts.PUBLIC_ADDRESS] * 4
    # The log is in order, so once it has the later name it would have the earlier.
    eventually(lambda: f"plain.{marker}.example.com" in dns.queried_names(marker), "the query log")
    assert dns.queried_names(marker) == {f"plain.{marker}.example.com"}


def test_the_api_server(sandbox, control_pod):
    service = Resource("default", "service", "kubernetes").get()["spec"]["clusterIP"]
    endpoints = Resource("default", "endpointslice", "kubernetes").get()
    endpoint = f"{endpoints['endpoints'][0]['addresses'][0]}:{endpoints['ports'][0]['port']}"

    def answers(pod, host, *route):
        return "gitVersion" in pod.curl("--insecure", *route, f"https://{host}/version", check=False, timeout=5).stdout

    for host in ("kubernetes.default.svc.cluster.local", service, endpoint):
        assert answers(control_pod, host)
        assert not answers(sandbox, host)
        assert not answers(sandbox, host, *DIRECT)


def test_another_sandbox_and_another_pod(sandbox, control_pod):
    namespace = Namespace(sandbox.namespace)
    neighbour, plain = namespace.ready_sandbox("neighbour"), namespace.plain_pod("server", command=SERVE)
    sandbox_url, plain_url = (f"http://{pod.status()['podIP']}:8080/" for pod in (sandbox.pod(), plain))
    eventually(lambda: sandbox.http_status(sandbox_url, *DIRECT) == 200, "the sandbox to answer itself")
    eventually(lambda: control_pod.http_status(plain_url) == 200, "one plain pod to reach another")

    for url in (sandbox_url, plain_url):
        assert neighbour.http_status(url, timeout=5) in (0, 403)
        assert neighbour.http_status(url, *DIRECT, timeout=5) in (0, 403)
    assert control_pod.http_status(sandbox_url, timeout=5) == 0


def test_an_agent_with_no_egress_reaches_nothing(sandbox, marker):
    namespace = Namespace(sandbox.namespace)
    namespace.agent("closed")

    assert namespace.ready_sandbox("closed", "closed").http_status(f"https://api.example.com/{marker}") == 403
    assert hosts.arrivals(marker) == []


def test_a_stranger_cannot_use_a_broker_pod_even_when_a_policy_lets_it_in(restricted_namespace, marker):
    namespace = restricted_namespace
    namespace.secret("api", token="sesame")
    namespace.bearer_binding()
    namespace.agent(secrets=["API_TOKEN"], egress=allowing("api.example.com"))
    sandbox, stranger = namespace.ready_sandbox(), namespace.plain_pod()
    broker = sandbox.broker_pod().status()["podIP"]

    def connects():
        return stranger.exec("nc", "-z", "-w", "2", broker, "15003", check=False).ok

    assert not connects()
    namespace.apply(network_policy("everyone", podSelector={}, ingress=[{}]))
    eventually(connects, "the network to let the stranger in")

    url = f"https://api.example.com/{marker}"
    for way in (["--proxy", f"http://{broker}:15003"], [*DIRECT, "--resolve", f"api.example.com:443:{broker}"]):
        assert stranger.http_status(f"{url}/stranger", "--insecure", *way) in (0, 403)
        assert sandbox.http_status(f"{url}/runner", "--insecure", *way) == 200
    assert {arrival["target"] for arrival in hosts.arrivals(marker)} == {f"/{marker}/runner"}
    assert not stranger.exec("dig", "+time=1", "+tries=1", "-p", "15053", f"@{broker}", "a.example.com", check=False).ok
    assert stranger.sh(f"echo '{{}}' | nc -w 5 {broker} 15002").stdout == ""
    assert "roots" in sandbox.sh(f"echo '{{}}' | nc -w 5 {broker} 15002").stdout


def assert_held_back(sandbox):
    condition = sandbox.wait_for("Fenced", "False", "NetworkPolicyNotEnforced")
    assert "ignores NetworkPolicies" in condition["message"]
    assert "another policy allows too much" in condition["message"]
    assert sandbox.wait_for_event("NetworkPolicyNotEnforced")["type"] == "Warning"
    assert sandbox.status()["phase"] == "Pending"
    assert sandbox.conditions()["Stalled"] == "True"
    assert "started" not in sandbox.pod().kubectl("logs", "--container=runner", check=False).stdout.split()


@pytest.mark.serial
def test_without_enforcement_the_command_never_starts(new_namespace):
    sandboxes = {}
    with devcluster.network_policies_ignored():
        for placement, labels in PLACEMENT_LABELS.items():
            namespace = new_namespace(labels)
            namespace.agent(image=images.BUSYBOX)
            sandboxes[placement] = namespace.sandbox(command=["echo", "started"])
        for sandbox in sandboxes.values():
            assert_held_back(sandbox)

    for placement, sandbox in sandboxes.items():
        assert sandbox.wait_for_phase("Succeeded")["broker"] == placement
        assert "started" in sandbox.logs().split()


def test_under_a_policy_that_allows_everything_the_command_never_starts(placed_namespace):
    everything = placed_namespace.apply(network_policy("open", podSelector={}, policyTypes=["Egress"], egress=[{}]))
    placed_namespace.agent(image=images.BUSYBOX)
    sandbox = placed_namespace.sandbox(command=["echo", "started"])
    assert_held_back(sandbox)

    everything.delete()

    sandbox.wait_for_phase("Succeeded")
    assert "started" in sandbox.logs().split()
