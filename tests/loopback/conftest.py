from collections.abc import Iterator
from pathlib import Path

import pytest

from harness.commands import run
from loopback import network
from loopback.internet import DNS_SERVER, Internet, started
from loopback.shell import Shell


@pytest.fixture(scope="package", autouse=True)
def internet(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Internet]:
    """Every test of this package runs in a network namespace that holds the test hosts and nothing else."""
    program = Path(run(Path(__file__).with_name("build-hosts"), timeout=600).stdout.strip())
    with network.isolated(), started(program, tmp_path_factory.mktemp("internet")) as internet:
        yield internet


@pytest.fixture
def direct(internet: Internet, tmp_path: Path) -> Shell:
    """A client with no broker in its way: the control for any claim that the broker stops something."""
    return Shell.create(tmp_path / "direct", DNS_SERVER, internet.ca_certificate)
