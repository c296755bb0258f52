"""The real gate between a fake operator and `app`, so that a change of configuration takes a millisecond."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from gate.app import App
from gate.client import Client
from harness.resources import Json
from harness.waiting import eventually
from loopback.fake_operator import Answer, FakeOperator, Server, serving
from loopback.programs import binary, operator_certificate, running

EXPECTED = {"issuer": "acme", "audiences": ["agent"], "claims": {}, "clockSkewSeconds": 30}
CALLER_TOKEN = "from-the-fake-operator"


@dataclass
class Loopback:
    host: str
    log: Path
    # What each issuer publishes. Any other is down.
    issuers: dict[str, Json] = field(default_factory=dict)
    deliveries: set[str] = field(default_factory=set)
    initiators: dict[str, Json] = field(default_factory=dict)
    # A test may answer a kind of question itself.
    answers: dict[str, Answer] = field(default_factory=dict)
    generation: int = 0

    @cached_property
    def operator(self) -> FakeOperator:
        return FakeOperator(self.answer)

    @property
    def client(self) -> Client:
        return Client((self.host, 8080), "127.0.0.1")

    @property
    def verifier(self) -> Json:
        return {"address": f"{self.host}:3000", "host": "verifier", "path": "/verify"}

    def configure(self, *auth: Json, **fields: Any) -> Client:
        self.generation += 1
        usual = {"generation": self.generation, "auth": auth, "backend": {"runtime": f"{self.host}:3000"}}
        self.operator.send(usual | fields)
        self.client.wait_for_generation(self.generation)
        return self.client

    def answer(self, question: Json) -> tuple[int, object]:
        match question:
            case {"ask": kind} if kind in self.answers:
                return self.answers[kind](question)
            case {"ask": "callerToken"}:
                return 200, {"token": CALLER_TOKEN, "secondsLeft": 300}
            case {"ask": "issuer", "issuer": issuer} if issuer in self.issuers:
                return 200, {"keys": self.issuers[issuer]}
            case {"ask": "deliver", "names": names}:
                if is_new := self.deliveries.isdisjoint(names):
                    self.deliveries.update(names)
                return 200, "leased" if is_new and question["lease"] else is_new
            case {"ask": "delivered"}:
                return 200, None
            case {"ask": "initiator", "session": session, "claimant": claimant}:
                return 200, self.initiators.setdefault(session, claimant)
        return 422, {"status": 503, "code": "unavailable", "error": "The fake operator has no answer."}


@contextmanager
def started(folder: Path) -> Iterator[Loopback]:
    stage = Loopback("127.0.0.2", folder / "log")
    certificate, key = operator_certificate(folder, f"IP:{stage.host}")
    environment = {
        "CLOISTER_LISTEN": f"{stage.host}:8080",
        "CLOISTER_OPERATOR": stage.host,
        "CLOISTER_OPERATOR_CA": certificate.read_text(),
        "CLOISTER_TOKEN_FILE": os.devnull,
    }
    with (
        stage.operator.listening(stage.host, certificate, key),
        serving(Server((stage.host, 3000), App)),
        running([binary("cloister-gate")], environment, stage.log),
    ):
        eventually(lambda: stage.client.get("/eve/v1/health").refused(503), "the gate to listen")
        yield stage
