"""The test hosts, at the addresses and under the names that they have for the cluster."""

import socket
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from ipaddress import ip_address
from pathlib import Path
from socketserver import BaseRequestHandler, ThreadingUDPServer

import pytest

from harness import hosts
from harness.commands import run
from harness.waiting import eventually
from loopback.fake_operator import serving
from loopback.programs import running, self_signed

DNS_SERVER = "127.0.0.53"
# The first zone that fits answers, as in the cluster's Corefile.
ZONES = {
    "v6.example.com": hosts.IPV6_ADDRESS,
    "private.example.com": hosts.PRIVATE_ADDRESS,
    "example.com": hosts.PUBLIC_ADDRESS,
}
RECORD_TYPES = {4: 1, 6: 28}
HEADER_BYTES = 12
NO_ERROR, NO_SUCH_NAME = 0x8180, 0x8183
POINTER_TO_THE_QUESTION = 0xC00C


@dataclass
class Internet:
    ca_certificate: str
    zones: dict[str, str] = field(default_factory=ZONES.copy)

    def answer(self, query: bytes) -> bytes:
        """Answers one DNS question."""
        labels, end = [], HEADER_BYTES
        while length := query[end]:
            labels.append(query[end + 1 : end + 1 + length].decode().lower())
            end += 1 + length
        name, question = "." + ".".join(labels), query[HEADER_BYTES : end + 5]
        found = [ip_address(address) for zone, address in self.zones.copy().items() if name.endswith(f".{zone}")][:1]
        kind = int.from_bytes(question[-4:-2])
        records = [
            struct.pack("!HHHIH", POINTER_TO_THE_QUESTION, kind, 1, 5, len(address.packed)) + address.packed
            for address in found
            if RECORD_TYPES[address.version] == kind
        ]
        header = query[:2] + struct.pack("!5H", NO_ERROR if found else NO_SUCH_NAME, 1, len(records), 0, 0)
        return b"".join([header, question, *records])


@contextmanager
def dns_server(address: str, answer: Callable[[bytes], bytes]) -> Iterator[None]:
    class Handler(BaseRequestHandler):
        def handle(self) -> None:
            query, listener = self.request
            listener.sendto(answer(query), self.client_address)

    with serving(ThreadingUDPServer((address, 53), Handler)):
        yield


def listens(address: str, port: int) -> bool:
    with suppress(ConnectionRefusedError), socket.create_connection((address, port)):
        return True
    return False


@contextmanager
def started(program: Path, folder: Path) -> Iterator[Internet]:
    """Call it only inside `network.isolated`, since it adds addresses to the loopback interface."""
    for address in (hosts.PUBLIC_ADDRESS, hosts.PRIVATE_ADDRESS):
        run("ip", "address", "add", address, "dev", "lo")
    run("ip", "address", "add", hosts.IPV6_ADDRESS, "dev", "lo", "nodad")
    certificate, key = self_signed(folder, "internet-ca", "keyUsage=critical,keyCertSign")
    internet = Internet(certificate.read_text())
    with (
        dns_server(DNS_SERVER, internet.answer),
        running([program, "-ca-cert", certificate, "-ca-key", key, "-repos", folder / "repos"], {}, folder / "log"),
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setenv("TEST_HOSTS_ADMIN", f"http://{hosts.PUBLIC_ADDRESS}:9999")
        patch.setenv("TEST_HOSTS_CA", str(certificate))
        eventually(lambda: listens(hosts.PUBLIC_ADDRESS, 9999), "the test hosts to listen")
        yield internet
