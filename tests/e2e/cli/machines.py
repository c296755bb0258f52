"""One person's machine: a home of its own, and none of the tests' environment."""

import json
import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness.commands import Result, kubectl, run
from harness.resources import Json
from harness.waiting import eventually

FILES = Path(__file__).parent / "files"


@dataclass
class Machine:
    home: Path
    variables: dict[str, str]

    @property
    def credentials(self) -> Path:
        return self.home / ".config/cloister/credentials.json"

    def environment(self) -> dict[str, str]:
        return {"PATH": os.environ["PATH"], "HOME": str(self.home)} | self.variables

    def start(self, *args: str | Path, stdout: int = subprocess.PIPE, **variables: str) -> subprocess.Popen[bytes]:
        """In a session of its own, so that nothing can prompt on the tests' terminal."""
        return subprocess.Popen(
            ["cloister", *args],
            stdin=subprocess.PIPE,
            stdout=stdout,
            stderr=subprocess.PIPE,
            cwd=self.home,
            env=self.environment() | variables,
            start_new_session=True,
        )

    def run(self, *args: str | Path, status: int = 0, stdin: bytes = b"", **variables: str) -> Result:
        process = self.start(*args, stdout=subprocess.PIPE, **variables)
        stdout, stderr = process.communicate(stdin, timeout=120)
        result = Result(process.returncode, stdout.decode(), stderr.decode())
        assert result.status == status, f"cloister {args} exited with {result.status}\n{result.stdout}{result.stderr}"
        return result

    def json(self, *args: str | Path, status: int = 0, **variables: str) -> Any:
        return self.run(*args, "-o", "json", status=status, stdin=b"", **variables).json()

    def error(self, *args: str | Path, stdin: bytes = b"", **variables: str) -> str:
        result = self.run(*args, status=2, stdin=stdin, **variables)
        assert result.stdout == ""
        return result.stderr

    def write(self, name: str, content: str | bytes) -> Path:
        path = self.home / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def new_key(self, name: str = ".ssh/id_ed25519", kind: str = "ed25519", passphrase: str = "") -> Path:
        """Returns the .pub file."""
        path = self.home / name
        path.parent.mkdir(parents=True, exist_ok=True)
        size = ["-b", "2048"] if kind == "rsa" else []
        run("ssh-keygen", "-q", "-t", kind, *size, "-N", passphrase, "-C", "laptop", "-f", path)
        return path.with_suffix(".pub")

    @contextmanager
    def ssh_agent(self, *public_keys: Path) -> Iterator[None]:
        """The private keys are moved into it, so that nothing else can sign."""
        socket = self.home / "agent"
        with subprocess.Popen(["ssh-agent", "-D", "-a", socket], stdout=subprocess.DEVNULL) as agent:
            try:
                eventually(socket.exists, "ssh-agent to listen")
                for key in public_keys:
                    run("env", f"SSH_AUTH_SOCK={socket}", "ssh-add", key.with_suffix(""))
                    key.with_suffix("").unlink()
                self.variables["SSH_AUTH_SOCK"] = str(socket)
                yield
            finally:
                agent.terminate()

    def use_kubeconfig(self, namespace: str, user: str | None = None) -> None:
        """With a client certificate for `user`; with none, the cluster admin's."""
        config = kubectl("config", "view", "--raw", "--minify", "--flatten", "--output=json").json()
        config["contexts"][0]["context"]["namespace"] = namespace
        if user:
            config["users"][0]["user"] = self._client_certificate(user)
        self.write(".kube/config", json.dumps(config))

    def _client_certificate(self, user: str) -> Json:
        """No test cluster runs a signer, so its CA signs here."""
        ca, own = Path(os.environ["CLUSTER_STATE"]) / "ca", self.home / "client"
        new_key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{own}.key"]
        signer = ["-CA", f"{ca}.crt", "-CAkey", f"{ca}.key", "-addext", "basicConstraints=CA:FALSE"]
        run("openssl", "req", "-x509", *new_key, *signer, "-subj", f"/CN={user}", "-out", f"{own}.crt")
        return {"client-certificate": f"{own}.crt", "client-key": f"{own}.key"}


def fingerprint(public_key: Path) -> str:
    return run("ssh-keygen", "-l", "-f", public_key).stdout.split()[1]
