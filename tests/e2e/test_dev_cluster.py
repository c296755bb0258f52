"""The development cluster and its images do what the other tests count on."""

import pytest

from harness import devcluster, dns, hosts, images
from harness.commands import CommandError
from harness.waiting import consistently, eventually

pytestmark = pytest.mark.full

IPV4, IPV6 = f"http://{hosts.PUBLIC_ADDRESS}", f"http://[{hosts.IPV6_ADDRESS}]"


def limit_egress(namespace, rules):
    spec = {"podSelector": {}, "policyTypes": ["Egress"], "egress": rules}
    metadata = {"name": "egress"}
    namespace.apply({"apiVersion": "networking.k8s.io/v1", "kind": "NetworkPolicy", "metadata": metadata, "spec": spec})


def reaches(pod, url):
    return pod.curl(url, check=False, timeout=3).ok


@pytest.mark.parametrize(("origin", "cidr"), [(IPV4, "203.0.113.0/24"), (IPV6, "2001:db8::/32")])
def test_network_policies_are_enforced(namespace, origin, cidr):
    limit_egress(namespace, [{"to": [{"ipBlock": {"cidr": cidr}}], "ports": [{"port": 8080}]}])
    pod = namespace.plain_pod()
    # Waiting over IPv4 leaves the pod to find its IPv6 gateway with the policy in force.
    eventually(lambda: not reaches(pod, IPV4), "the policy to apply")

    eventually(lambda: not reaches(pod, origin), "the other port to be closed", timeout=10)
    assert reaches(pod, f"{origin}:8080")


@pytest.mark.parametrize("family", [0, 1], ids=["IPv4", "IPv6"])
def test_network_policies_select_pods(namespace, family):
    serve = ["python3", "-m", "http.server", "--bind=::", "8080"]
    urls = {}
    for name in ("allowed", "other"):
        address = namespace.plain_pod(name, command=serve).status()["podIPs"][family]["ip"]
        urls[name] = f"http://[{address}]:8080" if ":" in address else f"http://{address}:8080"
    client = namespace.plain_pod()
    eventually(lambda: all(reaches(client, url) for url in urls.values()), "both servers to answer")

    limit_egress(namespace, [{"to": [{"podSelector": {"matchLabels": {"app": "allowed"}}}]}])
    eventually(lambda: not reaches(client, urls["other"]), "the policy to apply")
    assert reaches(client, urls["allowed"])


@pytest.mark.serial
def test_enforcement_can_be_paused(namespace):
    limit_egress(namespace, [])
    with devcluster.network_policies_ignored():
        pod = namespace.plain_pod()
        consistently(lambda: reaches(pod, IPV4), "the policy to be ignored", duration=2)
    eventually(lambda: not reaches(pod, IPV4), "the policy to apply")


@pytest.mark.parametrize(
    ("name", "addresses"),
    [
        ("a.example.com", [hosts.PUBLIC_ADDRESS]),
        ("private.example.com", [hosts.PRIVATE_ADDRESS]),
        ("a.v6.example.com", [hosts.IPV6_ADDRESS]),
        ("a.example.net", ["203.0.113.20"]),
        ("a.example.org", []),
    ],
)
def test_names_resolve(control_pod, name, addresses):
    assert control_pod.exec("dig", "+short", name, "A", name, "AAAA").stdout.split() == addresses


def test_queries_are_logged(control_pod, marker):
    control_pod.exec("dig", f"{marker}.example.org")
    assert eventually(lambda: dns.queried_names(marker)) == {f"{marker}.example.org"}


def test_a_restricted_namespace_refuses_an_ordinary_pod(restricted_namespace):
    with pytest.raises(CommandError, match="violates PodSecurity"):
        restricted_namespace.kubectl("run", "ordinary", "--image", images.BUSYBOX)
    restricted_namespace.plain_pod(image=images.BUSYBOX).exec("true")


def test_the_tools_image_has_its_clients_user_and_setting(control_pod):
    control_pod.sh("for tool in git curl wget openssl python3 dig nc ps psql ssh; do command -v $tool; done")
    assert control_pod.sh("whoami; printenv IMAGE_SETTING").stdout.split() == ["agent", "from-the-image"]


@pytest.mark.parametrize(
    ("image", "command"),
    [(images.MUSL, ["get", "echo.example.com", "80", "/hi"]), (images.DISTROLESS, ["/get", "https://example.com/hi"])],
)
def test_the_small_images_fetch(namespace, image, command):
    pod = namespace.plain_pod(image=image, command=command)
    pod.wait_for_phase("Succeeded")
    assert '"target":"/hi"' in pod.logs()
