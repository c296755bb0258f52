"""A broker is never sent a rule or a credential that it would misread."""

from apiserver import broker, kubelet
from harness.waiting import eventually

READ_ONLY, PLAIN = "read-only.example.com", "plain.example.com"


def given(stream):
    policy = str(stream.configuration["policy"]["agent"]["allow"])
    hosts = {host for host in (READ_ONLY, PLAIN) if host in policy}
    return hosts, {credential["key"] for credential in stream.configuration["credentials"]}


def test_what_a_broker_cannot_enforce_is_withheld_and_its_sandbox_says_so(namespace):
    namespace.secret("api", token="sesame")
    namespace.bearer_binding(key="PLAIN", host=PLAIN)
    source, inject = {"secretKeyRef": {"name": "api", "key": "token"}}, {"hosts": [PLAIN], "bearer": {}}
    namespace.secret_binding("narrow", key="NARROW", source=source, inject=[inject | {"methods": ["GET"]}])
    rules = [{"host": READ_ONLY, "methods": ["GET"]}, {"host": PLAIN}]
    namespace.agent(secrets=["PLAIN", "NARROW"], egress={"allow": rules})
    sandbox = kubelet.ready(namespace.sandbox())

    with broker.connected(sandbox.pod(), ["rule-paths", "rate-limits", "injection-exceptions"]) as stream:
        eventually(lambda: stream.credential("PLAIN"), "the broker to hold a value")

        assert given(stream) == ({PLAIN}, {"PLAIN"})
        assert "rule-methods" in sandbox.wait_for("Drifted", reason="BrokerOutdated")["message"]

    with broker.connected(sandbox.pod()) as released:
        assert given(released) == ({READ_ONLY, PLAIN}, {"PLAIN", "NARROW"})
        eventually(lambda: sandbox.conditions().get("Drifted") != "True", "the Sandbox to be up to date")


def test_a_released_broker_keeps_its_presets_and_is_not_sent_a_rule_against_websockets(namespace):
    def websockets(stream):
        rules = stream.configuration["policy"]["agent"]["allow"]
        return {rule["target"]["host"]: rule.get("websockets") for rule in rules}

    def of_preset(value):
        return dict.fromkeys(("pypi.org", "files.pythonhosted.org"), value)

    namespace.agent(egress={"allow": [{"preset": "pypi"}, {"host": READ_ONLY, "websocket": False}]})
    sandbox = kubelet.ready(namespace.sandbox())

    with broker.connected(sandbox.pod()) as released:
        assert websockets(released) == of_preset(None)
        assert "rule-websockets" in sandbox.wait_for("Drifted", reason="BrokerOutdated")["message"]

    with broker.connected(sandbox.pod(), ["rule-methods", "rule-websockets"]) as current:
        assert websockets(current) == of_preset("refusedByPreset") | {READ_ONLY: "refused"}
