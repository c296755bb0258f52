"""Bootstrap and key rotation, which concern the whole installation."""

from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest

from apiserver.identity.test_offboarding import issued_by, mint, statuses
from harness import api, operator
from harness.api import ANONYMOUS, SshKey
from harness.namespaces import Namespace
from harness.orgs import bearer, claims
from harness.tokens import key_id
from harness.waiting import eventually

SYSTEM = Namespace(operator.NAMESPACE)


def status():
    return ANONYMOUS.get("/auth/bootstrap/status").body


@pytest.fixture
def fresh_installation():
    def forget():
        SYSTEM.kubectl("delete", "accesspolicy/cloister-members", "secret/cloister-bootstrap", "--ignore-not-found")
        SYSTEM.kubectl("delete", "configmaps", "--selector=cloister.dev/record=bootstrap")
        eventually(lambda: status() == {"completed": False, "has_token": False}, "bootstrap to be undone")

    forget()
    yield
    forget()


def bootstrap(token, email=None, **fields):
    return ANONYMOUS.post("/auth/bootstrap", email=email or api.new_email(), token=token, **fields)


@pytest.mark.usefixtures("fresh_installation")
def test_bootstrap_is_never_open_and_its_token_works_once(marker):
    bootstrap("").refused(401, 403)
    SYSTEM.secret("cloister-bootstrap", token="")
    bootstrap("").refused(401, 403)
    SYSTEM.secret("cloister-bootstrap", token=marker * 2)
    bootstrap(marker).refused(401, 403)
    bootstrap(marker * 2, public_key="no key").refused(400)
    assert status() == {"completed": False, "has_token": True}

    key = SshKey.generate()
    with ThreadPoolExecutor(4) as pool:
        attempts = list(pool.map(lambda _: bootstrap(marker * 2, public_key=key.public), range(4)))

    (first,) = (bearer(attempt) for attempt in attempts if attempt.ok)
    assert status()["completed"]
    assert all(client.get("/auth/me").body["is_admin"] for client in (first, api.login(first.user, key)))
    assert [member["user_id"] for member in first.get(f"/orgs/{SYSTEM.name}/members").data] == [first.user]

    SYSTEM.kubectl("delete", "accesspolicy/cloister-members")
    eventually(lambda: not api.try_login(first.user, key).ok, "the admin to be gone")
    bootstrap(marker * 2).refused(401, 403, 409)


@pytest.mark.usefixtures("fresh_installation")
def test_a_cluster_admin_recovers_at_any_time_with_no_token(root):
    for _ in range(2):
        recovered = bearer(root.post("/auth/bootstrap/recover", email=api.new_email()))

        assert recovered.get("/auth/me").body["is_admin"]
    assert status()["completed"]


@pytest.mark.usefixtures("fresh_installation")
def test_a_key_that_an_org_lists_for_a_system_admin_starts_no_sandbox_with_their_rights(org, root):
    email, real, listed = api.new_email(), SshKey.generate(), SshKey.generate()
    assert root.post("/auth/bootstrap/recover", email=email, public_key=real.public).ok
    assert org.owner.post(f"{org.path}/members", email=email, public_keys=[listed.public]).ok
    org.project.agent().wait_for("Ready")
    path = f"{org.project_path}/sandboxes"

    assert SYSTEM.name in api.login(email, listed).post(path, agent="agent").refused(403)
    assert api.login(email, real).post(path, agent="agent").body["user"] == email


@pytest.mark.usefixtures("fresh_installation")
def test_leaving_the_operators_namespace_ends_nothing_in_an_org_that_they_still_run(org, rival, root):
    first, system = org.join("owner"), f"/orgs/{SYSTEM.name}/members"

    def promote():
        assert root.post(system, email=first.user, role="owner", public_keys=[first.key.public]).ok

    kept = issued_by(org, first)
    promote()
    ended = mint(rival, first)
    code = first.post("/auth/invites", org_id=org.name).body["invite_code"]

    removal = root.delete(f"{system}/{first.user}").body

    assert org.name not in [item["namespace"] for item in removal["ended"]]
    assert statuses([*kept, ended]) == [200] * 5 + [401]
    assert api.try_login(api.new_email(), SshKey.generate(), invite_code=code).ok

    assert rival.owner.post(f"{rival.path}/members", email=first.user, role="owner").ok
    promote()
    assert root.delete(f"{system}/{first.user}").ok
    assert statuses([*kept, ended]) == [200] * 5 + [401]


def test_long_tokens_survive_a_graceful_rotation_and_none_an_emergency(org, root):
    def keys(state):
        return {key["kid"]: key["time"] for key in root.get("/auth/keys").data if key["state"] == state}

    def rotate(**fields):
        before = keys("active")
        assert root.post("/auth/keys/rotate", **fields).ok
        eventually(lambda: keys("active").keys() != before.keys(), "another key to sign")

    # A new ring, whose next key may sign at once.
    rotate(emergency=True)
    user, announced = api.login(org.owner.user, org.owner.key, ttl_days=90), keys("next")
    principal = user.post(f"{org.path}/service-principals", name="backend", scopes=["jobs:read"]).body["id"]
    service = bearer(user.post(f"{org.path}/service-principals/{principal}/tokens", ttl_days=90))

    rotate()

    later = api.login(org.owner.user, org.owner.key, ttl_days=90)
    assert [key_id(later.token)] == list(announced)
    assert claims(later.token)["exp"] - claims(later.token)["iat"] == 90 * 24 * 3600
    assert [client.get("/auth/me").status for client in (user, service, later)] == [200] * 3
    assert datetime.fromisoformat(keys("retired")[key_id(user.token)]).timestamp() >= claims(service.token)["exp"]

    rotate(emergency=True)

    assert [client.get("/auth/me").status for client in (user, service, later)] == [401] * 3
    assert api.login(org.owner.user, org.owner.key).get("/auth/me").ok
