"""The rendered chart, and the verdicts of GitOps tools."""

import json
import shutil
from pathlib import Path

import yaml

from harness import operator
from harness.commands import REPO, Result, helm, kubectl, run
from harness.installed import CACHE
from harness.resources import Json
from harness.waiting import eventually

INSTALLED = CACHE / "gitops-tools"
HEALTH_CHECK = REPO / "manifests/argocd/health/health.lua"
KINDS = ("accesspolicies", "agents", "sandboxes", "secretbindings")
FLUX_LABEL = {"kustomize.toolkit.fluxcd.io/name": "apps"}
PROMETHEUS = [{"namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": "monitoring"}}}]
MONITORED = {
    "broker": {"metricsFrom": PROMETHEUS},
    "metrics": {"from": PROMETHEUS}
    | {part: {"enabled": True} for part in ("serviceMonitor", "podMonitor", "alerts", "dashboard")},
}


def template(values: Json, *flags: str, chart: Path = operator.CHART, check: bool = True) -> Result:
    release = ["cloister", str(chart), "--namespace", operator.NAMESPACE]
    return helm("template", *release, "--values=-", *flags, stdin=json.dumps(values), check=check)


def documents(text: str) -> list[Json]:
    return [document for document in yaml.load_all(text, yaml.CSafeLoader) if document]


def rendered(values: Json) -> dict[str, Json]:
    """One object of each kind, and no CRD."""
    return {item["kind"]: item for item in documents(template(values, "--set=crds.install=false").stdout)}


def send(verb: str, objects: list[Json], *flags: str, check: bool = True) -> Result:
    return kubectl(verb, "--filename=-", *flags, stdin="\n".join(map(json.dumps, objects)), check=check)


def by_flux(found: Json) -> Json:
    verdict: Json = run(INSTALLED / "health", stdin=json.dumps(found)).json()
    return verdict


def by_argo(found: Json) -> Json:
    verdict: Json = run(INSTALLED / "health", HEALTH_CHECK, stdin=json.dumps(found)).json()
    return verdict


def kustomize_overlay(folder: Path, image: Json) -> Path:
    shutil.copytree(REPO / "manifests/install", folder / "base")
    overlay = folder / "overlay"
    overlay.mkdir()
    images = [{"name": "cloister", "newName": image["repository"], "newTag": image["tag"]}]
    (overlay / "kustomization.yaml").write_text(json.dumps({"resources": ["../base"], "images": images}))
    return overlay


# As both Argo CD and Flux apply.
SERVER_SIDE = ["--server-side", "--force-conflicts", "--field-manager=gitops"]


def assert_no_difference(declared: list[Json], flags: list[str]) -> None:
    # Between its two requests for an object, kubectl diff may meet a write of the status.
    eventually(lambda: send("diff", declared, *flags).stdout == "", "no difference")
