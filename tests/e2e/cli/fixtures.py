"""The fixtures of the command's tests, on the cluster and without one."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

import pytest

from cli import loopback
from cli.machines import Machine
from harness import operator
from harness.namespaces import Namespace
from harness.resources import Resource
from harness.waiting import eventually


@pytest.fixture(scope="module")
def new_machine(tmp_path_factory: pytest.TempPathFactory) -> Callable[..., Machine]:
    return lambda **variables: Machine(tmp_path_factory.mktemp("home"), variables)


@pytest.fixture
def machine(new_machine: Callable[..., Machine]) -> Machine:
    """With no kubeconfig, key or login."""
    return new_machine()


@pytest.fixture(scope="module")
def org(new_module_namespace: Callable[..., Namespace]) -> Namespace:
    return new_module_namespace()


@pytest.fixture(scope="module")
def project(new_module_namespace: Callable[..., Namespace], org: Namespace, admin: Machine) -> Namespace:
    created = new_module_namespace({"cloister.dev/org": org.name})
    eventually(lambda: admin.json("access", "memberships", "-n", created.name)["org_id"] == org.name, "the project")
    return created


@pytest.fixture(scope="module")
def admin(new_machine: Callable[..., Machine], org: Namespace) -> Machine:
    """The cluster admin, with only a kubeconfig, whose namespace is the org's home."""
    machine = new_machine()
    machine.use_kubeconfig(org.name)
    return machine


@pytest.fixture(scope="module")
def api_address() -> str:
    return str(Resource(operator.NAMESPACE, "service", "cloister").get()["spec"]["clusterIP"])


@pytest.fixture(scope="module")
def api_url(api_address: str) -> Iterator[str]:
    with loopback.relay(api_address, 443) as port:
        yield f"https://127.0.0.1:{port}"


@pytest.fixture(scope="module")
def api_ca(admin: Machine) -> Path:
    return admin.write("ca.crt", admin.run("auth", "ca").stdout)


@pytest.fixture(scope="module")
def new_remote(new_machine: Callable[..., Machine], api_url: str, api_ca: Path) -> Callable[..., Machine]:
    """Makes machines that have the API's URL, and no kubeconfig."""
    return lambda **variables: new_machine(CLOISTER_URL=api_url, SSL_CERT_FILE=str(api_ca), **variables)


@pytest.fixture
def new_stand_in(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Callable[[], loopback.StandIn]]:
    with ExitStack() as stack:
        yield lambda: stack.enter_context(loopback.stand_in(tmp_path_factory.mktemp("server")))


@pytest.fixture
def stand_in(new_stand_in: Callable[[], loopback.StandIn]) -> loopback.StandIn:
    return new_stand_in()


@pytest.fixture
def pointed(new_machine: Callable[..., Machine], stand_in: loopback.StandIn) -> Machine:
    """Has a token for the stand-in, and trusts it."""
    return new_machine(CLOISTER_URL=stand_in.url, SSL_CERT_FILE=str(stand_in.ca), CLOISTER_TOKEN="token")
