"""A namespace in which sandboxes get one placement of the broker."""

import secrets
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from broker.requests import PRELUDE, TOKEN
from harness.namespaces import Namespace
from harness.pods import Sandbox
from harness.resources import Json


@dataclass(frozen=True)
class Stage:
    namespace: Namespace
    placement: str

    def bind_token(self, *inject: Json, key: str = "TOKEN", value: str = TOKEN) -> None:
        name = key.lower()
        self.namespace.secret(name, token=value)
        source = {"secretKeyRef": {"name": name, "key": "token"}}
        self.namespace.secret_binding(name, key=key, source=source, inject=list(inject))

    def start(self, *allow: Json, name: str = "agent", keys: tuple[str, ...] = (), **egress: Any) -> Sandbox:
        """An idle sandbox, of an Agent with the same name."""
        self.namespace.agent(name, secrets=list(keys), egress={"allow": list(allow), **egress})
        sandbox = self.namespace.ready_sandbox(name, name)
        assert sandbox.status()["broker"] == self.placement
        return sandbox


def in_background(sandbox: Sandbox, program: str) -> Callable[[], str]:
    """Starts a program as `requests.python` does, and returns a way to read what it has printed so far."""
    path = f"/tmp/{secrets.token_hex(4)}"
    script = f"cat >{path}.py; touch {path}; python3 -u {path}.py </dev/null >{path} 2>&1 &"
    sandbox.sh(script, stdin=PRELUDE + textwrap.dedent(program))
    return lambda: sandbox.exec("cat", path).stdout
