"""Every route of the release is still there, with its parameters and fields."""

from harness.api import ANONYMOUS
from released import facts
from released.facts import breaches


def test_routes():
    assert breaches("routes", facts.of_routes(ANONYMOUS.get("/openapi.json").body)) == []


def test_a_removed_route_or_field_is_noticed():
    document = ANONYMOUS.get("/openapi.json").body
    del document["paths"]["/auth/me"]
    body = document["paths"]["/auth/challenge"]["post"]["requestBody"]["content"]["application/json"]
    del body["schema"]["properties"]["email"]

    found = breaches("routes", facts.of_routes(document))

    assert {"gone: GET /auth/me", "gone: POST /auth/challenge takes application/json > email"} <= set(found)
