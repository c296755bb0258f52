"""Counts the operator's write requests at the API server, including those that change nothing.

The server counts requests for each FlowSchema, so one that matches only these writes is their meter.
"""

import re
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from harness import kube, operator
from harness.resources import Resource
from harness.waiting import eventually

LEASE = Resource(operator.NAMESPACE, "lease", "cloister")


@contextmanager
def counted(namespace: str = "*") -> Iterator[Callable[[], int]]:
    """Gives the number so far of all but those to leases."""
    name = f"writes-{secrets.token_hex(4)}"
    # The lower precedence is matched first.
    with _flow_schema(f"{name}-leases", 500, "leases", namespace), _flow_schema(name, 501, "*", namespace):
        pattern = re.compile(rf'^apiserver_flowcontrol_dispatched_requests_total{{flow_schema="{name}".* (\d+)$', re.M)
        yield lambda: sum(map(int, pattern.findall(kube.request("GET", "/metrics"))))


def wait_for_lease_renewal() -> None:
    """The operator's own sign that time has passed, and that it was alive meanwhile."""
    before = LEASE.get()["spec"]["renewTime"]
    eventually(lambda: LEASE.get()["spec"]["renewTime"] != before, "the lease to be renewed")


@contextmanager
def _flow_schema(name: str, precedence: int, resource: str, namespace: str) -> Iterator[None]:
    writes = {
        "verbs": ["create", "update", "patch", "delete", "deletecollection"],
        "apiGroups": ["*"],
        "resources": [resource],
        "namespaces": [namespace],
        "clusterScope": namespace == "*",
    }
    spec = {
        "priorityLevelConfiguration": {"name": "workload-low"},
        "matchingPrecedence": precedence,
        "rules": [{"subjects": [{"kind": "User", "user": {"name": operator.USER}}], "resourceRules": [writes]}],
    }
    document = {"apiVersion": "flowcontrol.apiserver.k8s.io/v1", "kind": "FlowSchema", "metadata": {"name": name}}
    kube.create("", document | {"spec": spec})
    schema = Resource("default", "flowschema", name)
    try:
        schema.wait_for("Dangling", "False")
        yield
    finally:
        schema.delete()
