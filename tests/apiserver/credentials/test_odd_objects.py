"""No object that the API server accepts from a tenant keeps the operator from reading the others."""

from apiserver import release
from credentials.parts import MASTER_KEY, bearer_to, sealed_binding, stored
from harness import kube
from harness.resources import Resource
from harness.waiting import eventually

LAST_SECOND = "9999-12-31T23:59:59Z"
RESERVED_KEY = "$serde_json::private::RawValue"


def with_odd_manager(namespace, kind, **fields):
    """Returns an object whose manager has a time beyond jiff's range, and fields too deep for serde_json."""
    resource = namespace.apply({"apiVersion": "v1", "kind": kind, "metadata": {"name": "odd"}} | fields)
    deep = {}
    for _ in range(150):
        deep = {"f:a": deep}
    entry = {"manager": "odd", "operation": "Update", "apiVersion": "v1", "fieldsType": "FieldsV1"}
    entry |= {"time": LAST_SECOND, "fieldsV1": deep}
    resource.patch(metadata={"managedFields": [entry]})
    kept = kube.request("GET", resource.path)
    assert (LAST_SECOND in kept, kept.count('"f:a"')) == (True, 150)
    return resource


def test_a_replica_starts_and_rotates_its_key_among_objects_that_are_hard_to_decode(new_namespace):
    odd, honest = new_namespace(), new_namespace()
    with_odd_manager(odd, "Secret", stringData={"token": "sesame"})
    with_odd_manager(odd, "Service", spec={"ports": [{"port": 80}]})
    pod = {"kind": "Pod", "namespace": odd.name, "name": "any"}
    event = {"involvedObject": pod, "type": "Warning", "lastTimestamp": LAST_SECOND}
    odd.apply({"apiVersion": "v1", "kind": "Event", "metadata": {"name": "odd"}} | event)
    volume = {"name": "odd", "csi": {"driver": "example.com", "volumeAttributes": {RESERVED_KEY: "{"}}}
    spec = {"containers": [{"name": "main", "image": "example.com/any"}], "volumes": [volume]}
    metadata = {"name": "odd", "labels": {"cloister.dev/component": "gate"}}
    odd.apply({"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec})

    release.stop()
    release.start()

    odd.bearer_binding("odd").wait_for("Ready")
    secret = sealed_binding(honest, "api", "sesame", key="API", inject=bearer_to("api.example.com"))
    Resource(honest.name, "secretbinding", "api").wait_for("Ready")
    before = stored(secret)
    MASTER_KEY.patch(metadata={"annotations": {"cloister.dev/rotate": "graceful"}})
    eventually(lambda: stored(secret) != before, "the value to be sealed again")
    assert "watch failed" not in release.logs()
