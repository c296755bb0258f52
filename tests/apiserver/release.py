"""The chart, with the operator's replicas as processes that run as its service account.

Each replica has a network namespace, because its ports are fixed, and a Pod object. The Service leads a test
to the first, and each replica to the other.
"""

import base64
import http.client
import json
import os
import re
import subprocess
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from apiserver import kubernetes
from credentials.parts import MASTER_KEY
from harness import api, kube, operator
from harness.commands import helm, run
from harness.namespaces import Namespace
from harness.resources import Json, Resource
from harness.waiting import eventually
from harness.writes import LEASE

SYSTEM = Namespace(operator.NAMESPACE)
ADDRESSES = ["10.200.0.10", "10.200.0.11"]
# The CRDs are there already, and are most of what Helm would have to compare.
DEFAULTS: Json = {"replicas": 1, "crds": {"install": False}}


@dataclass(frozen=True)
class Replica:
    # Of its pod, its network namespace and its hold on the lease.
    name: str
    address: str
    process: subprocess.Popen[bytes]

    def logs(self) -> str:
        return kubernetes.log(self.name)

    def probe(self, path: str) -> int:
        """Returns the status of a route on the port that the kubelet's probes use."""
        with closing(http.client.HTTPConnection(self.address, api.DISCOVERY_PORT, timeout=30)) as connection:
            connection.request("GET", path)
            return connection.getresponse().status

    @contextmanager
    def cut_off(self) -> Iterator[None]:
        """Inside the block its connections to the API server are reset. Tests and the other replica still reach it."""
        rule = ["OUTPUT", "-p", "tcp", "--dport", "6443", "-j", "REJECT", "--reject-with", "tcp-reset"]
        run("ip", "netns", "exec", self.name, "iptables", "-A", *rule)
        try:
            yield
        finally:
            run("ip", "netns", "exec", self.name, "iptables", "-D", *rule)


replicas: list[Replica] = []


def logs(tail: int = -1) -> str:
    """Of every replica, since it started."""
    texts = [replica.logs() for replica in replicas]
    return "".join(text if tail < 0 else "".join(text.splitlines(keepends=True)[-tail:]) for text in texts)


def metrics() -> str:
    """Of the first replica."""
    return run("curl", "-fsS", f"http://{api.service_address()[0]}:9090/metrics").stdout


@contextmanager
def installed() -> Iterator[None]:
    for index, address in enumerate(ADDRESSES):
        name = _name(index)
        link = [f"link add {name} type veth peer name eth0 netns {name}", f"link set {name} master pods up"]
        run("ip", "-batch", "-", stdin="\n".join([f"netns add {name}", *link]))
        inside = ["link set lo up", "link set eth0 up", f"address add {address}/24 dev eth0"]
        run("ip", "-netns", name, "-batch", "-", stdin="\n".join(inside))
    _apply({})
    _route_between_replicas()
    try:
        start()
        _route_service()
        eventually(_has_keys, "the leader to make the keys")
        yield
    finally:
        _kill()


@contextmanager
def upgraded(**values: object) -> Iterator[None]:
    """With these top-level values of the chart, for which the operator restarts."""
    try:
        stop()
        _apply(values)
        start()
        yield
    finally:
        stop()
        _apply({})
        start()


@contextmanager
def stopped() -> Iterator[None]:
    stop()
    try:
        yield
    finally:
        start()


def stop() -> None:
    """Kills the replicas, since a drain takes seconds. A test of the drain signals `replicas[0].process` itself."""
    _kill()
    # The next leader would wait for it to expire.
    if LEASE.exists():
        LEASE.delete()


def start() -> None:
    """Returns once every replica serves and one leads."""
    deployment = operator.DEPLOYMENT.get()["spec"]
    assert deployment["replicas"] <= len(ADDRESSES), f"there is room for {len(ADDRESSES)} replicas"
    for index in range(len(ADDRESSES)):
        pod = Resource(SYSTEM.name, "pod", _name(index))
        if index < deployment["replicas"]:
            replicas.append(_start_replica(pod, ADDRESSES[index], deployment["template"]))
        elif pod.exists():
            pod.delete()
    for replica in replicas:
        for port in (api.POD_PORT, api.BROKERS_PORT, api.DISCOVERY_PORT):
            kubernetes.wait_until_listening(replica.name, replica.process, replica.address, port)
    eventually(lambda: LEASE.get()["spec"].get("holderIdentity"), "a replica to lead")


def _has_keys() -> bool:
    """Whether they are stored, and the operator has read them back."""
    usable = re.findall(r"^cloister_key_secret_usable{.*} (\d)", metrics(), re.MULTILINE)
    return MASTER_KEY.exists() and operator.KEY_RING.exists() and set(usable) == {"1"}


def _name(index: int) -> str:
    return f"cloister-{index}"


def _kill() -> None:
    while replicas:
        process = replicas.pop().process
        process.kill()
        process.wait()


def _apply(values: Json) -> None:
    flags = ["--namespace", SYSTEM.name, "--create-namespace", "--values=-", "--force-conflicts"]
    helm("upgrade", "--install", "cloister", operator.CHART, *flags, stdin=json.dumps(DEFAULTS | values))


