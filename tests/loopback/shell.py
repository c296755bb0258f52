"""Runs commands as a pod would: with a DNS server, a working folder and variables of their own."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path

from harness.commands import Result, run

MOUNT_AND_RUN = 'for file in resolv.conf nsswitch.conf; do mount --bind "$0/$file" /etc/$file; done; cd "$0"; exec "$@"'


def resolving_by(dns_server: str, folder: Path) -> list[str]:
    """Returns the prefix of a command that runs in the folder and asks only this server for names."""
    (folder / "resolv.conf").write_text(f"nameserver {dns_server}\n")
    # The machine's own file may hand lookups to a daemon outside the network namespace.
    (folder / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: dns\n")
    return ["unshare", "--mount", "sh", "-ec", MOUNT_AND_RUN, str(folder)]


@dataclass(frozen=True)
class Shell:
    prefix: list[str]

    @classmethod
    def create(cls, folder: Path, dns_server: str, roots: str, **variables: str) -> "Shell":
        folder.mkdir()
        bundle = folder / "roots.pem"
        bundle.write_text(roots)
        variables |= {"PATH": os.environ["PATH"], "HOME": str(folder)}
        variables |= dict.fromkeys(("SSL_CERT_FILE", "CURL_CA_BUNDLE"), str(bundle))
        # An empty environment leaves out the machine's own proxy variables.
        environment = ["env", "-i", *(f"{name}={value}" for name, value in variables.items())]
        return cls([*resolving_by(dns_server, folder), *environment])

    def exec(self, *command: str, stdin: str = "", check: bool = True, timeout: float = 120) -> Result:
        return run(*self.prefix, *command, stdin=stdin, check=check, timeout=timeout)

    def sh(self, script: str, stdin: str = "", check: bool = True, timeout: float = 120) -> Result:
        return self.exec("sh", "-ec", script, stdin=stdin, check=check, timeout=timeout)

    def python(self, program: str, check: bool = True, timeout: float = 120) -> Result:
        return self.exec(sys.executable, "-S", "-", stdin=program, check=check, timeout=timeout)

    def curl(self, *args: str, check: bool = True) -> Result:
        return self.exec("curl", "--silent", "--show-error", "--max-time", "60", *args, check=check)
