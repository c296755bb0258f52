"""Every login and decision leaves a line that its correlation id finds, and no line holds a secret."""

import json

from apiserver import release
from apiserver.identity.nostr import NostrKey
from harness import api
from harness.api import SshKey
from harness.waiting import eventually


def has_line(response, **fields):
    wanted = response.headers["x-correlation-id"]

    def find():
        lines = [json.loads(line[line.index("{") :]) for line in release.logs(5000).splitlines() if wanted in line]
        return any((fields | {"correlation_id": wanted}).items() <= line["fields"].items() for line in lines)

    return eventually(find, f"an audit line of {wanted} with {fields}", timeout=20)


def test_a_login_is_recorded_whether_it_works_or_not(org):
    accepted, refused = (api.try_login(org.owner.user, key) for key in (org.owner.key, SshKey.generate()))

    assert has_line(accepted, audit="login", allowed=True, caller=org.owner.user, provider="github_ssh")
    assert has_line(refused, audit="login", allowed=False)


def test_a_decision_is_recorded_with_who_what_and_where(org):
    what = {"audit": "decision", "permission": "orgs:invite", "place": f"org {org.name}"}

    for client, allowed in ((org.owner, True), (org.join(), False)):
        assert has_line(client.get(f"/auth/invites/{org.name}"), caller=client.user, allowed=allowed, **what)


def test_a_callers_correlation_id_is_kept_unless_it_could_spoil_the_log(org, marker):
    kept = org.owner.send("GET", f"{org.path}/members", headers={"X-Correlation-Id": marker})
    assert has_line(kept)
    assert kept.headers["x-correlation-id"] == marker

    for unfit in ('a", "forged": "b', "a" * 2000):
        assert (
            org.owner.send("GET", "/auth/me", headers={"X-Correlation-Id": unfit}).headers["x-correlation-id"] != unfit
        )


def test_no_line_holds_a_credential(org, marker):
    code = org.owner.post("/auth/invites", org_id=org.name).body["invite_code"]
    key = NostrKey.generate()
    token = key.try_login(invite_code=code).body["access_token"]
    header = key.authorization("GET", "/auth/me")
    assert api.ANONYMOUS.send("GET", "/auth/me", headers=header).ok
    api.ANONYMOUS.post("/auth/bootstrap", email="a@example.com", token=marker).refused(401, 403, 409)
    api.Client(marker).get("/auth/me", access_token=marker).refused(401)
    org.owner.post("/auth/identities", public_key=key.nsec).refused(400)

    assert org.owner.post("/auth/token/verify", token=token).ok
    assert has_line(org.owner.get(f"{org.path}/members"))

    log = release.logs(5000)
    signatures = [found.rpartition(".")[2] for found in (token, org.owner.token)]
    assert [
        secret for secret in (code, marker, key.nsec, header["Authorization"][-60:], *signatures) if secret in log
    ] == []
