"""The longest names and lists that the schemas take work in a running sandbox."""

from harness import hosts, images
from harness.namespaces import allowing, manifest


def test_long_dotted_and_numeric_names(restricted_namespace):
    # The second rule needs a Service of its own, whose name is the longest.
    rules = [{"host": "api.example.com", "ports": [80]}, {"host": "db.example.com", "ports": [hosts.ECHO_PORT]}]
    restricted_namespace.agent(
        image=images.MUSL, command=["get", "api.example.com", "80", "/"], egress={"allow": rules}
    )
    # They differ only beyond what fits in a label, and are cut at a dot.
    stem = f"{'1' * 43}.{'b' * 18}.{'c' * 189}"
    sandboxes = [restricted_namespace.sandbox(f"{stem}{last}") for last in "xy"]

    assert len({sandbox.wait_for_phase("Succeeded")["podName"] for sandbox in sandboxes}) == 2
    for sandbox in sandboxes:
        assert "200 OK" in sandbox.logs()
        sandbox.wait_for_event("Succeeded")


def test_an_agent_with_1024_rules_in_each_list_works_and_one_more_is_refused(namespace):
    def rules(prefix, count):
        names = (f"{prefix}{number}.example.com" for number in range(count))
        return [entry | {"methods": ["GET", "POST"], "paths": ["/v1/**"]} for entry in allowing(*names)["allow"]]

    too_many = manifest("Agent", "agent", image=images.TOOLS, egress={"allow": rules("a", 1025)})
    assert "at most 1024" in namespace.refusal(too_many)
    namespace.agent(egress={"allow": rules("a", 1024), "deny": rules("d", 1024)})
    running = namespace.ready_sandbox()

    assert running.http_status("https://a1023.example.com/v1/") == 200
    assert running.http_status("https://a1024.example.com/v1/") == 403
