"""The chart and the kustomize install: their values and their rights."""

import json

import pytest

from gitops.parts import KINDS, documents, kustomize_overlay
from harness import operator
from harness.commands import helm, kubectl
from harness.namespaces import manifest
from harness.waiting import eventually


@pytest.mark.parametrize(
    ("wrong", "right"),
    [
        ("replica=2", "replicas=2"),
        ("image.pullPolicy=Sometimes", "image.pullPolicy=Always"),
        ("signingKeys.rotateEvery=30d", "signingKeys.rotateEvery=720h"),
        ("issuer=cloister.example.com", "issuer=https://cloister.example.com"),
        ("cluster.cidrs={100.64.0.0}", "cluster.cidrs={100.64.0.0/10}"),
        ("watchNamespaces=shop", "watchNamespaces={shop}"),
        ("watchNamespaces={shop,team-*}", "watchNamespaces={shop,team-a}"),
        ("internalCa.rotateEvery=0m9s", "internalCa.rotateEvery=10s"),
        ("metrics.from[0].namespace=monitoring", "metrics.from[0].ipBlock.cidr=203.0.113.0/24"),
    ],
)
def test_the_values_schema_refuses_a_mistake(wrong, right):
    assert "schema" in helm("template", operator.CHART, "--set", wrong, check=False).stderr
    helm("template", operator.CHART, "--set", right)


def test_the_notes_give_the_discovery_url():
    notes = helm("get", "notes", "cloister", "--namespace", operator.NAMESPACE).stdout

    assert f"http://{operator.HOST}/.well-known/openid-configuration" in notes


def may(user, request, namespace):
    verb, resource, *subresource = request.split()
    flags = [f"--subresource={name}" for name in subresource]
    answer = kubectl("auth", "can-i", verb, resource, *flags, "--as", user, "--namespace", namespace, check=False)
    assert answer.stdout.startswith(("yes", "no")), answer.stderr
    return answer.ok


def test_the_operator_has_only_the_rights_that_it_uses():
    assert {pod["spec"]["serviceAccountName"] for pod in operator.pods()} == {"cloister"}
    granted = ["create pods", "create deployments", "get secrets", "patch sandboxes.cloister.dev status"]
    granted += ["create secrets", "update secrets", "delete secrets", "delete secretbindings.cloister.dev"]
    granted += ["delete sandboxes.cloister.dev", "patch sandboxes.cloister.dev", "create persistentvolumeclaims"]
    granted += ["get pods log"]
    withheld = [
        *(f"patch {kind}.cloister.dev" for kind in KINDS if kind != "sandboxes"),
        *(f"delete {kind}.cloister.dev" for kind in KINDS if kind not in ("sandboxes", "secretbindings")),
        *("create pods exec", "get configmaps"),
        *("create serviceaccounts token", "impersonate users", "create rolebindings", "patch namespaces"),
        *("get nodes", "create leases", "patch customresourcedefinitions"),
    ]

    assert [request for request in granted + withheld if may(operator.USER, request, "default")] == granted


def test_an_editor_cannot_lift_a_guardrail_or_write_a_status(namespace):
    requests = ["list agents", "create sandboxes", "delete accesspolicies", "patch sandboxes status"]
    for count, role in enumerate(("view", "edit", "admin"), start=1):
        namespace.kubectl("create", "rolebinding", role, "--clusterrole", role, "--user", role)
        eventually(lambda role=role: may(role, "list pods", namespace.name), "the role to be granted")

        assert [request for request in requests if may(role, request, namespace.name)] == requests[:count]


def test_only_someone_who_may_read_a_secret_can_bind_it(namespace):
    def as_author(*args, stdin=""):
        return namespace.kubectl("--as=author", *args, stdin=stdin, check=False)

    def bind(name, source):
        document = manifest("SecretBinding", name, key=name.upper(), source=source, preset="github")
        return as_author("apply", "--filename=-", stdin=json.dumps(document))

    def stored(name):
        return {"secretKeyRef": {"name": name, "key": "token"}}

    namespace.kubectl("create", "role", "bind", "--verb=get,create,patch", "--resource=secretbindings.cloister.dev")
    namespace.kubectl("create", "role", "read", "--verb=get", "--resource=secrets", "--resource-name=own")
    for role in ("bind", "read"):
        namespace.kubectl("create", "rolebinding", role, "--role", role, "--user=author")
    eventually(lambda: bind("own", stored("own")).ok, "the author to bind their own Secret")
    assert bind("identity", {"identity": {"audience": "a"}}).ok

    refusal = "only someone who may read Secret/theirs can bind it"
    assert refusal in bind("new", stored("theirs")).stderr
    assert refusal in bind("own", stored("theirs")).stderr
    theirs = str(namespace.bearer_binding("theirs"))
    elsewhere = json.dumps({"spec": {"inject": [{"hosts": ["elsewhere.example.com"], "bearer": {}}]}})
    assert refusal in as_author("patch", theirs, "--type=merge", "--patch", elsewhere).stderr
    assert as_author("label", theirs, "seen=yes").ok


def test_an_overlay_that_sets_the_image_sets_it_for_sandboxes_too(tmp_path):
    overlay = kustomize_overlay(tmp_path, {"repository": "example.com/cloister", "tag": "9"})

    [deployment] = (d for d in documents(kubectl("kustomize", overlay).stdout) if d["kind"] == "Deployment")

    [container] = deployment["spec"]["template"]["spec"]["containers"]
    variables = {variable["name"]: variable.get("value") for variable in container["env"]}
    assert container["image"] == variables["CLOISTER_IMAGE"] == "example.com/cloister:9"
    assert json.loads(variables["CLOISTER_SETTINGS"])["clusterDomain"] == "cluster.local"
