from collections.abc import Callable

import pytest

from clients.services import Service
from clients.sites import Site
from harness.namespaces import RESTRICTED, Namespace
from harness.pods import Sandbox


@pytest.fixture(scope="module", params=["Sidecar", "Pod"])
def site(request: pytest.FixtureRequest, new_module_namespace: Callable[..., Namespace]) -> Site:
    return Site(new_module_namespace(RESTRICTED if request.param == "Pod" else None), request.param)


@pytest.fixture(scope="module")
def bound(site: Site, services: list[Service]) -> Sandbox:
    """May reach the file's `services`, and has a SecretBinding for each."""
    site.namespace.secret("keys", **{service.name: service.real_key for service in services})
    for service in services:
        site.namespace.secret_binding(
            service.name,
            key=service.variable,
            source={"secretKeyRef": {"name": "keys", "key": service.name}},
            inject=[{"hosts": [service.host], **service.header_form}],
        )
    allow = [{"host": service.host} for service in services]
    return site.ready_sandbox("bound", allow, secrets=[service.variable for service in services])


@pytest.fixture(scope="module")
def unbound(new_module_namespace: Callable[..., Namespace], services: list[Service]) -> Sandbox:
    """The control: the rules and variables of `bound`, with no binding behind the placeholders.

    It shows that the server wants a key, which does not depend on the placement.
    """
    site = Site(new_module_namespace(), "Sidecar")
    env = [{"name": service.variable, "value": service.placeholder} for service in services]
    return site.ready_sandbox("unbound", [{"host": service.host} for service in services], env=env)
