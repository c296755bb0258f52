"""The real broker, run as in a pod of its own, and a shell whose every name leads to it."""

import base64
import itertools
import json
import os
import re
import socket
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from harness.resources import Json
from harness.waiting import eventually
from loopback.broker.configuration import policy
from loopback.fake_operator import FakeOperator
from loopback.internet import DNS_SERVER, Internet, dns_server, listens
from loopback.programs import binary, operator_certificate, running
from loopback.shell import Shell, resolving_by

CONTROL_PORT, PROXY_PORT, DNS_PORT, METRICS_PORT = 15002, 15003, 15053, 15090
# The chart's default.
MEMORY_LIMIT = 256 << 20
# Linux gives this source address to a connection to any other loopback address.
CLIENT = "127.0.0.1"

_numbers = itertools.count(1)


@dataclass
class Broker:
    address: str
    folder: Path
    extra_roots: str
    pid: int = 0
    reports: list[Json] = field(default_factory=list)
    # Answers the broker's requests for a token or a signing key.
    mint: Callable[[Json], Json] | None = None
    seed: str = field(default_factory=lambda: base64.b64encode(os.urandom(32)).decode())

    @cached_property
    def operator(self) -> FakeOperator:
        def keep(report: Json) -> tuple[int, object]:
            if self.mint and "terms" in report:
                return 200, self.mint(report)
            self.reports.append(report)
            return 200, None

        return FakeOperator(keep)

    def configure(self, *allow: Json, deny: Sequence[Json] = (), **fields: Any) -> None:
        """Returns before the broker has the change. The fields are those of the wire format."""
        ports = {80, 443, *(port for rule in allow for port in rule["ports"])}
        usual = {
            "namespace": "project",
            "sandbox": "sandbox",
            "clusterDomain": "cluster.local",
            "authoritySeed": self.seed,
            "extraRoots": self.extra_roots,
            "policy": policy(allow, deny),
            "frontage": {"clients": [CLIENT], "address": self.address, "ports": sorted(ports), "aliases": []},
            "cleared": True,
        }
        self.operator.send(usual | fields)

    @cached_property
    def sandbox(self) -> Shell:
        roots = eventually(self._check_in, "the broker to be configured")["roots"]
        proxy = f"http://{self.address}:{PROXY_PORT}"
        return Shell.create(self.folder / "sandbox", self.address, roots, CLOISTER_PROXY=proxy)

    def _check_in(self) -> Json | None:
        """A runner learns the sandbox's CA in this way."""
        with socket.create_connection((self.address, CONTROL_PORT), timeout=60) as control:
            control.sendall(b"{}\n")
            briefing: Json | None = json.loads(control.makefile().read() or "null")
        return briefing

    def resolve(self, query: bytes) -> bytes:
        """Leads a query from port 53 to the broker's own port, as its Service does."""
        with socket.socket(type=socket.SOCK_DGRAM) as relay:
            relay.settimeout(60)
            relay.sendto(query, (self.address, DNS_PORT))
            return relay.recv(4096)

    def broker_logs(self) -> str:
        """Leaves out a last line that is still being written."""
        return (self.folder / "log").read_text().rpartition("\n")[0]

    def refusals(self) -> list[str]:
        """The messages that the operator has been given for events."""
        return [report["refusal"]["message"] for report in self.reports if "refusal" in report]

    def metrics(self) -> str:
        without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with without_proxy.open(f"http://{self.address}:{METRICS_PORT}/metrics", timeout=60) as response:
            return str(response.read().decode())

    def peak_memory(self) -> int:
        """The most bytes that the process has had resident."""
        [kibibytes] = re.findall(r"VmHWM:\s+(\d+) kB", Path(f"/proc/{self.pid}/status").read_text())
        return int(kibibytes) << 10


@contextmanager
def started(internet: Internet, folder: Path, memory_limit: int = MEMORY_LIMIT) -> Iterator[Broker]:
    number = next(_numbers)
    broker = Broker(f"127.0.1.{number}", folder, internet.ca_certificate)
    operator_host, operator_address = f"operator-{number}.test", f"127.0.2.{number}"
    internet.zones[operator_host] = operator_address
    certificate, key = operator_certificate(folder, f"DNS:{operator_host}")
    environment = {
        "CLOISTER_POD_IP": broker.address,
        "CLOISTER_OPERATOR": operator_host,
        "CLOISTER_OPERATOR_CA": certificate.read_text(),
        "CLOISTER_TOKEN_FILE": os.devnull,
        "CLOISTER_MEMORY_LIMIT": str(memory_limit),
    }
    command = [*resolving_by(DNS_SERVER, folder), str(binary("cloister-broker")), "pod"]
    with (
        broker.operator.listening(operator_address, certificate, key),
        dns_server(broker.address, broker.resolve),
        running(command, environment, folder / "log") as broker.pid,
    ):
        # The broker opens this port after all the others.
        eventually(lambda: listens(broker.address, PROXY_PORT), "the broker to listen")
        yield broker
