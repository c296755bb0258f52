"""The installed release stays as the chart renders it."""

from gitops.parts import SERVER_SIDE, assert_no_difference, documents, send, template
from harness import operator


def altered(declared, live, path=""):
    """The declared fields that read back otherwise, which Argo CD shows as drift even if applying changes nothing."""
    if isinstance(declared, dict) and isinstance(live, dict):
        return [found for key in declared for found in altered(declared[key], live.get(key), f"{path}.{key}")]
    if isinstance(declared, list) and isinstance(live, list) and len(declared) == len(live):
        return [found for pair in zip(declared, live, strict=True) for found in altered(*pair, f"{path}[]")]
    return [] if declared == live else [path]


def test_the_release_is_what_the_chart_renders():
    declared = documents(template(operator.values()).stdout)

    assert_no_difference(declared, SERVER_SIDE)
    live = send("get", declared, "--output=json").json()["items"]
    assert altered(declared, live) == []

    # The controls: an empty list that the API server drops, and a port that differs.
    [service] = (item for item in declared if item["kind"] == "Service")
    service["spec"]["externalIPs"] = []
    assert altered(declared, live) == ["[].spec.externalIPs"]
    service["spec"]["ports"][0]["targetPort"] = "other"
    assert "targetPort: other" in send("diff", [service], *SERVER_SIDE, check=False).stdout
