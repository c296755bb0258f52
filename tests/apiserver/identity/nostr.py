"""Nostr keys whose every signature is made by nostr-tools."""

import json
import os
import subprocess
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Self

from harness import api, installed
from harness.resources import Json

LOGIN_KIND = 22242


@cache
def _signer() -> subprocess.Popen[str]:
    """It ends with this process, when its input closes."""
    command = [installed.NODE, Path(__file__).parent / "nostr-tools/sign.cjs"]
    environment = os.environ | {"NODE_PATH": str(installed.CACHE / "nostr-tools/node_modules")}
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, text=True)


def _ask(*request: Any) -> Any:
    signer = _signer()
    assert signer.stdout
    print(json.dumps(request), file=signer.stdin, flush=True)
    answer = signer.stdout.readline()
    assert answer, "the signer has ended; install nostr-tools with: make python-tools"
    return json.loads(answer)


@dataclass(frozen=True)
class NostrKey:
    nsec: str
    public: str
    npub: str

    @classmethod
    def generate(cls) -> Self:
        return cls(*_ask("generate"))

    def sign(self, kind: int, tags: list[list[str]], content: str = "", age: int = 0) -> Json:
        template = {"kind": kind, "tags": tags, "content": content, "created_at": int(time.time()) - age}
        return dict(_ask("sign", self.nsec, template))

    def authorization(self, method: str, target: str, payload: Json | None = None) -> dict[str, str]:
        """The NIP-98 header. The payload is hashed as JSON with no spaces."""
        return {"Authorization": _ask("authorize", self.nsec, api.URL + target, method, payload)}

    def get(self, target: str) -> api.Response:
        return api.ANONYMOUS.send("GET", target, headers=self.authorization("GET", target))

    def try_login(self, content: str = "", **fields: Any) -> api.Response:
        challenge = api.ANONYMOUS.post("/auth/challenge", provider="nostr", pubkey=self.public).body
        event = json.dumps(self.sign(LOGIN_KIND, [["challenge", challenge["nonce"]]], content))
        return api.ANONYMOUS.post("/auth/verify", challenge_id=challenge["challenge_id"], signature=event, **fields)
