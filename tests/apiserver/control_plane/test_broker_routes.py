"""The operator gives a sandbox's configuration only to a token that is bound to its broker's pod."""

import http.client
import json
from contextlib import closing

import pytest

from apiserver import broker, kubelet
from harness import api, images
from harness.namespaces import RESTRICTED, Namespace
from harness.waiting import eventually

REPORT = json.dumps({"refusal": {"message": "from a test"}})


@pytest.fixture(scope="module")
def sandbox(new_module_namespace):
    namespace = new_module_namespace(RESTRICTED)
    namespace.secret("api", token="sesame")
    namespace.bearer_binding()
    namespace.agent(image=images.BUSYBOX, secrets=["API_TOKEN"])
    return kubelet.ready(namespace.sandbox())


def status(connection, route, bearer):
    """Reads no body, since a stream has no end."""
    headers = {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {bearer}"} if bearer else {})
    with closing(connection):
        connection.request("POST", f"{broker.ROUTES}/{route}", REPORT, headers)
        return connection.getresponse().status


def statuses(bearer):
    return [status(broker.client("").connect(), route, bearer) for route in ("stream", "report")]


def test_the_brokers_own_token_is_served(sandbox):
    assert statuses(broker.token_of(sandbox.broker_pod())) == [200, 200]
    with broker.connected(sandbox.broker_pod()) as stream:
        assert eventually(lambda: stream.credential("API_TOKEN")) == "sesame"


def test_a_missing_false_or_misdirected_token_is_refused(sandbox):
    for bearer in (None, "not-a-token", broker.token_of(sandbox.broker_pod(), audience=None)):
        assert statuses(bearer) == [401, 401]


def test_the_token_of_no_pod_or_of_the_runners_is_refused(sandbox):
    unbound = Namespace(sandbox.namespace).token("default", audiences=[broker.AUDIENCE])

    for bearer in (unbound, broker.token_of(sandbox.pod())):
        assert statuses(bearer) == [403, 403]


def test_a_pod_that_copies_the_brokers_marks_is_refused(sandbox):
    original = sandbox.broker_pod().get()
    pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "copy"}, "spec": original["spec"]}
    copy = Namespace(sandbox.namespace).apply(pod)
    kubelet.run(copy)
    bearer = broker.token_of(copy)
    assert statuses(bearer) == [403, 403]

    owners = original["metadata"]["ownerReferences"]
    copy.patch(metadata={"labels": {"cloister.dev/component": "broker"}, "ownerReferences": owners})

    assert set(statuses(bearer)) <= {403, 410}


def test_the_public_port_has_no_broker_routes(sandbox):
    public = http.client.HTTPConnection(api.service_address()[0], 80, timeout=30)

    assert status(public, "stream", broker.token_of(sandbox.broker_pod())) == 404
