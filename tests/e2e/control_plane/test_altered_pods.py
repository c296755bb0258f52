"""What a cluster's admission webhooks add to every pod does not reach the command."""

import json
from contextlib import contextmanager

import pytest

from harness import images, webhooks
from harness.pods import container_status
from harness.waiting import eventually

PRINT = ["sh", "-c", "env; cat /added/token || true"]
FROM_SECRET = {"secretKeyRef": {"name": "added", "key": "token"}}
# Each names lists in a pod's spec, with an item for each.
ADD_VARIABLE = {"containers/0/env": {"name": "ADDED", "value": "sesame"}}
ADD_SECRET_VARIABLE = {"containers/0/env": {"name": "ADDED", "valueFrom": FROM_SECRET}}
ADD_VOLUME = {
    "containers/0/volumeMounts": {"name": "added", "mountPath": "/added"},
    "volumes": {"name": "added", "secret": {"secretName": "added"}},
}


@contextmanager
def pods_altered(namespace, additions):
    """Alters the namespace's new pods, and shows that a plain pod's command then sees what was added."""
    namespace.secret("added", token="sesame")
    patch = [{"op": "add", "path": f"/spec/{to}/-", "value": item} for to, item in additions.items()]
    with webhooks.mutating_pods(namespace, patch):
        namespace.plain_pod(image=images.BUSYBOX, command=PRINT).wait_for_log("sesame")
        yield


def test_an_added_variable_is_withheld_from_the_command(namespace):
    namespace.agent(image=images.BUSYBOX, command=PRINT)
    with pods_altered(namespace, ADD_VARIABLE):
        sandbox = namespace.sandbox()
        sandbox.wait_for_phase("Succeeded")

    assert "sesame" in json.dumps(sandbox.pod().get()["spec"])
    assert "HOME=" in sandbox.logs()
    assert "sesame" not in sandbox.logs()


@pytest.mark.parametrize(
    ("addition", "named", "broker"),
    [(ADD_SECRET_VARIABLE, "the variable ADDED", "Sidecar"), (ADD_VOLUME, "the volume added", "Pod")],
    ids=["variable", "volume"],
)
def test_an_added_secret_keeps_the_command_from_starting_until_the_pod_is_exempt(namespace, addition, named, broker):
    namespace.agent(image=images.BUSYBOX, command=PRINT, egress={"broker": broker})
    with pods_altered(namespace, addition):
        sandbox = namespace.sandbox()
        assert named in sandbox.wait_for("Fenced", "False", "PodAltered")["message"]

    eventually(lambda: sandbox.pod().get()["metadata"]["annotations"].get("cloister.dev/fence"), "the probe")
    assert "podUid" not in sandbox.status()
    eventually(
        lambda: "running" in container_status(sandbox.pod(), "runner").get("state", {}), "the runner to have a log"
    )
    assert "HOME=" not in sandbox.logs()

    sandbox.pod().kubectl("delete", "--wait=false")
    sandbox.wait_for_phase("Succeeded")
    assert "sesame" not in sandbox.logs()
