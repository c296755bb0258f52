"""A service that verifies sandboxes' tokens with PyJWT, and knows nothing but the issuer's URL."""

import secrets
from typing import Any

import jwt

from harness import api, hosts, operator
from harness.commands import run
from harness.namespaces import Namespace, allowing
from harness.pods import Pod, Sandbox
from harness.resources import Json

ISSUER = f"http://{operator.HOST}"
AUDIENCE = "https://reports.example.com"


def sandbox_with_identity(namespace: Namespace) -> Sandbox:
    inject = [{"hosts": ["reports.example.com"], "bearer": {}}]
    namespace.secret_binding("reports", key="REPORTS", source={"identity": {"audience": AUDIENCE}}, inject=inject)
    namespace.agent(secrets=["REPORTS"], egress=allowing("reports.example.com"))
    return namespace.sandbox()


def presented_by(sandbox: Sandbox) -> str:
    marker = secrets.token_hex(8)
    sandbox.curl("--fail", f"{AUDIENCE}/{marker}")
    headers = hosts.received_header(marker, "Authorization")
    assert headers, "no token arrived"
    return headers[0].removeprefix("Bearer ")


def key_id(token: str) -> str:
    return str(jwt.get_unverified_header(token)["kid"])


class Verifier:
    """It runs in a pod, or with none in the test's own process."""

    def __init__(self, pod: Pod | None = None) -> None:
        self.pod = pod

    def fetch(self, url: str) -> Any:
        if self.pod:
            return self.pod.curl("--fail", url).json()
        route = f"{operator.HOST}:80:{api.service_address()[0]}"
        return run("curl", "-fsS", "--noproxy", "*", "--resolve", route, url).json()

    def keys(self) -> dict[str, Json]:
        discovery = self.fetch(f"{ISSUER}/.well-known/openid-configuration")
        assert discovery["issuer"] == ISSUER
        return {key["kid"]: key for key in self.fetch(discovery["jwks_uri"])["keys"]}

    def claims(self, token: str, audience: str = AUDIENCE, check_expiry: bool = True) -> Json:
        key = self.keys().get(key_id(token))
        if key is None:
            raise jwt.InvalidTokenError("its key is not published")
        return jwt.decode(
            token,
            jwt.PyJWK(key),
            algorithms=["RS256"],
            audience=audience,
            issuer=ISSUER,
            options={"require": ["iss", "aud", "sub", "type", "iat", "exp", "jti"], "verify_exp": check_expiry},
        )

    def accepts(self, token: str, check_expiry: bool = True) -> bool:
        try:
            return bool(self.claims(token, check_expiry=check_expiry))
        except jwt.InvalidTokenError:
            return False
