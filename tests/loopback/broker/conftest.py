from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import pytest

from harness.resources import Json
from loopback.broker.stage import MEMORY_LIMIT, Broker, started
from loopback.internet import Internet


@pytest.fixture(scope="module")
def start_broker(internet: Internet, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Callable[..., Broker]]:
    """Takes what `Broker.configure` takes. The brokers run until the file's last test has ended."""
    with ExitStack() as brokers:

        def start(*allow: Json, memory_limit: int = MEMORY_LIMIT, **fields: Any) -> Broker:
            broker = brokers.enter_context(started(internet, tmp_path_factory.mktemp("broker"), memory_limit))
            broker.configure(*allow, **fields)
            return broker

        yield start