def _start_replica(pod: Resource, address: str, template: Json) -> Replica:
    """Does with the Deployment's template what a kubelet would."""
    if not pod.exists():
        metadata = template["metadata"] | {"name": pod.name}
        kube.create(SYSTEM.name, template | {"apiVersion": "v1", "kind": "Pod", "metadata": metadata})
        status = {"phase": "Running", "hostIP": kubernetes.ADDRESS, "podIP": address, "podIPs": [{"ip": address}]}
        kube.request("PATCH", f"{pod.path}/status", {"status": status})
    [container] = template["spec"]["containers"]
    token = SYSTEM.token(template["spec"]["serviceAccountName"], expirationSeconds=86400)
    environment = {variable["name"]: _value(variable, pod) for variable in container["env"]}
    environment["KUBECONFIG"] = str(kubernetes.write_kubeconfig(pod.name, {"token": token}))
    binary = Path(os.environ["CLOISTER_BIN"], "cloister-operator")
    (kubernetes.STATE / f"{pod.name}.log").unlink(missing_ok=True)
    command = ["ip", "netns", "exec", pod.name, *_mounting(template["spec"]), str(binary), *container.get("args", [])]
    return Replica(pod.name, address, kubernetes.start(pod.name, *command, environment=environment))


def _value(variable: Json, pod: Resource) -> str:
    match variable:
        case {"valueFrom": {"fieldRef": {"fieldPath": field}}}:
            return {"metadata.namespace": pod.namespace, "metadata.name": pod.name}[field]
        case {"valueFrom": {"secretKeyRef": {"name": name, "key": key}}}:
            return _secret(name)[key].decode()
    return str(variable.get("value", "")).replace("$$", "$")


def _secret(name: str) -> dict[str, bytes]:
    return {key: base64.b64decode(value) for key, value in Resource(SYSTEM.name, "secret", name).get()["data"].items()}


def _mounting(spec: Json) -> list[str]:
    """Returns a command's prefix that lays the Service's name and the pod's Secrets over /etc, for it alone."""
    layer, volumes = kubernetes.STATE / "etc", {volume["name"]: volume for volume in spec.get("volumes", [])}
    layer.mkdir(exist_ok=True)
    (layer / "hosts").write_text(f"127.0.0.1 localhost\n{api.service_address()[0]} {operator.HOST}\n")
    for mount in spec["containers"][0].get("volumeMounts", []):
        folder = layer / Path(mount["mountPath"]).relative_to("/etc")
        folder.mkdir(parents=True, exist_ok=True)
        for key, content in _secret(volumes[mount["name"]]["secret"]["secretName"]).items():
            (folder / key).write_bytes(content)
    script = f'mount -t overlay -o lowerdir={layer}:/etc overlay /etc && exec "$@"'
    return ["unshare", "--mount", "sh", "-c", script, "-"]


def _route_between_replicas() -> None:
    """A replica whose watches are dead asks the Service whether another's are alive."""
    service = api.service_address()[0]
    for index, other in enumerate(reversed(ADDRESSES)):
        run("ip", "-netns", _name(index), "route", "add", service, "dev", "eth0")
        match = ["-p", "tcp", "-d", service, "--dport", "80"]
        target = ["-j", "DNAT", "--to-destination", f"{other}:{api.DISCOVERY_PORT}"]
        run("ip", "netns", "exec", _name(index), "iptables", "-t", "nat", "-A", "OUTPUT", *match, *target)


def _route_service() -> None:
    """Does for the Service what kube-proxy and the endpoint controllers would."""
    service, first = Resource(SYSTEM.name, "service", "cloister").get()["spec"], replicas[0]
    [container] = operator.DEPLOYMENT.get()["spec"]["template"]["spec"]["containers"]
    numbers = {port["name"]: port["containerPort"] for port in container["ports"]}
    for port in service["ports"]:
        match = ["-p", "tcp", "-d", service["clusterIP"], "--dport", str(port["port"])]
        destination = f"{first.address}:{numbers[port['targetPort']]}"
        run("iptables", "-t", "nat", "-A", "OUTPUT", *match, "-j", "DNAT", "--to-destination", destination)

    # The API server's proxy reads one or the other, depending on its version.
    ports = [{"name": port["name"], "port": numbers[port["targetPort"]]} for port in service["ports"]]
    target = {"targetRef": {"kind": "Pod", "namespace": SYSTEM.name, "name": first.name}}
    metadata = {"name": "cloister", "labels": {"kubernetes.io/service-name": "cloister"}}
    subset = {"addresses": [{"ip": first.address} | target], "ports": ports}
    kube.create(SYSTEM.name, {"apiVersion": "v1", "kind": "Endpoints", "metadata": metadata, "subsets": [subset]})
    head = {"apiVersion": "discovery.k8s.io/v1", "kind": "EndpointSlice", "metadata": metadata, "addressType": "IPv4"}
    endpoint = {"addresses": [first.address], "conditions": {"ready": True}} | target
    kube.create(SYSTEM.name, head | {"endpoints": [endpoint], "ports": ports})
    eventually(api.ca_certificate, "the API server to reach the operator")
