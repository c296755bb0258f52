"""A test plays the kubelet and the scheduler with these. Nothing runs: they write what a node would report.

sandbox = kubelet.ready(namespace.sandbox(command=["true"]))
kubelet.finish(sandbox.pod(), code=3)
sandbox.wait_for_phase("Failed")

A pod that was never given to `bind` goes as soon as it is deleted.
"""

import itertools
from datetime import UTC, datetime
from typing import Any

from apiserver import broker
from harness import kube
from harness.namespaces import Namespace
from harness.pods import Sandbox
from harness.resources import Json, Resource
from harness.waiting import eventually

_addresses = (f"10.244.{number // 250}.{number % 250 + 1}" for number in itertools.count())


def pod_of(sandbox: Sandbox) -> Resource:
    """Waits until the operator has made the runner's pod."""
    return eventually(lambda: pod if (pod := sandbox.pod()).exists() else None, f"{sandbox} to have a pod")


def pods(namespace: Namespace, selector: str) -> list[Resource]:
    found = kube.items(namespace.name, "pods", labelSelector=selector)
    return [Resource(namespace.name, "pod", pod["metadata"]["name"]) for pod in found]


def ready(sandbox: Sandbox) -> Sandbox:
    """Runs its pods and reports that its fence holds, in either placement. Returns once it is Ready."""
    start(pod_of(sandbox), eventually(sandbox.broker_pod, f"{sandbox} to name its broker's pod"))
    sandbox.wait_for("Ready")
    return sandbox


def start(runner: Resource, broker_pod: Resource | None = None) -> None:
    """The same for the pods alone, such as those of a warm pool."""
    for pod in {runner, broker_pod or runner}:
        eventually(pod.exists, f"{pod} to be made")
        run(pod)
    broker.report_fence(broker_pod or runner, runner)


def write_status(pod: Resource, **status: Any) -> None:
    """A merge patch: lists are replaced, and None removes a field."""
    kube.request("PATCH", f"{pod.path}/status", {"status": status})


def run(pod: Resource, address: str | None = None) -> None:
    """Nothing answers at the pod's address, unless the test gives one at which it listens."""
    address = address or pod.status().get("podIP") or next(_addresses)
    conditions = [{"type": name, "status": "True"} for name in ("PodScheduled", "Initialized", "Ready")]
    containers = _containers(pod, {"running": {"startedAt": _now()}})
    write_status(pod, phase="Running", podIP=address, podIPs=[{"ip": address}], conditions=conditions, **containers)


def finish(pod: Resource, code: int = 0, **details: str) -> None:
    """The details are those of a terminated container, such as `reason="OOMKilled"`."""
    ended = {"exitCode": code, "reason": "Error" if code else "Completed", "finishedAt": _now()} | details
    conditions = [{"type": "Ready", "status": "False"}]
    phase = "Failed" if code else "Succeeded"
    write_status(pod, phase=phase, conditions=conditions, **_containers(pod, {"terminated": ended}))


def hold(pod: Resource, reason: str, message: str = "") -> None:
    """Its containers wait, for a reason such as `ErrImagePull`."""
    waiting = {"waiting": {"reason": reason, "message": message}}
    write_status(pod, phase="Pending", **_containers(pod, waiting))


def find_no_node(pod: Resource, message: str = "no nodes available to schedule pods") -> None:
    unmet = {"type": "PodScheduled", "status": "False", "reason": "Unschedulable", "message": message}
    write_status(pod, conditions=[unmet])


def warn(pod: Resource, reason: str, message: str) -> None:
    """Some obstacles, such as `FailedMount`, show only as events."""
    about = {"kind": "Pod", "namespace": pod.namespace, "name": pod.name, "uid": pod.get()["metadata"]["uid"]}
    event = {"type": "Warning", "reason": reason, "message": message, "involvedObject": about, "lastTimestamp": _now()}
    head = {"apiVersion": "v1", "kind": "Event", "metadata": {"generateName": f"{pod.name}."}}
    kube.create(pod.namespace, head | event | {"source": {"component": "kubelet"}})


def bind(pod: Resource) -> None:
    """Puts it on a node, so that once it is deleted it stays, terminating, until `remove`."""
    target = {"kind": "Node", "name": "node"}
    kube.request("POST", f"{pod.path}/binding", {"metadata": {"name": pod.name}, "target": target})


def remove(pod: Resource) -> None:
    kube.request("DELETE", pod.path, {"gracePeriodSeconds": 0})


def _containers(pod: Resource, state: Json) -> Json:
    spec = pod.get()["spec"]

    def status(container: Json, state: Json) -> Json:
        is_up = "running" in state
        known = {"name": container["name"], "image": container["image"], "imageID": "", "restartCount": 0}
        return known | {"ready": is_up, "started": is_up, "state": state}

    def state_of_init(container: Json) -> Json:
        is_sidecar = container.get("restartPolicy") == "Always"
        return state if is_sidecar or "waiting" in state else {"terminated": {"exitCode": 0, "reason": "Completed"}}

    return {
        "initContainerStatuses": [status(each, state_of_init(each)) for each in spec.get("initContainers", [])],
        "containerStatuses": [status(each, state) for each in spec["containers"]],
    }


def _now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
