from collections.abc import Iterator

import pytest

from loopback.gate.stage import Loopback, started


@pytest.fixture(scope="module")
def loopback(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Loopback]:
    with started(tmp_path_factory.mktemp("gate")) as stage:
        yield stage
