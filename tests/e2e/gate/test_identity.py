"""Callers whom an issuer or Cloister vouches for, and browser sign-in, through a gate on the cluster."""

import json
from urllib.parse import parse_qs, urlsplit

import jwt
import pytest

from gate.client import JWT_SECRET, bearer, caller, gate_token, signed
from gate.deployed import deploy, expose
from gate.outside import CLIENT_SECRET, Issuer, browse
from harness import api, operator, tokens
from harness.waiting import eventually

APP = "https://app.example.net"
AUDIENCE = "https://agent.example.com"
HMAC = {"jwtHmac": {"secret": "JWT", "issuer": "acme", "audiences": ["agent"]}}


@pytest.fixture(scope="module")
def deployed(new_module_namespace):
    namespace = new_module_namespace()
    expose(namespace, "JWT", JWT_SECRET)
    deployed = deploy(namespace, {"url": APP, "auth": [HMAC]})
    eventually(lambda: deployed.client.get("/", signed()).ok, "the runtime to be reachable")
    return deployed


def claims_for_runtime(deployed, response):
    """Verified as a runtime would, from its variables and the published keys."""
    script = 'echo "$CLOISTER_ISSUER $CLOISTER_AUDIENCE"; curl -sf "$CLOISTER_ISSUER/.well-known/jwks.json"'
    issuer, audience, keys = deployed.container("runtime").exec("sh", "-c", script).stdout.split(maxsplit=2)
    token = response.body["headers"]["x-cloister-caller-token"]
    key = jwt.PyJWKSet.from_json(keys)[tokens.key_id(token)]
    return jwt.decode(token, key, ["RS256"], audience=audience, issuer=issuer)


def test_an_issuers_tokens_count_through_a_rotation_and_not_while_its_keys_are_unknown(deployed, tmp_path):
    issuer = Issuer.create(tmp_path)
    entry = {"issuer": issuer.url, "audiences": [AUDIENCE], "subjects": ["rob*"], "claims": {"client_id": ["robot"]}}
    gate = deployed.change(auth=[{"oidc": entry}, {"none": {}}])
    with issuer.running():
        first, unused, for_another = (issuer.token(audience) for audience in (AUDIENCE, AUDIENCE, APP))
        assert caller(gate.get("/", bearer(first))) == ("oidc", "service", f"{issuer.url}:robot")
        assert caller(gate.get("/", bearer(for_another)))[0] == "none"
    assert caller(gate.get("/", bearer(unused)))[0] == "oidc"

    with issuer.running():
        rotated = issuer.token(AUDIENCE)
        eventually(lambda: caller(gate.get("/", bearer(rotated)))[0] == "oidc", "the new key to be fetched")
    with issuer.running():
        unknown = issuer.token(AUDIENCE)
    assert issuer.url in eventually(lambda: gate.get("/", bearer(unknown)).refused(503), "the gate to fail closed")
    assert caller(gate.get("/", signed()))[0] == "none"


def test_only_a_cloister_token_with_the_permission_makes_a_cloister_user(deployed):
    namespace = deployed.namespace
    admin, member = api.member(namespace, "admin"), api.member(namespace, "member")
    gate = deployed.change(auth=[{"cloister": {"permission": "chat:write"}}, HMAC])
    token = gate_token(admin, namespace.name)
    accepted = gate.get("/", token)
    assert caller(accepted) == ("cloister", "user", admin.user)
    assert token["Authorization"][-40:] not in accepted.text
    claims = claims_for_runtime(deployed, accepted)
    assert (claims["type"], claims["user"], claims["exp"] - claims["iat"]) == ("caller", admin.user, 300)
    assert "chat:write" in gate.get("/", gate_token(member, namespace.name)).refused(403)

    posing = gate.get("/", signed(sub=admin.user, user=admin.user, email=admin.user))
    claims = claims_for_runtime(deployed, posing)
    assert (claims.get("user"), claims["sub"]) == (None, f"caller:jwt-hmac:acme:{admin.user}")
    callers_token = accepted.body["headers"]["x-cloister-caller-token"]
    gate.get("/", bearer(callers_token)).refused(401)
    api.Client(callers_token).get("/auth/me").refused(401)

    namespace.kubectl("delete", "accesspolicies", "--all")
    eventually(lambda: gate.get("/", token).status == 401, "the token to end with its key")


