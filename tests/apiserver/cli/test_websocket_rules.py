"""What `egress explain`, `doctor` and `init` say of WebSockets."""

import yaml

GET = {"methods": ["GET"]}


def test_explain_names_the_rule_of_any_layer_that_refuses_a_websocket(machine, namespace):
    machine.use_kubeconfig(namespace.name)
    presets = [{"preset": "pypi"}, {"preset": "npm", "websocket": True}]
    namespace.agent(egress={"allow": [*presets, {"host": "feed.example.com"} | GET]})

    def explain(url, status):
        return machine.run("egress", "explain", "agent", "GET", url, status=status).stdout

    assert "websocket: false" in explain("https://pypi.org/simple", 0)
    assert "Agent/agent allow[0] allows no WebSocket" in explain("wss://pypi.org/simple", 1)
    assert "websocket: true" in explain("wss://registry.npmjs.org/", 0)
    explain("wss://feed.example.com/", 0)

    namespace.access_policy("guard", egress={"limitTo": [{"host": "*", "websocket": False}]})

    assert "guard limitTo[0] allows no WebSocket" in explain("wss://feed.example.com/", 1)
    explain("https://feed.example.com/", 0)


def test_the_doctor_points_out_a_get_only_rule_that_says_nothing_of_websockets(machine, namespace):
    machine.use_kubeconfig(namespace.name)
    rules = [{"host": "a.example.com"} | GET | stated for stated in ({"websocket": False}, {}, {"websocket": True})]
    namespace.agent(egress={"allow": [*rules, {"preset": "pypi"}]}, secrets=["MISSING"])

    [finding] = [found for found in machine.json("doctor", status=1)["data"] if found["check"] == "websocket"]

    assert finding["outcome"] == "warn"
    assert finding["detail"].startswith("Agent/agent allow[1] ")


def test_the_starter_opens_no_websocket_and_is_accepted(machine, namespace):
    machine.run("init", "--git", "https://git.example.com/acme/shop.git")
    *_, agent = yaml.safe_load_all((machine.home / ".cloister/agent.yaml").read_text())

    assert [rule["websocket"] for rule in namespace.apply(agent).get()["spec"]["egress"]["allow"]] == [False, False]
