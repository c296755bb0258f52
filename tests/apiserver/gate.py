"""A test plays an Agent's gate with these, to hold sessions for one anonymous caller."""

import base64
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from apiserver import broker
from gate.client import Client
from harness import api, operator
from harness.namespaces import Namespace
from harness.pods import Sandbox
from harness.resources import Json, Resource
from harness.waiting import eventually
from loopback.programs import binary, running

AUDIENCE = "cloister.dev/gate"
ROUTE = "/gate/v1/question"
CALLER = {"verified": {"authenticator": "none", "principalId": "anonymous", "principalType": "anonymous"}}
INGRESS: Json = {"auth": [{"none": {}}]}


def template_of(namespace: Namespace, deployment: str) -> Json:
    found = Resource(namespace.name, "deployment", deployment)
    return dict(eventually(found.get, f"{found} to be made")["spec"]["template"])


@dataclass(frozen=True)
class Gate:
    namespace: Namespace
    client: api.Client

    @classmethod
    def of_new_agent(cls, namespace: Namespace, ingress: Json = INGRESS) -> Self:
        namespace.agent(command=["cat"], ingress=ingress)
        template = template_of(namespace, "agent-gate")
        head = {"apiVersion": "v1", "kind": "Pod", "metadata": template["metadata"] | {"name": "gate"}}
        pod = eventually(lambda: namespace.apply(template | head), "the gate's service account")
        client = broker.client(broker.token_of(pod, AUDIENCE))
        eventually(lambda: client.post(ROUTE, ask="initiator", session="any").ok, "the operator to know the gate")
        return cls(namespace, client)

    @contextmanager
    def running(self, folder: Path) -> Iterator[Client]:
        """Runs the real gate with this pod's token, on loopback."""
        (folder / "token").write_text(self.client.token)
        (folder / "hosts").write_text(f"{api.service_address()[0]} {operator.HOST}\n")
        environment = {
            "CLOISTER_LISTEN": "127.0.0.2:8080",
            "CLOISTER_OPERATOR": operator.HOST,
            "CLOISTER_OPERATOR_CA": api.ca_certificate(),
            "CLOISTER_TOKEN_FILE": str(folder / "token"),
        }
        with_hosts = ["unshare", "--mount", "sh", "-ec", 'mount --bind "$0" /etc/hosts; exec "$1"', folder / "hosts"]
        with running([*map(str, with_hosts), binary("cloister-gate")], environment, folder / "log"):
            client = Client(("127.0.0.2", 8080), "127.0.0.1")
            eventually(client.generation, "the gate to be configured")
            yield client

    def start(self, message: str) -> Sandbox:
        """Returns the new session's Sandbox."""
        name = self.client.post(ROUTE, ask="start", caller=CALLER, message=message).body
        return Sandbox(self.namespace.name, "sandbox", name)

    def resume(self, session: Sandbox, message: str) -> api.Response:
        return self.client.post(ROUTE, ask="resume", session=session.name, caller=CALLER, message=message)


def turn_secret(session: Sandbox, number: int) -> Resource:
    return Resource(session.namespace, "secret", f"{session.name}-turn-{number}")


def answer_of(session: Sandbox, number: int) -> str:
    """Waits until the turn is stored as over, and returns the message with which it completed."""

    def stored_events() -> Json:
        record = json.loads(base64.b64decode(turn_secret(session, number).get()["data"]["turn.json"]))
        assert record["isOver"], record
        return {event["type"]: event["data"] for event in record["events"]}

    events = eventually(stored_events, f"turn {number} to end")
    assert "turn.completed" in events, events
    return str(events["message.completed"]["message"])
