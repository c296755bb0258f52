import os
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from pathlib import Path

import pytest

from cli.loopback import relay
from harness import api, operator
from harness.commands import helm
from harness.namespaces import Namespace
from harness.plugin import namespace_factory
from harness.resources import Json
from upgrade import world as worlds
from upgrade.world import Laptop, Project, World

new_session_namespace = pytest.fixture(namespace_factory, name="new_session_namespace", scope="session")


def install(chart: Path, image: str) -> None:
    """As a user would: with nothing forced, and with the chart's own two replicas."""
    repository, tag = image.rsplit(":", 1)
    flags = ["--namespace", operator.NAMESPACE, "--create-namespace", "--wait"]
    flags += [f"--set-string=image.repository={repository},image.tag={tag}"]
    flags += [f"--set-file=broker.extraRoots={os.environ['TEST_HOSTS_CA']}"]
    helm("upgrade", "--install", "cloister", chart, *flags)
    operator.wait_until_rolled_out()
    assert {pod["spec"]["containers"][0]["image"] for pod in operator.pods()} == {image}


@dataclass
class Upgraded:
    world: World
    laptop: Laptop
    # What the release had made, by placement: the pods by name, and a sandbox's identity token.
    pods: dict[str, dict[str, Json]]
    identity_tokens: dict[str, str]


@pytest.fixture(scope="session")
def upgraded(
    new_session_namespace: Callable[..., Namespace], tmp_path_factory: pytest.TempPathFactory
) -> Iterator[Upgraded]:
    release, old_image, new_image = (os.environ[name] for name in ("RELEASE", "RELEASED_IMAGE", "CURRENT_IMAGE"))
    assert old_image != new_image
    install(Path(release, "source/charts/cloister"), old_image)
    world = worlds.create(new_session_namespace)
    pods, identity_tokens = {}, {}
    for placement, project in world.projects.items():
        pods[placement] = {pod["metadata"]["name"]: pod for pod in project.namespace.items("pods")}
        identity_tokens[placement] = str(worlds.sent(project.running, "IDENTITY"))

    with relay(*api.service_address()) as port:
        laptop = Laptop(tmp_path_factory.mktemp("home"))
        laptop.log_in(Path(release, "bin/cloister"), world.org.owner, f"https://127.0.0.1:{port}")
        install(operator.CHART, new_image)
        # Only the new leader rolls a gate out, so this also shows that it has taken over.
        for served in (world.sessions, world.runtime):
            served.wait_for_gate_of(new_image)
        yield Upgraded(world, laptop, pods, identity_tokens)


@pytest.fixture
def world(upgraded: Upgraded) -> World:
    return upgraded.world


@pytest.fixture
def project(world: World, placement: str) -> Project:
    return world.projects[placement]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport() -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if report.failed:
        report.sections.append(("operator log", operator.logs(tail=40, check=False)))
    return report
