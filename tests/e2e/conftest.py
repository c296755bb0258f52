from collections.abc import Callable, Generator, Iterator

import pytest

from harness import api, hosts, operator
from harness.namespaces import Namespace
from harness.pods import Pod

# These start first, so that no worker is left alone with a long file at the end.
LONGEST_FILES = [
    "control_plane/test_fence.py",
    "control_plane/test_runner.py",
    "gate/test_sessions.py",
    "gate/test_channels.py",
    "gate/test_objects.py",
    "control_plane/test_clean_up.py",
    "lifecycle/test_suspension.py",
    "lifecycle/test_warm_pools.py",
    "calls/test_command_line.py",
    "lifecycle/test_endings.py",
    "credentials/test_oauth.py",
    "credentials/test_connections.py",
    "credentials/test_sweep.py",
    "control_plane/test_unusable_objects.py",
]


@pytest.fixture(scope="module")
def control_pod(new_module_namespace: Callable[..., Namespace]) -> Pod:
    """A plain pod with the tools image, in a namespace of its own."""
    return new_module_namespace().plain_pod()


@pytest.fixture(scope="session")
def corporate_installation() -> Iterator[None]:
    """Two replicas behind a proxy that wants a password, with a private token endpoint and an outside issuer.

    A rollout takes long, so the serial tests that need other values share these, and run last.
    """
    login = Namespace(operator.NAMESPACE).secret("proxy", login="employee:proxy-password\n")
    direct = ["*.direct.example.com", "api.example.com", "*.keyed.example.com"]
    proxy = {"host": "proxy.example.com", "port": 3129, "loginSecret": login.name, "bypass": direct}
    with operator.upgraded(
        replicas=2,
        broker=operator.values()["broker"] | {"upstreamProxy": proxy},
        secrets={"tokenEndpointCidrs": [f"{hosts.PRIVATE_ADDRESS}/32"]},
        api={"oidc": [{"issuer": f"https://{hosts.CORPORATE_ISSUER}", "audience": "cloister"}]},
    ):
        yield
    login.delete()


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    def place(item: pytest.Item) -> tuple[bool, int]:
        file = "/".join(item.path.parts[-2:])
        rank = LONGEST_FILES.index(file) if file in LONGEST_FILES else len(LONGEST_FILES)
        return "corporate_installation" in getattr(item, "fixturenames", ()), rank

    items.sort(key=place)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport() -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if report.failed:
        report.sections.append(("operator log", operator.logs(tail=40, check=False)))
    return report


def pytest_runtest_setup(item: pytest.Item) -> None:
    if item.get_closest_marker("serial") and hasattr(item.config, "workerinput"):
        pytest.fail("A serial test would disturb the other workers: run it by `make e2e`.")


def pytest_runtest_teardown(item: pytest.Item) -> None:
    # It may have installed the chart anew, which gives the Service another address.
    if item.get_closest_marker("serial"):
        api.service_address.cache_clear()
