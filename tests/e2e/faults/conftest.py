from collections.abc import Callable, Iterator

import pytest

from faults import holds, keys
from faults.stage import Stage
from harness import operator
from harness.namespaces import Namespace
from harness.plugin import namespace_factory
from harness.resources import Json
from harness.waiting import eventually

# A token is renewed within a minute, and outlasts an outage of two. The CA rotates through every fault.
VALUES: Json = {
    "replicas": 2,
    "signingKeys": {"publishAhead": "1s", "tokenLifetime": "3m"},
    "internalCa": {"rotateEvery": "10s"},
}

new_stage_namespace = pytest.fixture(namespace_factory, name="new_stage_namespace", scope="package")


@pytest.fixture(scope="package")
def stage(new_stage_namespace: Callable[..., Namespace]) -> Iterator[Stage]:
    with holds.installed(), operator.upgraded(**VALUES):
        # An earlier test may have left a ring whose next key must wait a quarter of an hour.
        keys.ask_for_rotation(operator.KEY_RING, "emergency")
        eventually(lambda: not keys.pending_rotation(operator.KEY_RING), "a new ring")
        yield Stage(new_stage_namespace)
