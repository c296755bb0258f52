"""The chart's alerts and monitors, as far as they can be judged with nothing to scrape."""

import json

import pytest

from gitops.parts import INSTALLED, MONITORED, rendered, template
from harness.commands import run

# Series in promtool's notation, one sample a minute. The replica b does not lead.
HEALTHY = {
    'cloister_build_info{pod="a"}': "1x40",
    'cloister_leader{pod="a"}': "1x40",
    'cloister_leader{pod="b"}': "0x40",
    'cloister_key_secret_usable{pod="a",secret="cloister-master-key"}': "1x40",
    'cloister_key_secret_usable{pod="b",secret="cloister-master-key"}': "1x40",
    "cloister_unfenced_sandboxes": "0x40",
    'cloister_sandboxes{pod="a",phase="Running"}': "5x40",
    'cloister_sandboxes{pod="b",phase="Running"}': "5x40",
    'cloister_sandboxes{pod="a",phase="Failed"}': "9x40",
    'cloister_broker_streams{pod="a"}': "2x40",
    'cloister_broker_streams{pod="b"}': "3x40",
    "cloister_signing_key_rotation_due_timestamp_seconds": "600x120",
    'cloister_reconciliations_total{kind="Agent",outcome="ok"}': "0+100x40",
    'cloister_reconciliations_total{kind="Agent",outcome="error"}': "0+1x40",
    'cloister_watch_errors_total{kind="Pod"}': "0x30 3x10",
    'cloister_api_requests_total{code="401"}': "0+100x40",
    'cloister_api_requests_total{code="503"}': "0+1x40",
    'cloister_stalled_objects{kind="Agent"}': "0x40",
    'cloister_broker_requests_total{decision="refused"}': "0+100x40",
    'cloister_broker_requests_total{decision="limited"}': "0x40",
    "cloister_broker_dropped_connections_total": "0x40",
}


FAULTS = [
    ("CloisterDown", 'cloister_build_info{pod="a"}', "1x20 stale"),
    ("CloisterHasNoLeader", 'cloister_leader{pod="a"}', "0x40"),
    ("CloisterKeySecretUnusable", 'cloister_key_secret_usable{pod="b",secret="cloister-master-key"}', "0x40"),
    ("CloisterSandboxesUnfenced", "cloister_unfenced_sandboxes", "1x40"),
    ("CloisterBrokersDisconnected", 'cloister_broker_streams{pod="b"}', "2x40"),
    ("CloisterReconciliationsFailing", 'cloister_reconciliations_total{kind="Agent",outcome="error"}', "0+20x40"),
    ("CloisterWatchesFailing", 'cloister_watch_errors_total{kind="Pod"}', "0+1x40"),
    ("CloisterApiFailing", 'cloister_api_requests_total{code="503"}', "0+10x40"),
    ("CloisterObjectsStalled", 'cloister_stalled_objects{kind="Agent"}', "1x40"),
    ("CloisterBrokerAtLimit", 'cloister_broker_requests_total{decision="limited"}', "0+1x40"),
    ("CloisterBrokerAtLimit", "cloister_broker_dropped_connections_total", "0+1x40"),
]


@pytest.fixture(scope="module")
def chart():
    return rendered(MONITORED)


@pytest.fixture(scope="module")
def alerts(chart):
    [group] = chart["PrometheusRule"]["spec"]["groups"]
    return {rule["alert"]: rule["expr"] for rule in group["rules"]}


def test_each_alert_fires_for_its_own_fault_and_for_no_other(chart, alerts, tmp_path):
    def case(firing, series, at="40m"):
        samples = [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in firing]
        question = 'count by (alertname) (ALERTS{alertstate="firing"})'
        return {
            "interval": "1m",
            "input_series": [{"series": name, "values": values} for name, values in series.items()],
            "promql_expr_test": [{"expr": question, "eval_time": at, "exp_samples": samples}],
        }

    overdue = "CloisterSigningKeyRotationOverdue"
    later = {name: values.replace("x40", "x120") for name, values in HEALTHY.items()}
    cases = [case([], HEALTHY), case([overdue], later, at="80m")]
    cases += [case([alert], HEALTHY | {series: values}) for alert, series, values in FAULTS]
    (tmp_path / "rules.json").write_text(json.dumps(chart["PrometheusRule"]["spec"]))
    (tmp_path / "cases.json").write_text(json.dumps({"rule_files": ["rules.json"], "tests": cases}))

    run(INSTALLED / "promtool", "test", "rules", tmp_path / "cases.json")

    assert alerts.keys() == {overdue} | {alert for alert, *_ in FAULTS}


@pytest.mark.parametrize(
    ("monitor", "peers"), [("serviceMonitor", "metrics.from"), ("podMonitor", "broker.metricsFrom")]
)
def test_a_monitor_whose_scrapes_would_be_refused_is_not_rendered(monitor, peers):
    assert f"needs {peers}" in template({"metrics": {monitor: {"enabled": True}}}, check=False).stderr


def test_nothing_needs_the_prometheus_operator_by_default(chart):
    assert chart.keys() - rendered({}).keys() == {"ServiceMonitor", "PodMonitor", "PrometheusRule", "ConfigMap"}
