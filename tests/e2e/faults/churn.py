"""Short sandboxes that come and go, from a warm pool and from cold, and what they must not leave behind."""

import json
import secrets
from collections.abc import Iterable

from faults.steady import HOST, SEALED_VALUE
from harness import hosts
from harness.commands import kubectl
from harness.namespaces import Namespace, allowing, manifest
from harness.resources import Json, Resource
from harness.waiting import eventually

AGENTS: dict[str, Json] = {"cold": {}, "warm": {"warmPool": {"size": 1}}}
# It may have to wait out a whole outage.
PATIENCE = 300


def job(namespace: Namespace, name: str, agent: str) -> Json:
    """A Sandbox that sends one request, with its own name as the marker."""
    command = ["curl", "--silent", "--show-error", "--fail", "--output", "/dev/null", f"https://{HOST}/{name}"]
    document = manifest("Sandbox", name, agentRef={"name": agent}, command=command)
    document["metadata"]["namespace"] = namespace.name
    return document


def new_job_name() -> str:
    return f"job-{secrets.token_hex(6)}"


def assert_ran_once(name: str) -> None:
    sent = [arrival["headers"].get("x-sealed") for arrival in hosts.arrivals(name)]
    assert sent == [[SEALED_VALUE]], f"{name} sent {sent}"


def as_list(items: list[Json]) -> str:
    return json.dumps({"apiVersion": "v1", "kind": "List", "items": items})


class Churn:
    def __init__(self, namespaces: Iterable[Namespace]) -> None:
        self.namespaces, self.rounds = list(namespaces), 0
        for namespace in self.namespaces:
            for name, spec in AGENTS.items():
                namespace.agent(name, secrets=["SEALED"], egress=allowing(HOST), **spec)

    def run_round(self) -> None:
        """One job in each placement, of which one is warm. They swap in the next round."""
        agents = list(AGENTS)[:: 1 if self.rounds % 2 else -1]
        jobs = [job(namespace, new_job_name(), agent) for namespace, agent in zip(self.namespaces, agents, strict=True)]

        def each(*verb: str) -> str:
            return kubectl(*verb, "--filename=-", stdin=as_list(jobs), timeout=PATIENCE).stdout

        def endings() -> list[Json]:
            statuses = [
                Resource(job["metadata"]["namespace"], "sandbox", job["metadata"]["name"]).status() for job in jobs
            ]
            assert all(status.get("phase") in ("Succeeded", "Failed") for status in statuses), statuses
            return statuses

        eventually(lambda: each("apply", "--server-side", "--validate=false"), "the jobs to be made", PATIENCE)
        for status, document in zip(eventually(endings, "the jobs to end", PATIENCE), jobs, strict=True):
            assert status["phase"] == "Succeeded", status
            assert_ran_once(document["metadata"]["name"])
        eventually(lambda: each("delete", "--wait=false", "--ignore-not-found") or True, "their deletion", PATIENCE)
        self.rounds += 1

    def wait_for_rounds(self, count: int) -> None:
        """Whole ones, after that which is under way."""
        wanted = self.rounds + 1 + count
        eventually(lambda: self.rounds >= wanted, f"{count} rounds of jobs", PATIENCE)


def inventory(namespace: Namespace) -> list[str]:
    """Its objects with their owners. Those of a warm pod that exists are named alike, whichever pod it is."""
    items = namespace.items("pods,services,networkpolicies")
    pods = {item["metadata"]["name"] for item in items if item["kind"] == "Pod"}

    def describe(item: Json) -> str:
        name, warm = item["metadata"]["name"], item["metadata"].get("labels", {}).get("cloister.dev/warm")
        owners = [f"{owner['kind']}/{owner['name']}" for owner in item["metadata"].get("ownerReferences", [])]
        return f"{item['kind']}/{name.replace(warm, 'WARM') if warm in pods else name} of {owners}"

    return sorted(map(describe, items))
