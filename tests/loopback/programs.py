"""Starts the programs under test, and makes their certificates."""

import os
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from harness.commands import run


def binary(name: str) -> Path:
    state = Path(os.environ.get("CLUSTER_STATE", "/var/tmp/cloister-cluster"))
    path = Path(os.environ.get("CLOISTER_BIN", state / "bin")).absolute() / name
    assert path.exists(), f"{path} does not exist. Set CLOISTER_BIN to a folder with Cloister's binaries."
    return path


@contextmanager
def running(command: Sequence[str | Path], environment: dict[str, str], log: Path) -> Iterator[int]:
    """Yields the process's id, and fails if the process has ended before the block does."""
    with (
        log.open("a") as output,
        subprocess.Popen(
            command, env={"PATH": os.environ["PATH"], **environment}, stdout=output, stderr=output
        ) as process,
    ):
        try:
            yield process.pid
        finally:
            status = process.poll()
            process.kill()
            assert status is None, f"{command[-2:]} exited with {status}:\n{log.read_text()[-4000:]}"


def self_signed(folder: Path, name: str, *extensions: str) -> tuple[Path, Path]:
    """Returns the paths of a new certificate and of its key."""
    certificate, key = folder / f"{name}.crt", folder / f"{name}.key"
    run(
        *("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"),
        *("-subj", f"/CN={name}", "-keyout", key, "-out", certificate),
        *(word for extension in extensions for word in ("-addext", extension)),
    )
    return certificate, key


def operator_certificate(folder: Path, alternative_name: str) -> tuple[Path, Path]:
    return self_signed(folder, "operator", f"subjectAltName={alternative_name}", "basicConstraints=critical,CA:FALSE")
