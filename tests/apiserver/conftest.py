from collections.abc import Generator, Iterator

import pytest

from apiserver import kubernetes, release


@pytest.fixture(scope="session", autouse=True)
def installation() -> Iterator[None]:
    """Tests run one at a time, so any of them may stop or change the operator, if it then puts it back."""
    with kubernetes.running(), release.installed():
        yield


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport() -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if report.failed:
        report.sections.append(("operator log", release.logs(tail=40)))
    return report
