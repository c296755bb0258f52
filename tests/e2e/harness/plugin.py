"""The fixtures and hooks of every tier."""

import secrets
from collections.abc import Callable, Generator, Iterator

import pytest

from harness.namespaces import PLACEMENT_LABELS, RESTRICTED, Namespace

# A test's report shows every namespace that is alive when it fails, whichever fixture made it.
live_namespaces: list[Namespace] = []


def namespace_factory() -> Iterator[Callable[..., Namespace]]:
    created: list[Namespace] = []

    def create(labels: dict[str, str] | None = None) -> Namespace:
        namespace = Namespace.create(labels)
        created.append(namespace)
        live_namespaces.append(namespace)
        return namespace

    yield create
    for namespace in created:
        live_namespaces.remove(namespace)
        namespace.delete()


new_namespace = pytest.fixture(namespace_factory, name="new_namespace")
new_module_namespace = pytest.fixture(namespace_factory, name="new_module_namespace", scope="module")


@pytest.fixture
def namespace(new_namespace: Callable[..., Namespace]) -> Namespace:
    return new_namespace()


@pytest.fixture
def restricted_namespace(new_namespace: Callable[..., Namespace]) -> Namespace:
    return new_namespace(RESTRICTED)


@pytest.fixture(scope="module", params=PLACEMENT_LABELS)
def placement(request: pytest.FixtureRequest) -> str:
    """Runs a test with the broker as a sidecar, and in a pod of its own."""
    return str(request.param)


@pytest.fixture
def placed_namespace(new_namespace: Callable[..., Namespace], placement: str) -> Namespace:
    return new_namespace(PLACEMENT_LABELS[placement])


@pytest.fixture
def marker() -> str:
    """A word of this test's own, fit for a host name, by which to find its traffic."""
    return f"m{secrets.token_hex(8)}"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport() -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if report.skipped:
        fail_instead_of_skipping(report)
    elif report.failed:
        report.sections += [(f"namespace {namespace.name}", namespace.report()) for namespace in live_namespaces]
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report() -> Generator[None, pytest.CollectReport, pytest.CollectReport]:
    report = yield
    if report.skipped:
        fail_instead_of_skipping(report)
    return report


def fail_instead_of_skipping(report: pytest.TestReport | pytest.CollectReport) -> None:
    report.outcome = "failed"
    report.longrepr = f"No test may be skipped, or a green run would prove less than it says: {report.longrepr}"
    vars(report).pop("wasxfail", None)
