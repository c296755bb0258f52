"""A broker's configuration, in the wire format. The cluster's tests check that the operator writes the same."""

from collections.abc import Sequence
from typing import Any

from broker.requests import TOKEN
from harness.resources import Json


def rule(host: str, **fields: Any) -> Json:
    return {
        "id": "",
        "target": {"host": host},
        "ports": [443],
        "methods": [],
        "paths": [],
        "passthrough": False,
    } | fields


def injection(*hosts: str, form: object = "bearer", **fields: Any) -> Json:
    """The fields narrow each host's rule."""
    return {"rules": [rule(host, **fields) for host in hosts], "form": form, "allowPlaintext": False}


def credential(*injections: Json, key: str = "TOKEN", value: str = TOKEN) -> Json:
    return {"key": key, "value": value, "injections": injections}


def policy(allow: Sequence[Json], deny: Sequence[Json]) -> Json:
    def named(field: str, rules: Sequence[Json]) -> list[Json]:
        return [each | {"id": f"Agent/agent {field}[{position}]"} for position, each in enumerate(rules)]

    layer = {
        "allowList": "spec.egress.allow of Agent/agent",
        "allow": named("allow", allow),
        "deny": named("deny", deny),
    }
    return {"agent": layer | {"audit": False}, "limits": [], "clusterRanges": []}
