"""Sends requests through a broker and reads its audit log, on the cluster or on loopback."""

import json
import shlex
import textwrap
from dataclasses import dataclass
from typing import Any, Protocol

from harness.commands import Result
from harness.resources import Json
from harness.waiting import eventually

# It is fixed, since how a value is encoded and cut depends on its bytes. The property tests vary those.
TOKEN = "real-5c1e9a07d3b84f62ae90c7413fd8b256"
PLACEHOLDER = "cloister-placeholder-TOKEN"


class RunsCommands(Protocol):
    def sh(self, script: str) -> Result: ...

    def python(self, program: str, *, timeout: float) -> Result: ...


class HasBrokerLog(Protocol):
    def broker_logs(self) -> str: ...


@dataclass(frozen=True)
class Response:
    status: int
    version: str
    headers: dict[str, list[str]]
    body: str

    def json(self) -> Any:
        return json.loads(self.body)


def fetch(sandbox: RunsCommands, url: str, *options: str, proxied: bool = False) -> Response:
    """By transparent capture, whatever proxy variables are set; or else through the explicit proxy."""
    route = '--proxy "$CLOISTER_PROXY"' if proxied else "--noproxy '*'"
    summary = '%{stderr}{"status": %{http_code}, "version": "%{http_version}", "headers": %{header_json}}'
    arguments = shlex.join(["-sS", "--max-time", "60", "--path-as-is", "--globoff", "-w", summary, *options, url])
    result = sandbox.sh(f"curl {route} {arguments}")
    return Response(body=result.stdout, **json.loads(result.stderr))


PRELUDE = """
import functools, http.client, json, os, socket, ssl, sys, time, urllib.parse

# Once, since reading the roots takes far longer than a handshake.
default_context = functools.cache(ssl.create_default_context)

def tls(host, port=443, alpn=None):
    context = default_context()
    context.set_alpn_protocols([alpn or "http/1.1"])
    return context.wrap_socket(socket.create_connection((host, port), timeout=120), server_hostname=host)

def tunnel(target):
    proxy = urllib.parse.urlsplit(os.environ["CLOISTER_PROXY"])
    connection = socket.create_connection((proxy.hostname, proxy.port), timeout=120)
    connection.sendall(f"CONNECT {target} HTTP/1.1\\r\\nHost: {target}\\r\\n\\r\\n".encode())
    assert read_until(connection, b"\\r\\n\\r\\n").startswith(b"HTTP/1.1 200")
    return connection

def read_until(connection, end):
    seen = b""
    while not seen.endswith(end) and (byte := connection.recv(1)):
        seen += byte
    return seen
"""


def python(sandbox: RunsCommands, program: str, timeout: float = 120) -> str:
    """Runs a program that may use the helpers above, and returns what it prints."""
    return sandbox.python(PRELUDE + textwrap.dedent(program), timeout=timeout).stdout.strip()


def audit_records(source: HasBrokerLog) -> list[Json]:
    lines = (json.loads(line) for line in source.broker_logs().splitlines())
    return [line for line in lines if "decision" in line]


def audit_record(source: HasBrokerLog, **fields: Any) -> Json:
    """The latest with these values, once there is one."""

    def find() -> Json | None:
        return next((line for line in reversed(audit_records(source)) if fields.items() <= line.items()), None)

    return eventually(find, f"an audit line with {fields}")
