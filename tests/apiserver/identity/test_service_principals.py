from harness import api
from harness.orgs import bearer, can, claims, new_name
from harness.waiting import eventually


def test_a_token_has_its_scopes_in_its_org_and_nothing_more(org, rival):
    path = org.service_principal("jobs:admin", "orgs:members:read")

    service = bearer(org.owner.post(f"{path}/tokens"))

    found = claims(service.token)
    assert (found["type"], found["sub"]) == ("service_principal", f"sp:{path.rpartition('/')[2]}")
    assert set(service.get("/auth/me").body["permissions"]) == {"jobs:admin", "orgs:members:read"}
    assert can(service, org.project_path, "jobs:admin")
    assert service.get(f"{org.path}/members").ok
    service.get(f"{rival.path}/members").refused(403)
    service.post(f"{org.path}/members", email=api.new_email()).refused(403)
    service.post("/auth/identities", public_key=api.SshKey.generate().public).refused(400, 403)


def test_an_admin_is_told_what_a_principals_live_tokens_may_do(org):
    path = org.service_principal("jobs:admin")
    about = {"principal_type": "service_principal", "principal_id": path.rpartition("/")[2]}
    assert not can(org.owner, org.project_path, "jobs:admin", **about)

    assert org.owner.post(f"{path}/tokens").ok

    eventually(lambda: can(org.owner, org.project_path, "jobs:admin", **about), "the token to count")
    assert not can(org.owner, org.project_path, "secrets:admin", **about)


def test_a_revoked_token_is_dead_at_once_and_its_sibling_lives(org):
    path = org.service_principal("jobs:read")
    revoked, kept = (bearer(org.owner.post(f"{path}/tokens")) for _ in range(2))
    assert revoked.get("/auth/me").ok

    assert org.owner.delete(f"{path}/tokens/{claims(revoked.token)['jti']}").ok

    revoked.get("/auth/me").refused(401)
    org.owner.post("/auth/token/verify", token=revoked.token).refused(401)
    assert kept.get("/auth/me").ok
    listed = org.owner.get(f"{org.path}/service-principals")
    (principal,) = (found for found in listed.data if path.endswith(found["id"]))
    assert [token["id"] for token in principal["tokens"]] == [claims(kept.token)["jti"]]
    assert kept.token not in listed.text


def test_a_new_principal_of_a_deleted_ones_name_revives_no_token(org):
    path, name = f"{org.path}/service-principals", new_name()
    assert org.owner.post(path, name=name, scopes=["jobs:read"]).ok
    org.owner.post(path, name=name).refused(409)
    service = bearer(org.owner.post(f"{path}/{name}/tokens"))
    assert service.get("/auth/me").ok

    assert org.owner.delete(f"{path}/{name}").ok
    assert org.owner.post(path, name=name, scopes=["jobs:read"]).ok

    service.get("/auth/me").refused(401)


def test_a_new_principal_of_a_deleted_ones_name_inherits_no_binding_in_a_project(org, root):
    path, name = f"{org.path}/service-principals", new_name()

    def create():
        principal = org.owner.post(path, name=name, scopes=["jobs:read"]).body["id"]
        return principal, bearer(org.owner.post(f"{path}/{name}/tokens"))

    principal, first = create()
    binding = {"principal_type": "service_principal", "principal_id": principal}
    assert root.post(f"{org.project_path}/access/bindings", role=org.new_role(root, "agents:write"), **binding).body
    assert can(first, org.project_path, "agents:write")

    assert root.delete(f"{path}/{name}").ok

    assert not can(create()[1], org.project_path, "agents:write")


def test_a_binding_adds_to_the_scopes_and_raises_the_bar_for_minting(org, root):
    path, admin = org.service_principal("jobs:read"), org.join("admin")
    service = bearer(admin.post(f"{path}/tokens"))
    assert not can(service, org.path, "agents:write")

    assert org.bind(root, org.new_role(root, "agents:write"), path.rpartition("/")[2], "service_principal").ok

    assert can(service, org.path, "agents:write")
    admin.post(f"{path}/tokens").refused(403)


def test_scopes_are_known_permissions_that_the_minter_holds(org):
    path, admin = org.service_principal("orgs:admin"), org.join("admin")

    admin.post(f"{path}/tokens").refused(403)
    admin.post(f"{path}/tokens", scopes=["orgs:admin"]).refused(403)
    assert "jobs:write" in admin.post(f"{path}/tokens", scopes=["jobs:create"]).refused(400)
    org.owner.post(f"{path}/tokens", scopes=["system:admin"]).refused(400, 403)
    assert admin.post(f"{path}/tokens", scopes=["jobs:write"]).ok
    assert org.owner.post(f"{path}/tokens").ok


def test_another_org_cannot_reach_a_principal_by_its_id(org, rival):
    path = org.service_principal("jobs:read")

    for target in (path, path.replace(org.path, rival.path)):
        rival.owner.post(f"{target}/tokens").refused(403, 404)
        rival.owner.delete(target).refused(403, 404)
    assert org.owner.post(f"{path}/tokens").ok
