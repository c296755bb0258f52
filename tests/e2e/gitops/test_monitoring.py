"""The chart's monitors find the real pods, and its alerts and panels ask for what those serve."""

import json
import re

import pytest

from gitops import prometheus
from gitops.parts import MONITORED, rendered
from harness import api, images, operator
from harness.namespaces import PLACEMENT_LABELS
from harness.waiting import eventually

pytestmark = pytest.mark.full


@pytest.fixture(scope="module")
def namespaces(new_module_namespace):
    return [new_module_namespace(labels) for labels in PLACEMENT_LABELS.values()]


@pytest.fixture(scope="module")
def chart(namespaces):
    """Limited to these namespaces, so that the brokers of other tests are not scraped."""
    return rendered(MONITORED | {"watchNamespaces": [namespace.name for namespace in namespaces]})


@pytest.fixture(scope="module")
def alerts(chart):
    [group] = chart["PrometheusRule"]["spec"]["groups"]
    return {rule["alert"]: rule["expr"] for rule in group["rules"]}


@pytest.fixture(scope="module")
def sandboxes(namespaces):
    for namespace in namespaces:
        namespace.agent(image=images.BUSYBOX)
    sandboxes = [namespace.sandbox() for namespace in namespaces]
    for sandbox in sandboxes:
        sandbox.wait_for("Ready")
    return sandboxes


@pytest.fixture(scope="module")
def server(chart, sandboxes, tmp_path_factory):
    api.ANONYMOUS.get("/auth/me").refused(401)
    monitors = [chart["ServiceMonitor"], chart["PodMonitor"]]
    with prometheus.running(tmp_path_factory.mktemp("prometheus"), monitors, chart["PrometheusRule"]["spec"]) as server:
        yield server


def test_the_monitors_find_the_operator_and_the_broker_in_both_placements(server, sandboxes):
    expected = {("cloister", pod["metadata"]["name"]) for pod in operator.pods()}
    expected |= {("cloister-brokers", sandbox.broker_pod().name) for sandbox in sandboxes}

    def scraped():
        return {(series["metric"]["job"], series["metric"]["pod"]) for series in server.query("up == 1")}

    eventually(lambda: scraped() == expected, f"{expected} to be scraped")
    assert len(server.query("up")) == len(expected)


def test_every_series_that_an_alert_names_is_served(server, alerts):
    for alert, expression in alerts.items():
        selectors = re.findall(r"cloister_\w+(?:{[^}]*})?", expression)
        assert selectors, alert
        for selector in selectors:
            eventually(lambda selector=selector: server.query(selector), f"{selector} of {alert}")
    assert server.query('cloister_sandboxes{phase="running"}') == []


def test_every_panel_has_data_with_the_labels_of_its_legend(server, chart):
    dashboard = json.loads(chart["ConfigMap"]["data"]["cloister.json"])
    queries = [query for panel in dashboard["panels"] if panel["type"] != "row" for query in panel["targets"]]
    assert queries

    for query in queries:
        expression = query["expr"].replace("$__rate_interval", "5m").replace("$namespace", ".+")
        series = eventually(lambda expression=expression: server.query(expression), expression)
        assert set(re.findall(r"{{(\w+)}}", query.get("legendFormat", ""))) <= series[0]["metric"].keys(), query


def test_a_real_fault_raises_its_alert(server, namespace):
    spec = {"podSelector": {}, "policyTypes": ["Egress"], "egress": [{}]}
    namespace.apply(
        {"apiVersion": "networking.k8s.io/v1", "kind": "NetworkPolicy", "metadata": {"name": "open"}, "spec": spec}
    )
    namespace.agent(image=images.BUSYBOX)
    namespace.sandbox()
    namespace.access_policy("wrong", egress={"deny": [{"host": "example.com", "paths": ["/a/../b"]}]})

    for alert in ('alertname="CloisterSandboxesUnfenced"', 'alertname="CloisterObjectsStalled",kind="AccessPolicy"'):
        eventually(lambda alert=alert: server.query(f"ALERTS{{{alert}}}"), alert)
    unfounded = 'ALERTS{alertname=~"Cloister(Down|HasNoLeader|KeySecretUnusable|SigningKeyRotationOverdue)"}'
    eventually(lambda: server.query(unfounded) == [], "no alert about the operator itself")