def test_a_runtimes_session_is_its_initiators_also_after_a_restart(deployed):
    gate, alice, bob = deployed.change(auth=[HMAC]), signed(), signed(sub="bob")
    path = "/eve/v1/session/" + gate.post("/eve/v1/session", {"message": "hi"}, alice).headers["x-eve-session-id"]
    deployed.restart_gate()
    assert eventually(lambda: gate.post(path, {"message": "more"}, alice).body)["target"] == path
    assert gate.post(path, {"message": "mine"}, bob).refused(404) == gate.post(f"{path}x", {}, alice).refused(404)
    gate.get(f"{path}/stream?startIndex=1", bob).refused(404)

    shared = deployed.change(sessions={"access": "Anyone"}).get(f"{path}/stream", bob)
    assert caller(shared)[2] == "acme:bob"
    assert shared.body["headers"]["x-cloister-initiator-principal-id"] == "acme:alice"


def offer_sign_in(deployed, issuer, secret_goes_to):
    namespace = deployed.namespace
    namespace.secret("client", value=CLIENT_SECRET)
    inject = [{"hosts": [secret_goes_to], "ports": [issuer.port], "paths": ["/token"], "basic": {"username": "app"}}]
    source = {"secretKeyRef": {"name": "client", "key": "value"}}
    namespace.secret_binding("client", key="CLIENT", source=source, inject=inject).wait_for("Ready")
    return deployed.change(auth=[{"signIn": {"issuer": issuer.url, "clientId": "app", "clientSecret": "CLIENT"}}])


def test_a_sign_in_ends_only_where_it_began_and_sends_the_client_secret_only_where_it_may_go(deployed, tmp_path):
    issuer = Issuer.create(tmp_path)
    gate = offer_sign_in(deployed, issuer, secret_goes_to="other.example.net")
    assert gate.get("/auth/config").body["org_id"] == deployed.namespace.name
    gate.get("/reports").refused(401)
    with issuer.running(APP):
        login = gate.get("/auth/login", {"Host": "other.example.net"})
        asked = {name: value for name, (value,) in parse_qs(urlsplit(login.headers["location"]).query).items()}
        assert (asked["redirect_uri"], asked["code_challenge_method"]) == (f"{APP}/auth/callback", "S256")
        callback, attempt = f"/auth/callback?code=x&state={asked['state']}", login.headers["set-cookie"].split(";")[0]
        assert "did not begin" in gate.get(callback).refused(400)
        assert "no inject entry" in gate.get(callback, {"Cookie": attempt}).refused(403)
        offer_sign_in(deployed, issuer, secret_goes_to="login.example.net")
        eventually(lambda: "no ID token" in gate.get(callback, {"Cookie": attempt}).text, "the code to be tried")

    own = (line for line in operator.logs().splitlines() if f"{deployed.namespace.name}/agent" in line)
    audited = [json.loads(line)["fields"] for line in own if '"client_secret"' in line]
    sent = {(line["key"], line["host"], line["allowed"]) for line in audited}
    assert sent == {("CLIENT", "login.example.net", False), ("CLIENT", "login.example.net", True)}


@pytest.mark.full
def test_browsers_sign_in_as_members_of_the_org(deployed, tmp_path):
    namespace, issuer = deployed.namespace, Issuer.create(tmp_path)
    users = member, outsider, unverified = ["dev@example.com", "guest@example.com", "unverified@example.com"]
    team = namespace.access_policy("team", members=[{"user": user, "role": "member"} for user in (member, unverified)])
    gate = offer_sign_in(deployed, issuer, secret_goes_to="login.example.net")

    with issuer.running(APP):
        seen = browse(APP, gate.address, issuer, users)

    own = seen[member]
    assert own["url"] == f"{APP}/reports?week=7", own["page"]
    assert json.loads(own["page"])["headers"]["x-cloister-principal-id"] == f"{issuer.url}:{member}"
    me = {"id": f"{issuer.url}:{member}", "email": member, "name": "Zoë", "orgId": namespace.name, "role": "member"}
    assert json.loads(own["me"]["text"]) == me
    assert [own[step]["status"] for step in ("post", "logout", "afterLogout")] == [200, 200, 401]
    (cookie,) = own["cookies"]
    assert (cookie["secure"], cookie["httpOnly"], cookie["sameSite"], own["readable"]) == (True, True, "Lax", "")
    for user, why in [(outsider, "does not have the role member"), (unverified, "no verified email")]:
        assert why in seen[user]["page"]
        assert seen[user]["me"]["status"] == 401

    session = {"Cookie": f"{cookie['name']}={cookie['value']}"}
    assert gate.post("/notes", "", session | {"Origin": APP}).ok
    gate.post("/notes", "", session | {"Origin": "https://other.example.net"}).refused(403)
    gate.get("/notes", {"Cookie": session["Cookie"][:-9] + "AAAAAAAAA"}).refused(401)
    team.delete()
    eventually(lambda: gate.get("/notes", session).status == 403, "the membership to end")
