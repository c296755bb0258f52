"""Anybody can ask for access, so nobody gets all the room, and no request outlasts its org."""

from dataclasses import replace

import pytest

from apiserver.identity.test_access_requests import Request
from harness import api, operator
from harness.api import ANONYMOUS, SshKey
from harness.commands import kubectl
from harness.namespaces import Namespace
from harness.orgs import new_name
from harness.resources import Resource
from harness.waiting import eventually


@pytest.fixture
def ask():
    """Asks under a new name each time."""
    key = SshKey.generate().public
    with replace(ANONYMOUS, waits_when_limited=False).on_one_connection() as stranger:

        def answer(org):
            response = stranger.post("/auth/request-access", org=org, email=api.new_email(), public_key=key)
            return None if "requests a second" in response.text else response

        yield lambda org: eventually(lambda: answer(org), "the rate limit to pass")
    selector = "labelSelector=cloister.dev/record%3Daccess-request"
    kubectl("delete", "--raw", f"/api/v1/namespaces/{operator.NAMESPACE}/configmaps?{selector}")


def test_one_address_has_a_share_of_an_org_and_its_flood_displaces_only_unknown_orgs(org, rival, ask):
    honest, unknown = Request(org.name), new_name()
    flood = [ask(unknown).body["id"] for _ in range(50)]
    assert "ask an admin" in ask(unknown).refused(429)

    flood += [ask(new_name()).body["id"] for _ in range(60)]

    ANONYMOUS.get(f"/auth/request-access/{flood[0]}").refused(404)
    assert honest.decide(org.owner).ok
    assert Request(rival.name).decide(rival.owner).ok


def test_a_request_belongs_to_its_org_also_if_the_approval_makes_that(org, root):
    def owners(request):
        record = Resource(operator.NAMESPACE, "configmap", f"cloister-access-request-{request.id}").get()
        return [(owner["kind"], owner["name"]) for owner in record["metadata"].get("ownerReferences", [])]

    new_org = Namespace(f"test-{new_name()}")
    for name in (org.name, new_org.name):
        request = Request(name)
        assert request.decide(root).ok
        assert owners(request) == [("Namespace", name)]
    new_org.delete()
