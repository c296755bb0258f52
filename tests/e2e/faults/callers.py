"""Those who depend on the operator's Service: a service that verifies sandboxes' tokens, and a user of the API."""

import http.client
import json
import time
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace

import jwt

from faults.steady import Steady, token_in
from harness import api, tokens
from harness.resources import Json

UNANSWERED = (OSError, http.client.HTTPException)


def keys_at(host: str, port: int) -> dict[str, Json]:
    with closing(http.client.HTTPConnection(host, port, timeout=30)) as connection:
        connection.request("GET", "/.well-known/jwks.json")
        response = connection.getresponse()
        body = response.read()
    assert response.status == 200, body
    return {key["kid"]: key for key in json.loads(body)["keys"]}


class Callers:
    """Neither caches or retries. A refusal fails at once; whether silence is a fault is for the test to say."""

    def __init__(self, user: api.Client, senders: Iterable[Steady]) -> None:
        # Looked up now, since a call must not need the API server.
        self.service = api.service_address()
        self.user, self.senders = replace(user, address=self.service), list(senders)
        self.tokens: set[str] = set()
        self.unanswered: list[str] = []
        self.answered = 0

    def call(self, pod: Json | None = None) -> None:
        for sender in self.senders:
            self.tokens |= set(map(token_in, sender.arrivals_in(int(time.time()) - 1)))
        try:
            self.verify(keys_at(pod["status"]["podIP"], api.DISCOVERY_PORT) if pod else self.published_keys())
            assert (self.user.at(pod) if pod else self.user).get("/auth/me").body["user_id"] == self.user.user
            self.answered += 1
        except UNANSWERED as error:
            self.unanswered.append(repr(error))

    def published_keys(self) -> dict[str, Json]:
        return keys_at(self.service[0], 80)

    def verify(self, keys: dict[str, Json]) -> None:
        """Every token so far. That each was fresh when it arrived is checked against the hosts' record."""
        for token in list(self.tokens):
            assert token, "a request arrived with no token"
            assert tokens.key_id(token) in keys, f"{tokens.key_id(token)} has signed, and is not among {list(keys)}"
            key = jwt.PyJWK(keys[tokens.key_id(token)])
            jwt.decode(token, key, ["RS256"], {"verify_exp": False}, audience=tokens.AUDIENCE, issuer=tokens.ISSUER)
