"""Who may see and change the secrets of each scope."""

from apiserver import release
from apiserver.identity.test_audit import has_line
from harness import api
from harness.api import SshKey
from harness.orgs import bearer


def keys(client, path, **query):
    return [secret["key"] for secret in client.get(path, **query).data]


def test_a_member_sees_a_mask_an_admin_writes_and_another_org_does_neither(org, rival, marker):
    member, value = org.join(), f"abcd{marker}{marker}wxyz"

    for path in (f"{org.path}/secrets", f"{org.project_path}/secrets"):
        for outsider in (member, rival.owner):
            outsider.post(path, key="SHARED", value=value).refused(403)
        assert org.owner.post(path, key="SHARED", value=value).ok

        shown = member.get(f"{path}/SHARED").body
        assert shown["masked_value"] == "abcd****wxyz"
        assert marker not in str([shown, member.get(path).body])
        rival.owner.get(f"{path}/SHARED").refused(403)
        member.delete(f"{path}/SHARED").refused(403)
        assert org.owner.delete(f"{path}/SHARED").ok


def test_only_a_system_admin_reaches_the_systems_secrets(org, root):
    org.owner.get("/system/secrets").refused(403)
    org.owner.post("/system/secrets", key="EVERYWHERE", value="value").refused(403)
    assert root.get("/system/secrets").ok


def test_a_name_alone_does_not_open_a_users_secrets(org, rival, marker):
    user = org.join()
    assert user.post("/users/me/secrets", key="MINE", value=marker * 2).ok
    path, key = f"/users/{user.user}/secrets", SshKey.generate()
    assert keys(user, path, org_id=org.name) == ["MINE"]
    # A project and another org each list a key of their own under the name, and an admin mints a token.
    assert (
        org.join("admin", org.project_path)
        .post(f"{org.project_path}/members", email=user.user, public_keys=[key.public])
        .ok
    )
    assert rival.owner.post(f"{rival.path}/members", email=user.user, public_keys=[key.public]).ok
    minted = bearer(org.owner.post("/auth/mint", email=user.user, org_id=org.name))

    for impostor in (api.login(user.user, key), minted, org.join()):
        for place in ({"org_id": org.name}, {"project_id": org.project.name}):
            impostor.get(f"{path}/MINE", **place).refused(403)
            impostor.post(path, key="MINE", value="theirs", **place).refused(403)
    assert "masked_value" not in org.owner.get(f"{path}/MINE", org_id=org.name).body
    assert "masked_value" in user.get(f"{path}/MINE", org_id=org.name).body


def test_a_binding_that_somebody_applied_is_listed_and_left_alone(org):
    org.project.secret("declared", token="value")
    org.project.bearer_binding("declared", key="DECLARED")
    path = f"{org.project_path}/secrets"

    assert "SecretBinding/declared" in org.owner.post(path, key="DECLARED", value="other").refused(409)
    org.owner.delete(f"{path}/DECLARED").refused(409)
    assert "masked_value" not in org.owner.get(f"{path}/DECLARED").body


def test_access_is_audited_and_no_value_is_logged_or_quoted(org, rival, marker):
    path = f"{org.path}/secrets"

    for client, allowed in ((org.owner, True), (rival.owner, False)):
        response = client.post(path, key="AUDITED", value=marker)
        assert has_line(response, audit="secret", action="set", key="AUDITED", caller=client.user, allowed=allowed)
    assert marker not in org.owner.post(path, key="AUDITED", value=f"{marker}\n{marker}", preset="github").refused(400)
    assert "31337" not in org.owner.post(path, key="AUDITED", value=31337).refused(400)
    assert marker not in release.logs(5000)
