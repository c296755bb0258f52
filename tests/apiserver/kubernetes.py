"""etcd, the API server and some of Kubernetes' controllers, on a network that has no route out."""

import json
import os
import signal
import socket
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from gitops.parts import KINDS
from harness import kube, operator
from harness.commands import kubectl, run
from harness.waiting import eventually

# `tests/apiserver/run` mounts an empty /run, in namespaces of its own.
STATE = Path("/run/apiserver")
ADDRESS = "10.200.0.1"
SERVICE_RANGE = "10.96.0.0/16"
# No controller here makes a pod, so every pod is the operator's work or a test's.
CONTROLLERS = [
    "clusterrole-aggregation-controller",
    "garbage-collector-controller",
    "namespace-controller",
    "persistentvolumeclaim-protection-controller",
    "resourcequota-controller",
    "serviceaccount-controller",
]
# Memory in exchange for processor time.
THRIFTY_GO = {"GOGC": "400", "GOMEMLIMIT": "1GiB"}

_processes: dict[str, subprocess.Popen[bytes]] = {}


def start(name: str, *command: str | Path, environment: Mapping[str, str] = THRIFTY_GO) -> subprocess.Popen[bytes]:
    with (STATE / f"{name}.log").open("ab") as output:
        variables = {"PATH": os.environ["PATH"], **environment}
        return subprocess.Popen(command, cwd=STATE, env=variables, stdout=output, stderr=output)


def log(name: str) -> str:
    return (STATE / f"{name}.log").read_text(errors="replace")


def wait_until_listening(name: str, process: subprocess.Popen[bytes], address: str, port: int) -> None:
    def is_listening() -> bool:
        if process.poll() is not None:
            raise RuntimeError(f"{name} exited with {process.returncode}:\n{log(name)[-3000:]}")
        with socket.socket() as probe:
            probe.settimeout(1)
            return probe.connect_ex((address, port)) == 0

    eventually(is_listening, f"{name} to listen", 120)


def write_kubeconfig(name: str, user: dict[str, str]) -> Path:
    cluster = {"server": f"https://{ADDRESS}:6443", "certificate-authority": str(STATE / "ca.crt")}
    config = {
        "apiVersion": "v1",
        "kind": "Config",
        "current-context": "test",
        "clusters": [{"name": "test", "cluster": cluster}],
        "users": [{"name": "test", "user": user}],
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
    }
    path = STATE / f"{name}.conf"
    path.write_text(json.dumps(config))
    return path


@contextmanager
def running() -> Iterator[None]:
    """With Cloister's CRDs."""
    if os.environ.get("CLUSTER_STATE") != str(STATE):
        raise RuntimeError("These tests change their machine's network. Run them with tests/apiserver/run.")
    STATE.mkdir()
    network = ["link set lo up", "link add pods type bridge", f"address add {ADDRESS}/24 dev pods", "link set pods up"]
    run("ip", "-batch", "-", stdin="\n".join([*network, f"route add {SERVICE_RANGE} dev pods"]))
    _write_credentials()

    with ExitStack() as stack:

        def component(name: str, port: int, *flags: str) -> None:
            _processes[name] = stack.enter_context(start(name, name, *flags))
            stack.callback(_processes[name].kill)
            wait_until_listening(name, _processes[name], "127.0.0.1", port)

        component("etcd", 2379, "--data-dir=etcd")
        component(
            "kube-apiserver",
            6443,
            "--etcd-servers=http://127.0.0.1:2379",
            f"--advertise-address={ADDRESS}",
            f"--service-cluster-ip-range={SERVICE_RANGE}",
            "--authorization-mode=RBAC",
            "--enable-admission-plugins=OwnerReferencesPermissionEnforcement",
            "--client-ca-file=ca.crt",
            "--tls-cert-file=tls.crt",
            "--tls-private-key-file=tls.key",
            "--service-account-issuer=https://kubernetes.default.svc.cluster.local",
            "--service-account-key-file=sa.key",
            "--service-account-signing-key-file=sa.key",
        )
        eventually(lambda: kube.request("GET", "/readyz"), "the API server to be ready", 120)
        # The quota controller and the garbage collector would find later kinds only after half a minute.
        kubectl("create", "--validate=false", "--filename", operator.CHART / "definitions")
        eventually(lambda: all(map(kube.kinds, KINDS)), "Cloister's kinds to be served")
        component(
            "kube-controller-manager",
            10257,
            "--kubeconfig=admin.conf",
            f"--controllers={','.join(CONTROLLERS)}",
            "--leader-elect=false",
            "--kube-api-qps=500",
            "--kube-api-burst=1000",
            "--tls-cert-file=tls.crt",
            "--tls-private-key-file=tls.key",
        )
        yield


@contextmanager
def api_server_paused() -> Iterator[None]:
    """Inside the block it answers nothing, to the operator or to the test."""
    _processes["kube-apiserver"].send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        _processes["kube-apiserver"].send_signal(signal.SIGCONT)


def _write_credentials() -> None:
    """One certificate serves the API server and makes its clients admins, as on the test cluster."""

    def certificate(name: str, *options: str | Path) -> None:
        new_key: list[str | Path] = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
        run(
            "openssl",
            "req",
            "-x509",
            *new_key,
            "-keyout",
            STATE / f"{name}.key",
            "-out",
            STATE / f"{name}.crt",
            *options,
        )

    certificate("ca", "-subj", "/CN=cluster-ca")
    signer = ["-CA", f"{STATE}/ca.crt", "-CAkey", f"{STATE}/ca.key"]
    extensions = ["-addext", "basicConstraints=CA:FALSE", "-addext", f"subjectAltName=IP:{ADDRESS}"]
    certificate("tls", "-subj", "/O=system:masters/CN=admin", *signer, *extensions)
    run("openssl", "genrsa", "-out", STATE / "sa.key", "2048")
    write_kubeconfig("admin", {"client-certificate": f"{STATE}/tls.crt", "client-key": f"{STATE}/tls.key"})
