import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import api
from harness.api import ANONYMOUS, SshKey
from harness.namespaces import Namespace
from harness.orgs import can, new_name
from harness.resources import Resource
from harness.waiting import eventually


class Request:
    def __init__(self, org, email=None, key=None):
        self.email, self.key = email or api.new_email(), key or SshKey.generate()
        self.id = ANONYMOUS.post("/auth/request-access", org=org, email=self.email, public_key=self.key.public).body[
            "id"
        ]

    def decide(self, by, verdict="approve", **fields):
        return by.post(f"/admin/access-requests/{self.id}/{verdict}", **fields)

    def status(self):
        return ANONYMOUS.get(f"/auth/request-access/{self.id}").body["status"]

    def is_listed_for(self, client):
        return self.id in [found["id"] for found in client.get("/admin/access-requests").data]

    def try_login(self):
        return api.try_login(self.email, self.key)


@pytest.fixture
def unmade_org():
    namespace = Namespace(f"test-{new_name()}")
    yield namespace
    namespace.delete()


def test_approval_lets_the_key_in_and_a_second_one_changes_nothing(org):
    request = Request(org.name)
    assert request.status() == "pending"
    request.try_login().refused(401)

    approved = request.decide(org.owner).body

    assert request.status() == "approved"
    assert request.try_login().ok
    assert request.decide(org.owner, role="admin").body == approved
    assert org.roles()[request.email] == "member"


def test_approving_again_does_not_bring_a_removed_member_back(org):
    request = Request(org.name)
    assert request.decide(org.owner).ok
    assert org.owner.delete(f"{org.path}/members/{request.email}").ok

    assert request.decide(org.owner).ok

    request.try_login().refused(401)


def test_a_rejection_is_final_and_gives_its_reason(org):
    request = Request(org.name)

    assert request.decide(org.owner, "reject", reason="not hiring").ok

    assert ANONYMOUS.get(f"/auth/request-access/{request.id}").body["reason"] == "not hiring"
    request.decide(org.owner).refused(409)
    request.try_login().refused(401)


@pytest.mark.parametrize("verdicts", [["approve"] * 4, ["approve", "reject"] * 2, ["reject", "approve"] * 2], ids=str)
def test_decisions_that_race_leave_one_whole_outcome(org, verdicts):
    request = Request(org.name)

    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda verdict: request.decide(org.owner, verdict), verdicts))

    outcome = "approve" if request.status() == "approved" else "reject"
    assert [answer.status for answer in answers] == [200 if verdict == outcome else 409 for verdict in verdicts]
    assert [request.email in org.roles(), request.try_login().ok] == [outcome == "approve"] * 2


def test_a_system_admin_makes_a_new_org_with_the_requester_as_its_owner(org, root, unmade_org):
    request = Request(unmade_org.name.replace("-", " ").title())
    request.decide(org.owner).refused(403, 404)
    assert not Resource(unmade_org.name, "namespace", unmade_org.name).exists()

    with ThreadPoolExecutor(3) as pool:
        approvals = list(pool.map(lambda _: request.decide(root).body, range(3)))

    assert {(approval["org_id"], approval["role"]) for approval in approvals} == {(unmade_org.name, "owner")}
    assert can(api.login(request.email, request.key), f"/orgs/{unmade_org.name}", "orgs:admin")


def test_an_approval_that_cannot_be_written_leaves_nothing_and_can_be_repeated(root, namespace):
    request = Request(namespace.name)
    quota = namespace.apply(
        {
            "apiVersion": "v1",
            "kind": "ResourceQuota",
            "metadata": {"name": "no-policies"},
            "spec": {"hard": {"count/accesspolicies.cloister.dev": "0"}},
        }
    )
    probe = {"apiVersion": "cloister.dev/v1alpha1", "kind": "AccessPolicy", "metadata": {"name": "probe"}, "spec": {}}
    eventually(
        lambda: not namespace.kubectl("create", "--dry-run=server", "-f-", stdin=json.dumps(probe), check=False).ok
    )

    assert not request.decide(root).ok

    assert request.status() == "pending"
    request.try_login().refused(401)
    quota.delete()
    eventually(lambda: request.decide(root).ok)
    assert request.try_login().ok


def test_only_the_orgs_own_admins_see_and_decide_a_request(org, rival):
    request, member = Request(org.name), org.join()

    assert [request.is_listed_for(client) for client in (org.owner, member, rival.owner)] == [True, False, False]
    for client in (member, rival.owner):
        request.decide(client).refused(403, 404)
        request.decide(client, "reject").refused(403, 404)
    request.decide(org.join("admin"), role="owner").refused(403)
    assert request.status() == "pending"


@pytest.mark.parametrize("place", ["path", "project_path"])
def test_a_request_in_a_members_name_does_not_take_over_their_account(org, place):
    request = Request(org.name, org.join("admin", getattr(org, place)).user)

    request.decide(org.owner).refused(409)

    assert request.status() == "pending"
    request.try_login().refused(401)


def test_a_key_that_is_registered_already_keeps_its_owner(org):
    user = org.join()
    request = Request(org.name, key=user.key)

    assert request.decide(org.owner).body["user_id"] == user.user
    assert request.email not in org.roles()
