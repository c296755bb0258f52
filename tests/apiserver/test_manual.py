"""The manual's examples work as they are written, it leaves out no field, and its links lead somewhere."""

import re
import shlex

import pytest
import yaml

from cli.machines import Machine
from harness.commands import REPO, helm, kubectl, run
from harness.waiting import eventually

DOCS = REPO / "docs"
PAGES = [*sorted(REPO.glob("*.md")), *sorted(DOCS.glob("*.md"))]
CHART = REPO / "charts/cloister"
KIND_PAGES = {
    "agents": "agents.md",
    "sandboxes": "sandboxes.md",
    "secretbindings": "secret-bindings.md",
    "accesspolicies": "access.md",
}


def blocks(page, language):
    return re.findall(rf"^ *```{language}\n(.*?)^ *```", page.read_text(), re.DOTALL | re.MULTILINE)


def sort_of(block):
    keys = next(yaml.safe_load_all(block)).keys()
    if "kind" in keys:
        return "objects"
    if keys & {"images", "components"}:
        return "kustomization"
    if "access" in keys:
        return "access.yaml"
    if keys == {"secrets"} and "default" in yaml.safe_load(block)["secrets"]:
        return "dev-secrets.yaml"
    # The chart's schema refuses what is not its own, so no example goes untried.
    return "values"


def examples(sort):
    found = [
        pytest.param(block, id=f"{page.stem}-{position}")
        for page in PAGES
        for position, block in enumerate(blocks(page, "ya?ml"))
        if sort_of(block) == sort
    ]
    return pytest.mark.parametrize("example", found)


@pytest.fixture
def machine(namespace, tmp_path):
    machine = Machine(tmp_path, {})
    machine.use_kubeconfig(namespace.name)
    eventually(lambda: machine.run("access", "memberships"), "the operator to know the namespace")
    return machine


def wait_until_judged(resource):
    eventually(lambda: "Ready" in resource.conditions(), f"the operator to judge {resource}")
    return resource.status()


@examples("objects")
def test_objects_are_accepted_and_usable(namespace, example):
    applied = [(document, namespace.apply(document)) for document in yaml.safe_load_all(example)]

    for document, resource in applied:
        assert resource.get()["spec"] == document["spec"]
        conditions = wait_until_judged(resource)["conditions"]
        # It may wait for a Secret or an image, which the reader supplies.
        assert [condition for condition in conditions if condition["type"] == "Stalled"] == []


@examples("values")
def test_values_are_accepted_and_change_the_installation(example):
    def render(values):
        return helm("template", "cloister", CHART, "--values=-", stdin=values).stdout

    assert render(example) != render("{}")


@examples("kustomization")
def test_a_kustomization_builds_and_each_of_its_lines_counts(example, tmp_path):
    (tmp_path / "PATH").symlink_to(REPO)
    # What a component for Argo CD builds on.
    (tmp_path / "argocd.yaml").write_text("{apiVersion: v1, kind: ConfigMap, metadata: {name: argocd-cm}}")

    def build(fields):
        resources = ["argocd.yaml", *fields.get("resources", [])]
        (tmp_path / "kustomization.yaml").write_text(yaml.safe_dump(fields | {"resources": resources}))
        return kubectl("kustomize", tmp_path).stdout

    fields = yaml.safe_load(example)
    built = build(fields)

    for left_out in fields:
        assert build({name: value for name, value in fields.items() if name != left_out}) != built, left_out


@examples("access.yaml")
def test_an_access_file_is_synced(namespace, machine, example):
    machine.write(".cloister/access.yaml", example)

    machine.run("access", "sync")

    [policy] = namespace.items("accesspolicies")
    assert {role["name"] for role in policy["spec"]["roles"]} == yaml.safe_load(example)["access"]["roles"].keys()


@examples("dev-secrets.yaml")
def test_a_file_of_secrets_is_imported(namespace, machine, example):
    machine.write(".cloister/dev-secrets.yaml", example)

    machine.run("secrets", "import", "--dev")

    keys = {binding["spec"]["key"] for binding in namespace.items("secretbindings")}
    assert keys == yaml.safe_load(example)["secrets"]["default"].keys()


def test_the_commands_are_ones_that_the_cli_takes():
    def is_taken(command):
        # The flags before --help are still parsed.
        return run(*shlex.split(command.split(" -- ")[0], comments=True), "--help", check=False).ok

    scripts = [block for page in PAGES for block in blocks(page, "(?:sh|console)")]
    commands = [
        found for script in scripts for found in re.findall(r"(?:^|[|$] |\()(cloister [^|>)\n]*)", script, re.M)
    ]

    assert "cloister auth whoami" in commands
    assert [command for command in commands if not is_taken(command)] == []
    assert not is_taken("cloister auth whoami --no-such-flag")


@pytest.mark.parametrize(("plural", "page"), KIND_PAGES.items())
def test_a_kinds_page_has_every_field(plural, page):
    [version] = yaml.safe_load((REPO / f"crds/{plural}.yaml").read_text())["spec"]["versions"]
    text = (DOCS / page).read_text()

    for part, heading in (("spec", "Fields"), ("status", "Status")):
        section = text.split(f"\n## {heading}\n")[1].split("\n## ")[0]
        fields = version["schema"]["openAPIV3Schema"]["properties"][part]["properties"]
        assert [field for field in fields if f"`{field}`" not in section] == []


def test_troubleshooting_makes_up_no_message():
    source = "".join(path.read_text() for path in REPO.glob("operator/*/src/**/*.rs"))
    text = (DOCS / "troubleshooting.md").read_text()
    first_cells = re.findall(r"^\| (?:\d[\d, ]* \| )?(`[^|]*)\|", text, re.MULTILINE)
    quoted = {quote for cell in first_cells for quote in re.findall(r"`([^`]*)`", cell)}

    assert {"AgentNotFound", "MintFailed"} <= quoted
    # That one is the kernel's.
    assert {quote for quote in quoted if quote not in source} == {"Read-only file system"}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
