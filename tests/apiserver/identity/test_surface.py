"""What holds for every route: its description, its guard, its failures and its limits."""

import json
import re

import pytest
from openapi_schema_validator import OAS31Validator
from openapi_spec_validator import validate

from harness.api import ANONYMOUS, Client

PUBLIC = {
    "GET /.well-known/jwks.json",
    "GET /.well-known/openid-configuration",
    "GET /auth/bootstrap/status",
    "GET /auth/ca",
    "GET /auth/jwks",
    "GET /auth/request-access/{id}",
    "GET /openapi.json",
    "POST /auth/bootstrap",
    "POST /auth/challenge",
    "POST /auth/request-access",
    "POST /auth/verify",
}


@pytest.fixture(scope="module")
def document():
    return ANONYMOUS.get("/openapi.json").body


@pytest.fixture(scope="module")
def operations(document):
    paths = document["paths"].items()
    return {f"{method.upper()} {path}": operation for path, item in paths for method, operation in item.items()}


def call(client, route, name="x"):
    method, path = route.split()
    return client.send(method, re.sub(r"\{\w+\}", name, path))


def test_the_document_is_valid_and_declares_just_the_known_routes_public(document, operations):
    validate(document)

    assert {route for route, found in operations.items() if not found.get("security", document["security"])} == PUBLIC


def test_every_route_is_closed_unless_it_is_declared_public(operations, org):
    assert len(operations) > 60
    for route in operations:
        answer = call(ANONYMOUS, route)
        if route in PUBLIC:
            assert answer.status in (200, 400, 404), route
        else:
            assert answer.refused(401), route
            assert call(org.owner, route).status in (200, 400, 403, 404), route


def test_no_route_of_an_org_or_project_answers_another_org(operations, org, rival):
    routes = [route for route in operations if re.match(r"GET /(orgs|projects)/\{\w+\}[^{]*$", route)]
    readable = [route for route in routes if call(org.owner, route, org.name).ok and "memberships" not in route]

    assert len(readable) >= 9
    for route in readable:
        assert call(rival.owner, route, org.name).refused(403), route


def test_answers_fit_the_document(document, operations, org):
    answered = 0
    for route in (route for route in operations if route.startswith("GET")):
        if (answer := call(org.owner, route, org.name)).ok:
            schema = operations[route]["responses"]["200"]["content"]["application/json"]["schema"]
            OAS31Validator({"allOf": [schema], "components": document["components"]}).validate(answer.body)
            answered += 1
    assert answered >= 20


def test_the_catalogue_lists_each_permission_with_its_roles(org):
    catalogue = {entry["permission"]: entry["roles"] for entry in org.owner.get("/auth/permissions").data}

    assert (len(catalogue), catalogue["orgs:admin"], catalogue["orgfs:read"]) == (58, ["owner"], [])


def test_every_kind_of_bad_request_gets_a_failure_body(org):
    org.owner.get("/nowhere").refused(404)
    org.owner.put("/auth/me").refused(404, 405)
    org.owner.get("/orgs/%ff/members").refused(400, 403, 404)
    org.owner.get("/orgs/..%2f..%2fsecrets/members").refused(400, 403, 404)
    ANONYMOUS.get("/auth/request-access/..%2fsecrets%2fx").refused(400, 404)
    for body in (b"{", b"[]", b"null", b'{"email": 7}', b"\xff", b"[" * 2000, b'{"provider": "other"}'):
        ANONYMOUS.send("POST", "/auth/challenge", body).refused(400)
    for header in ("Bearer", "Bearer a.b.c", "Basic YTpi", "Nostr !", "Nostr e30=", "Bearer \xff"):
        Client().send("GET", "/auth/me", headers={"Authorization": header}).refused(401)


def test_no_cache_may_keep_a_token(org):
    issued = org.owner.post("/auth/mint", email="bot@example.com", org_id=org.name)

    assert (issued.status, issued.headers["cache-control"]) == (200, "no-store")


@pytest.mark.parametrize(("path", "limit"), [("/auth/challenge", 128 << 10), ("/access/check", 1 << 20)])
def test_a_body_has_a_limit_whether_or_not_its_length_is_declared(org, path, limit):
    body = json.dumps({"email": "a@example.com", "org_id": org.name}).encode().ljust(limit)

    assert org.owner.send("POST", path, body).ok
    # Neither request is finished, so the refusal cannot be waiting for its end.
    org.owner.send("POST", path, headers={"Content-Length": str(limit + 1)}).refused(413)
    org.owner.send("POST", path, b"%x\r\n%s " % (limit + 1, body), {"Transfer-Encoding": "chunked"}).refused(413)


def test_a_check_takes_up_to_256_questions(org):
    question = {"permission": "jobs:read"}

    assert len(org.owner.post("/access/check", org_id=org.name, checks=[question] * 256).data) == 256
    org.owner.post("/access/check", org_id=org.name, checks=[question] * 257).refused(400)
