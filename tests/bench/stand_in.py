"""What the fake operator tells the broker and the gate in a benchmark."""

import base64
import os
from contextlib import AbstractContextManager

from loopback.fake_operator import FakeOperator

from .world import CA, HOST, OPERATOR, PREFIX, PROXY, SERVER_PEM, TOKEN

Rule = dict[str, object]


def rule(host: str, *paths: str) -> Rule:
    return {
        "id": f"Agent/bench {host}",
        "target": {"host": host},
        "ports": [443],
        "methods": [],
        "paths": paths,
        "passthrough": False,
        "rateLimit": None,
    }


def rules_by_host(count: int) -> list[Rule]:
    return [*(rule(f"host-{n}.example.com") for n in range(count - 1)), rule(HOST)]


def rules_by_path(count: int) -> list[Rule]:
    """The paths differ only in a late segment, as those of one owner's repositories do."""
    return [*(rule(HOST, f"{PREFIX}-{n}/*") for n in range(count - 1)), rule(HOST, f"{PREFIX}/*")]


def broker_configuration(rules: list[Rule]) -> dict[str, object]:
    injection = {"rules": [rule(HOST)], "form": "bearer", "allowPlaintext": False}
    agent = {"allowList": "spec.egress.allow of Agent/bench", "allow": rules, "deny": [], "audit": False}
    return {
        "namespace": "bench",
        "sandbox": "bench",
        "clusterDomain": "cluster.local",
        "authoritySeed": base64.b64encode(os.urandom(32)).decode(),
        "extraRoots": CA.read_text(),
        "policy": {"agent": agent, "limits": [], "clusterRanges": []},
        "credentials": [{"key": "API_TOKEN", "value": TOKEN, "injections": [injection]}],
        "frontage": {"clients": [PROXY], "address": PROXY, "ports": [443], "aliases": []},
        "cleared": True,
    }


def operator(rules: list[Rule]) -> AbstractContextManager[None]:
    return streaming(broker_configuration(rules), None)


def streaming(configuration: object, answer: object) -> AbstractContextManager[None]:
    """`answer` is for any other request."""
    fake = FakeOperator(lambda _: (200, answer))
    fake.send(configuration)
    return fake.listening(OPERATOR, SERVER_PEM)
