"""People with unusual rights, and things that are a person's own."""

import hashlib

from harness.api import Client
from harness.namespaces import Namespace
from harness.orgs import Org, new_name
from harness.resources import Resource


def inviter(org: Org) -> Client:
    """A member who may also invite, as an onboarding bot does."""
    user = org.join()
    assert org.bind(org.owner, org.new_role(org.owner, "orgs:invite"), user.user).ok
    return user


def allow_creating(namespace: Namespace, user: str, resource: str) -> None:
    name = new_name()
    namespace.kubectl("create", "role", name, "--verb=create", f"--resource={resource}.cloister.dev")
    namespace.kubectl("create", "rolebinding", name, f"--role={name}", f"--user={user}")


def store_secret(org: Org, by: Client, user: str = "me") -> None:
    assert by.post(f"/users/{user}/secrets", org_id=org.name, key="PERSONAL", value="personal").body


def connect(org: Org, user: str) -> Resource:
    """Returns a Secret in the place where a sign-in leaves the user's tokens."""
    oauth2 = {
        "grant": "AuthorizationCode",
        "authorizationUrl": "https://login.example.com/authorize",
        "tokenUrl": "https://login.example.com/token",
        "clientId": "cloister",
    }
    name = new_name()
    inject = [{"hosts": ["api.example.com"], "bearer": {}}]
    binding = org.project.secret_binding(name, key=name.upper(), source={"oauth2": oauth2}, inject=inject)
    binding.wait_for("Ready")
    digest = hashlib.sha256(f"{binding.get()['metadata']['uid']}/{org.name}/{user}".encode()).hexdigest()
    return org.project.secret(f"cloister-connection-{digest[:32]}", tokens="sealed")
