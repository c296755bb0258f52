"""The chart renders alike wherever and whenever, and the Argo CD and Flux examples fit it."""

import json
import shutil

import pytest

from gitops.parts import HEALTH_CHECK, MONITORED, documents, rendered, template
from harness import operator
from harness.commands import REPO, kubectl

MANIFESTS = REPO / "manifests"
# Helm asks a cluster for every kind that it renders, and this one has no Prometheus Operator.
LIMITED = {"watchNamespaces": ["shop", "default"], "metrics": {"dashboard": {"enabled": True}}}


def depends_only_on_its_values(chart):
    """Argo CD renders with no cluster, as for an install. Flux renders with one, and mostly for an upgrade."""
    offline = template(LIMITED, chart=chart).stdout
    return offline == template(LIMITED, "--dry-run=server", "--is-upgrade", chart=chart).stdout


def test_the_chart_depends_only_on_its_values_and_has_no_hooks():
    assert depends_only_on_its_values(operator.CHART)
    assert template(MONITORED).stdout == template(MONITORED, "--no-hooks").stdout


@pytest.mark.parametrize(
    "impurity", ["randAlphaNum 16", 'lookup "v1" "Namespace" "" "default" | len', ".Release.IsUpgrade"]
)
def test_a_chart_that_depends_on_more_would_be_noticed(tmp_path, impurity):
    chart = shutil.copytree(operator.CHART, tmp_path / "chart", ignore=shutil.ignore_patterns("definitions"))
    with (chart / "templates/service.yaml").open("a") as file:
        file.write(f"# {{{{ {impurity} }}}}\n")

    assert not depends_only_on_its_values(chart)


def example(path):
    return documents((MANIFESTS / path).read_text())[-1]["spec"]


def test_both_examples_install_this_chart_with_values_that_it_takes():
    argo, flux = example("argocd/cloister.yaml"), example("flux/cloister.yaml")

    assert REPO / argo["source"]["path"] == REPO / flux["chart"]["spec"]["chart"] == operator.CHART
    for values in (argo["source"]["helm"]["valuesObject"], flux["values"]):
        [container] = rendered(values)["Deployment"]["spec"]["template"]["spec"]["containers"]
        assert container["image"].startswith(f"{values['image']['repository']}:")


def test_both_examples_of_a_teams_objects_name_a_folder_that_applies(namespace):
    [path] = {example("argocd/agents.yaml")["source"]["path"], example("flux/agents.yaml")["path"]}

    assert "sandbox" in namespace.kubectl("apply", "--server-side", "--dry-run=server", "-f", REPO / path).stdout


def test_the_component_gives_argo_cd_the_health_check_for_every_kind(tmp_path):
    shutil.copytree(HEALTH_CHECK.parent, tmp_path / "health")
    own = {"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "argocd-cm"}, "data": {"url": "kept"}}
    (tmp_path / "argocd.yaml").write_text(json.dumps(own))
    (tmp_path / "kustomization.yaml").write_text(json.dumps({"resources": ["argocd.yaml"], "components": ["health"]}))
    kinds = [documents(path.read_text())[0]["spec"]["names"]["kind"] for path in (REPO / "crds").iterdir()]

    [merged] = documents(kubectl("kustomize", tmp_path).stdout)

    checks = {f"resource.customizations.health.cloister.dev_{kind}": HEALTH_CHECK.read_text() for kind in kinds}
    assert (merged["metadata"]["name"], merged["data"]) == ("argocd-cm", own["data"] | checks)


def test_neither_tool_may_prune_what_holds_the_objects_and_the_keys():
    objects = documents(template({}).stdout) + documents((MANIFESTS / "install/namespace.yaml").read_text())
    marks = {"kustomize.toolkit.fluxcd.io/prune": "disabled"}
    marks["argocd.argoproj.io/sync-options"] = "Delete=false,Prune=false"

    kept = [item["kind"] for item in objects if marks.items() <= item["metadata"].get("annotations", {}).items()]

    assert kept == ["CustomResourceDefinition"] * 4 + ["Namespace"]
