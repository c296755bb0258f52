"""An org with one project, and people to act in it."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jwt

from harness import api
from harness.api import Client, Response, SshKey
from harness.namespaces import Namespace
from harness.resources import Json
from harness.waiting import eventually


def new_name() -> str:
    return f"n{secrets.token_hex(4)}"


def bearer(issued: Response) -> Client:
    return Client(issued.body["access_token"], issued.body["user_id"])


def claims(token: str) -> Json:
    """Unverified."""
    return dict(jwt.decode(token, options={"verify_signature": False}))


def can(client: Client, place: str, permission: str, **more: Any) -> bool:
    """One who is told nothing about a place holds nothing there."""
    answer = client.get(f"{place}/access/can", permission=permission, **more)
    return answer.status not in (401, 403, 404) and bool(answer.body["allowed"])


@dataclass
class Org:
    """Its owner is declared as GitOps would declare them, in a policy that the API does not manage."""

    new_namespace: Callable[..., Namespace]

    def __post_init__(self) -> None:
        self.home = self.new_namespace()
        self.name = self.home.name
        self.path = f"/orgs/{self.name}"
        self.owner = api.member(self.home, "owner")

    @cached_property
    def project(self) -> Namespace:
        project = self.new_namespace({"cloister.dev/org": self.name})
        eventually(lambda: self.owner.get(f"/projects/{project.name}/members").ok, "the project to be known")
        return project

    @property
    def project_path(self) -> str:
        return f"/projects/{self.project.name}"

    def join(self, role: str = "member", place: str | None = None) -> Client:
        """Somebody new, added through the API and logged in."""
        email, key = api.new_email(role), SshKey.generate()
        assert self.owner.post(f"{place or self.path}/members", email=email, role=role, public_keys=[key.public]).body
        return eventually(lambda: api.login(email, key), "every replica to know the key")

    def roles(self) -> dict[str, str | None]:
        return {member["user_id"]: member["role"] for member in self.owner.get(f"{self.path}/members").data}

    def new_role(self, by: Client, *permissions: str) -> str:
        name = new_name()
        assert by.post(f"{self.path}/access/roles", name=name, permissions=permissions).body
        return name

    def bind(self, by: Client, role: str, principal: str, kind: str = "user", **more: Any) -> Response:
        return by.post(f"{self.path}/access/bindings", principal_type=kind, principal_id=principal, role=role, **more)

    def service_principal(self, *scopes: str) -> str:
        """Its path."""
        created = self.owner.post(f"{self.path}/service-principals", name=new_name(), scopes=scopes).body
        return f"{self.path}/service-principals/{created['id']}"
