"""The installed release. Only a `serial` test may change it."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness import kube
from harness.commands import REPO, CommandError, helm, kubectl
from harness.resources import Json, Resource
from harness.waiting import eventually

NAMESPACE = "cloister-system"
USER = f"system:serviceaccount:{NAMESPACE}:cloister"
HOST = f"cloister.{NAMESPACE}.svc.cluster.local"
CHART = REPO / "charts/cloister"
DEPLOYMENT = Resource(NAMESPACE, "deployment", "cloister")
KEY_RING = Resource(NAMESPACE, "secret", "cloister-signing-keys")


def logs(tail: int = -1, check: bool = True) -> str:
    """Of every replica."""
    try:
        paths = [kube.path(NAMESPACE, "pod", pod["metadata"]["name"]) for pod in pods()]
        return "".join(
            kube.request("GET", f"{path}/log" + (f"?tailLines={tail}" if tail >= 0 else "")) for path in paths
        )
    except CommandError as error:
        if check:
            raise
        return str(error)


def pods() -> list[Json]:
    return kube.items(NAMESPACE, "pods", labelSelector="app.kubernetes.io/component=operator")


def wait_until_rolled_out() -> None:
    """Until the old replicas are gone too, since they serve and lead for as long as they run."""
    kubectl("-n", NAMESPACE, "rollout", "status", str(DEPLOYMENT), "--timeout=100s")
    replicas = DEPLOYMENT.get()["spec"]["replicas"]
    eventually(lambda: len(pods()) == replicas, f"the operator to have {replicas} pods")


@contextmanager
def stopped() -> Iterator[None]:
    replicas = DEPLOYMENT.get()["spec"]["replicas"]
    DEPLOYMENT.kubectl("scale", "--replicas=0")
    try:
        wait_until_rolled_out()
        yield
    finally:
        DEPLOYMENT.kubectl("scale", f"--replicas={replicas}")
        wait_until_rolled_out()


def values() -> Json:
    """Those that the release was given."""
    given: Json = helm("get", "values", "cloister", "--namespace", NAMESPACE, "--output=json").json()
    return given


def install(given: Json, chart: Path = CHART) -> None:
    flags = ["--namespace", NAMESPACE, "--values=-", "--force-conflicts", "--wait"]
    helm("upgrade", "--install", "cloister", chart, *flags, stdin=json.dumps(given))
    wait_until_rolled_out()


@contextmanager
def upgraded(chart: Path = CHART, **changes: object) -> Iterator[None]:
    """With another chart, or with some top-level values replaced."""
    original = values()
    try:
        install(original | changes, chart)
        yield
    finally:
        install(original)
