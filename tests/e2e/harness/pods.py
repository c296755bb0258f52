"""Sandboxes and plain pods. They run commands alike, so that a test can try the same thing from both."""

import json
import secrets
import shlex
from dataclasses import dataclass
from functools import cached_property

from harness import images, kube, remote_command
from harness.commands import CommandError, Result
from harness.resources import Json, Resource
from harness.waiting import eventually

BROKER_USER = 65532


def container_status(pod: Resource, name: str) -> Json:
    """Empty until the kubelet reports the container."""
    status = pod.status()
    lists = ("initContainerStatuses", "containerStatuses", "ephemeralContainerStatuses")
    return next((found for field in lists for found in status.get(field, []) if found["name"] == name), {})


@dataclass(frozen=True)
class Container:
    namespace: str
    pod: str
    name: str

    def exec(self, *command: str, stdin: str = "", check: bool = True, timeout: float = 120) -> Result:
        result = remote_command.execute(self.namespace, self.pod, self.name, command, stdin, timeout)
        if check and not result.ok:
            shown = f"{shlex.join(command)} in {self.namespace}/{self.pod}"
            raise CommandError(f"{shown} exited with {result.status}\n{result.stdout}{result.stderr}")
        return result

    def logs(self) -> str:
        return kube.request("GET", f"{kube.path(self.namespace, 'pod', self.pod)}/log", container=self.name)


class Workload(Resource):
    def main_container(self) -> Container:
        raise NotImplementedError

    def exec(self, *command: str, stdin: str = "", check: bool = True, timeout: float = 120) -> Result:
        return self.main_container().exec(*command, stdin=stdin, check=check, timeout=timeout)

    def sh(self, script: str, stdin: str = "", check: bool = True, timeout: float = 120) -> Result:
        return self.exec("sh", "-ec", script, stdin=stdin, check=check, timeout=timeout)

    def python(self, program: str, check: bool = True, timeout: float = 120) -> Result:
        return self.exec("python3", "-", stdin=program, check=check, timeout=timeout)

    def curl(self, *args: str, check: bool = True, timeout: float = 20) -> Result:
        options = ["--silent", "--show-error", "--max-time", str(timeout)]
        return self.exec("curl", *options, *args, check=check, timeout=timeout + 30)

    def http_status(self, url: str, *args: str, timeout: float = 20) -> int:
        """0 if no response came."""
        result = self.curl(
            "--output", "/dev/null", "--write-out", "%{http_code}", *args, url, check=False, timeout=timeout
        )
        assert result.stdout, f"curl did not run: {result.stderr}"
        return int(result.stdout)

    def logs(self) -> str:
        return self.main_container().logs()

    def wait_for_log(self, text: str) -> str:
        return eventually(lambda: log if text in (log := self.logs()) else None, f"{self} to log {text!r}")


class Pod(Workload):
    def main_container(self) -> Container:
        return Container(self.namespace, self.name, "main")


class Sandbox(Workload):
    def main_container(self) -> Container:
        return self._runner

    @cached_property
    def _runner(self) -> Container:
        """A Sandbox's pod keeps its name, so one look serves every command."""
        return Container(self.namespace, self.pod().name, "runner")

    def pod(self) -> Resource:
        return self._pod_named_by("podName")

    def broker_pod(self) -> Resource:
        """The same as `pod` when the broker is a sidecar."""
        return self._pod_named_by("brokerPodName")

    def broker_logs(self) -> str:
        return Container(self.namespace, self.broker_pod().name, "broker").logs()

    def beside_broker(self, script: str) -> str:
        """The output of a script that runs as the broker's user among its processes, since its image has no shell."""
        pod, name = self.broker_pod(), f"debug-{secrets.token_hex(3)}"
        container = {
            "name": name,
            "image": images.BUSYBOX,
            "command": ["sh", "-c", script],
            "targetContainerName": "broker",
            "securityContext": {
                "runAsUser": BROKER_USER,
                "runAsNonRoot": True,
                "allowPrivilegeEscalation": False,
                "capabilities": {"drop": ["ALL"]},
            },
        }
        patch = json.dumps({"spec": {"ephemeralContainers": [container]}})
        pod.kubectl("patch", "--subresource=ephemeralcontainers", "--patch", patch)
        eventually(lambda: "terminated" in container_status(pod, name).get("state", {}), "the script to end")
        return Container(self.namespace, pod.name, name).logs()

    def _pod_named_by(self, field: str) -> Resource:
        status = self.status()
        assert field in status, f"{self} has no status.{field}: {status}"
        return Resource(self.namespace, "pod", status[field])
