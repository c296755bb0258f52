from collections.abc import Callable, Iterator

import pytest

from harness import api
from harness.namespaces import Namespace
from harness.orgs import Org


@pytest.fixture(scope="session")
def root() -> Iterator[api.Client]:
    """A system admin."""
    namespace = Namespace.create()
    yield api.cluster_admin(namespace)
    namespace.delete()


@pytest.fixture(scope="module")
def org(new_module_namespace: Callable[..., Namespace]) -> Org:
    return Org(new_module_namespace)


@pytest.fixture(scope="module")
def rival(new_module_namespace: Callable[..., Namespace]) -> Org:
    return Org(new_module_namespace)
