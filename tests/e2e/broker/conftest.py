from collections.abc import Callable

import pytest

from broker.stage import Stage
from harness.namespaces import PLACEMENT_LABELS, Namespace


@pytest.fixture(scope="module", params=PLACEMENT_LABELS)
def stage(request: pytest.FixtureRequest, new_module_namespace: Callable[..., Namespace]) -> Stage:
    """`Auto` picks the placement: `Pod` because the namespace enforces `restricted`."""
    return Stage(new_module_namespace(PLACEMENT_LABELS[request.param]), request.param)


@pytest.fixture(scope="module")
def sidecar_stage(new_module_namespace: Callable[..., Namespace]) -> Stage:
    """One placement is enough for a claim that does not depend on it."""
    return Stage(new_module_namespace(), "Sidecar")
