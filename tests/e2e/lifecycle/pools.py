"""The pods of the warm pool of the Agent `agent`."""

from collections.abc import Iterable

from harness.namespaces import Namespace
from harness.resources import Json
from harness.waiting import eventually


def owners(item: Json) -> list[tuple[str, str]]:
    return [(owner["kind"], owner["name"]) for owner in item["metadata"].get("ownerReferences", [])]


def runners(namespace: Namespace) -> dict[str, Json]:
    pods = [pod for pod in namespace.items("pods") if "deletionTimestamp" not in pod["metadata"]]
    return {pod["metadata"]["name"]: pod for pod in pods if not pod["metadata"]["name"].endswith("-broker")}


def full_pool(namespace: Namespace, size: int, without: Iterable[str] = (), timeout: float = 60) -> list[str]:
    """The names of its pods."""

    def is_ready(pod: Json) -> bool:
        is_fenced = pod["metadata"]["annotations"].get("cloister.dev/fence") == "Holds"
        return bool(is_fenced and pod["status"]["phase"] == "Running")

    def names() -> list[str]:
        pool = {name: pod for name, pod in runners(namespace).items() if owners(pod) == [("Agent", "agent")]}
        assert len(pool) == size, list(pool)
        return sorted(pool) if pool.keys().isdisjoint(without) and all(map(is_ready, pool.values())) else []

    return eventually(names, f"{size} warm pods", timeout)
