"""Which pods and users get a Sandbox's credentials, and what a running command never gains."""

import json

import pytest

from apiserver import broker, kubelet
from credentials.parts import ALICE, BOB, bearer_to, org_of, ref
from harness import images
from harness.namespaces import RESTRICTED, allowing
from harness.resources import Resource
from harness.waiting import eventually

HOST = "api.example.com"


def with_her_key(home, project, **fields):
    secret = home.secret("hers", token="sesame")
    source = {"secretKeyRef": ref("hers")}
    home.secret_binding("hers", key="KEY", scope="User", user=ALICE, source=source, inject=bearer_to(HOST), **fields)
    project.agent(image=images.BUSYBOX, secrets=["KEY"], egress=allowing(HOST))
    return secret


def reason_of(sandbox):
    return next((each["reason"] for each in sandbox.status().get("conditions", []) if each["type"] == "Ready"), None)


def test_a_copy_of_a_runner_is_not_taken_at_a_resume(new_namespace):
    home, project = org_of(new_namespace, RESTRICTED)
    with_her_key(home, project)
    sandbox = kubelet.ready(project.sandbox(user=ALICE))
    original = sandbox.pod().get()
    sandbox.patch(spec={"suspend": True})
    sandbox.wait_for("Ready", reason="Suspended")
    marks = {field: original["metadata"][field] for field in ("name", "annotations", "ownerReferences")}
    copy = project.apply({"apiVersion": "v1", "kind": "Pod", "metadata": marks, "spec": original["spec"]})
    kubelet.run(copy)

    sandbox.patch(spec={"suspend": None})

    eventually(lambda: reason_of(sandbox) == "NameTaken" or "podUid" in sandbox.status(), "the resume")
    assert (reason_of(sandbox), sandbox.status().get("podUid")) == ("NameTaken", None)
    copy.patch(metadata={"labels": {"cloister.dev/component": "gate"}})
    uid = copy.get()["metadata"]["uid"]
    copy.kubectl("delete")
    eventually(lambda: (pod := sandbox.pod()).exists() and pod.get()["metadata"]["uid"] != uid, "a pod of its own")
    with broker.connected(kubelet.ready(sandbox).broker_pod()) as stream:
        assert eventually(lambda: stream.credential("KEY")) == "sesame"


def test_a_tenant_can_neither_make_nor_relabel_a_pod_with_a_sandboxs_labels(namespace):
    namespace.kubectl("create", "rolebinding", "editor", "--clusterrole=cluster-admin", f"--user={BOB}")
    spec = {"containers": [{"name": "main", "image": images.BUSYBOX}]}
    namespace.apply({"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "plain"}, "spec": spec})

    def refusals(label, value, user=f"--as={BOB}"):
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "new", "labels": {label: value}}, "spec": spec}
        attempts = [["create", "--filename=-"], ["label", "pod", "plain", f"{label}={value}"]]
        results = [
            namespace.kubectl(user, *attempt, "--dry-run=server", stdin=json.dumps(pod), check=False)
            for attempt in attempts
        ]
        return ["only Cloister makes" in result.stderr for result in results if not result.ok]

    eventually(lambda: refusals("app", "shop") == [], "the role to be bound")
    assert refusals("cloister.dev/component", "gate") == []
    assert refusals("cloister.dev/pod", "runner", user="--as=") == []
    for label in ("component", "pod", "sandbox", "warm"):
        assert refusals(f"cloister.dev/{label}", "runner") == [True, True], label


def test_a_member_who_is_removed_in_git_loses_their_sandboxes(new_namespace):
    home, project = org_of(new_namespace)
    with_her_key(home, project)
    team = [{"user": ALICE, "role": "member"}]
    policy = home.access_policy("team", members=team)
    policy.wait_for("Ready")
    sandbox = kubelet.ready(project.sandbox(user=ALICE))

    with broker.connected(sandbox.broker_pod()) as stream:
        assert eventually(lambda: stream.credential("KEY")) == "sesame"
        policy.patch(spec={"members": None})
        eventually(lambda: not stream.credential("KEY"), "the credential to go")

    assert ALICE in sandbox.wait_for("Stalled", reason="UserRemoved")["message"]
    eventually(lambda: not sandbox.pod().exists(), "the pod to go")
    sandbox.patch(spec={"suspend": True})
    eventually(lambda: sandbox.status()["suspendedBy"] == "Spec")
    policy.patch(spec={"members": team})
    sandbox.wait_for("Ready", reason="Suspended")
    sandbox.patch(spec={"suspend": None})
    with broker.connected(kubelet.ready(sandbox).broker_pod()) as stream:
        assert eventually(lambda: stream.credential("KEY")) == "sesame"


def test_a_namespace_that_joins_an_org_brings_no_user_with_it(new_namespace):
    home, lone = new_namespace(), new_namespace()
    with_her_key(home, lone)
    sandbox = lone.sandbox(user=ALICE)
    sandbox.wait_for("SecretsResolved", "False", "BindingNotFound")

    Resource("", "namespace", lone.name).patch(metadata={"labels": {"cloister.dev/org": home.name}})

    eventually(lambda: reason_of(sandbox) != "BindingNotFound", "the label to be seen")
    assert reason_of(sandbox) == "UserRequired"
    lone.kubectl("create", "rolebinding", "editors", "--clusterrole=cluster-admin", f"--user={BOB}", f"--user={ALICE}")
    confirm = ["patch", str(sandbox), "--type=merge", "--patch", json.dumps({"spec": {"userOrg": home.name}})]
    eventually(lambda: "may impersonate" in lone.kubectl(f"--as={BOB}", *confirm, check=False).stderr, "a refusal")
    lone.kubectl(f"--as={ALICE}", *confirm)
    sandbox.wait_for("SecretsResolved")


@pytest.mark.parametrize("labels", [{}, RESTRICTED], ids=["Sidecar", "Pod"])
def test_the_replacement_of_an_exposed_value_is_not_handed_to_a_running_command(new_namespace, labels):
    home, project = org_of(new_namespace, labels)
    secret = with_her_key(home, project, exposeTo=["Sandbox"])
    sandbox = kubelet.ready(project.sandbox(user=ALICE))

    with broker.connected(sandbox.broker_pod()) as stream:
        eventually(lambda: stream.configuration["handover"]["variables"] == {"KEY": "sesame"}, "the first value")
        secret.patch(stringData={"token": "replaced"})
        eventually(lambda: stream.credential("KEY") == "replaced", "the change to be live")
        assert stream.configuration["handover"]["variables"] == {"KEY": "sesame"}

    with broker.connected(sandbox.broker_pod()) as restarted:
        eventually(lambda: restarted.credential("KEY") == "replaced", "the change to be live")
        handover = restarted.configuration["handover"]
        assert (handover["variables"], handover["files"]) == ({}, {})
        assert restarted.configuration["lacksSecrets"], "a command that has not started waits"
    sandbox.wait_for("Drifted", reason="ExposedChanged")
