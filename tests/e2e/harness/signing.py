"""Tokens with any claims and the operator's true signature, so that a refusal can only be for the claims."""

import base64
import json
from functools import cache

import jwt

from harness import api, operator
from harness.resources import Json


@cache
def _private_key(key_id: str) -> str:
    """`key_id` is the active key's, and makes the cache miss after a rotation."""
    ring = json.loads(base64.b64decode(operator.KEY_RING.get()["data"]["keyring.json"]))
    return str(ring["active"]["privateKey"])


def signed_by_operator(claims: Json, algorithm: str = "RS256") -> str:
    """A claim that is None is left out."""
    key_id = api.ANONYMOUS.get("/auth/jwks").body["keys"][0]["kid"]
    given = {name: value for name, value in claims.items() if value is not None}
    return jwt.encode(given, _private_key(key_id), algorithm, {"kid": key_id})
