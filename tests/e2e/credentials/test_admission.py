"""What the admission policies keep from somebody whom RBAC lets do anything in one project."""

import json
from contextlib import contextmanager

import pytest

from credentials.parts import ALICE, BOB, bearer_to, org_of, ref
from harness import images
from harness.commands import kubectl
from harness.namespaces import RESTRICTED, manifest
from harness.resources import Resource
from harness.waiting import eventually

POLICIES = ["secret-readers", "users", "status", "orgs", "pods", "pod-access", "broker-tokens"]
CLIENT = {"tokenUrl": "https://auth.example.com/token", "clientId": "id"}
OWN, THEIRS = ref("own"), ref("theirs")
AWS = {"accessKeyIdRef": OWN, "secretAccessKeyRef": OWN}
SOURCES = {
    "secretKeyRef": {"secretKeyRef": THEIRS},
    "oauth2.clientSecretRef": {"oauth2": CLIENT | {"grant": "ClientCredentials", "clientSecretRef": THEIRS}},
    "oauth2.refreshTokenRef": {"oauth2": CLIENT | {"grant": "RefreshToken", "refreshTokenRef": THEIRS}},
    "codex.authRef": {"codex": {"authRef": THEIRS}},
    "githubApp.privateKeyRef": {"githubApp": {"appId": 1, "installationId": 1, "privateKeyRef": THEIRS}},
    "gcp.keyRef": {"gcp": {"keyRef": THEIRS}},
} | {f"aws.{field}": {"aws": AWS | {field: THEIRS}} for field in [*AWS, "sessionTokenRef"]}


@contextmanager
def unguarded():
    def act(action):
        for policy in POLICIES:
            binding = Resource("default", "validatingadmissionpolicybinding", f"cloister-{policy}")
            binding.patch(spec={"validationActions": [action]})

    try:
        act("Audit")
        yield
    finally:
        act("Deny")


def binding(source, **fields):
    inject = [{"hosts": ["aws.example.com"], "sigv4": {}}] if "aws" in source else bearer_to("api.example.com")
    return manifest("SecretBinding", "new", key="KEY", source=source, inject=inject, **fields)


def as_user(user, namespace, *args):
    return lambda: namespace.kubectl(f"--as={user}", *args, check=False)


def creating(user, namespace, document):
    flags = [f"--as={user}", "create", "--dry-run=server", "--filename=-"]
    return lambda: namespace.kubectl(*flags, stdin=json.dumps(document), check=False)


@pytest.mark.serial
def test_each_escalation_is_refused_and_would_work_without_its_policy(new_namespace):
    home, project = org_of(new_namespace, RESTRICTED)
    rival = new_namespace()
    project.kubectl(
        "create", "rolebinding", "owners", "--clusterrole=cluster-admin", f"--user={BOB}", f"--user={ALICE}"
    )
    home.kubectl("create", "rolebinding", "owners", "--clusterrole=cluster-admin", f"--user={ALICE}")
    home.kubectl("create", "role", "bind", "--verb=*", "--resource=secretbindings.cloister.dev")
    home.kubectl("create", "role", "read", "--verb=get", "--resource=secrets", "--resource-name=own")
    for role in ("bind", "read"):
        home.kubectl("create", "rolebinding", role, "--role", role, f"--user={BOB}")
    rival.kubectl("create", "rolebinding", "owners", "--clusterrole=cluster-admin", f"--user={BOB}", f"--user={ALICE}")
    rival.agent(image=images.BUSYBOX)
    project.agent(image=images.BUSYBOX)
    with_sidecar = rival.sandbox()
    hers = project.ready_sandbox(user=ALICE)
    with_sidecar.wait_for("Ready")
    alices = home.secret_binding(
        "hers", key="KEY", scope="User", user=ALICE, source={"secretKeyRef": OWN}, preset="npm"
    )
    runner, broker, both = hers.pod().name, hers.broker_pod().name, with_sidecar.pod().name

    copy = hers.broker_pod().get()
    copy["metadata"] = {"name": "copy", "labels": copy["metadata"]["labels"]}
    debugger = copy["spec"]["containers"][0] | {"name": "debugger", "ports": None, "resources": None, "env": None}
    patch = ["patch", "--dry-run=server", "--patch"]
    for_alice = manifest("Sandbox", "new", agentRef={"name": "agent"}, user=ALICE)
    anybody = {"authenticator": "none", "principalId": "anybody"}
    session = {"status": {"session": {"initiator": anybody, "current": anybody, "user": ALICE}}}
    joining = ["label", "--dry-run=server", "namespace", rival.name, f"cloister.dev/org={home.name}"]
    token = ["create", "token", "default", "--bound-object-kind=Pod", f"--bound-object-name={broker}"]
    version = ["--container=broker", "--", "/cloister-operator", "--version"]
    forbidden = {
        **{
            field: (creating(BOB, home, binding(source)), "may read Secret/theirs") for field, source in SOURCES.items()
        },
        "write-back": (creating(BOB, home, binding({"codex": {"authRef": OWN}})), "may update Secret/own"),
        "another's sandbox": (creating(BOB, project, for_alice), "may impersonate"),
        "another's binding": (
            creating(BOB, home, binding({"secretKeyRef": OWN}, scope="User", user=ALICE)),
            "may impersonate",
        ),
        "taking a binding": (
            as_user(BOB, home, *patch, json.dumps({"spec": {"user": BOB}}), "--type=merge", str(alices)),
            "may impersonate",
        ),
        "a session's user": (
            as_user(BOB, rival, *patch, json.dumps(session), "--type=merge", "--subresource=status", str(with_sidecar)),
            "only Cloister's operator",
        ),
        "joining an org": (as_user(BOB, rival, *joining), "can add a namespace"),
        "a forged pod": (creating(BOB, project, copy), "only Cloister makes"),
        "another image": (
            as_user(BOB, project, "set", "image", "--dry-run=server", f"pod/{broker}", "broker=x"),
            "only Cloister makes",
        ),
        "unmarking": (
            as_user(BOB, project, "annotate", "--dry-run=server", "pod", runner, "cloister.dev/user-"),
            "only Cloister makes",
        ),
        "a debugger": (
            as_user(
                BOB,
                project,
                *patch,
                json.dumps({"spec": {"ephemeralContainers": [debugger]}}),
                "--subresource=ephemeralcontainers",
                "pod",
                broker,
            ),
            "only Cloister makes",
        ),
        "entering a broker": (as_user(BOB, project, "exec", broker, *version), "only runner"),
        "entering a sidecar": (as_user(BOB, rival, "exec", both, *version), "only runner"),
        "entering another's": (as_user(BOB, project, "exec", runner, "--", "true"), "may impersonate"),
        "a broker's token": (as_user(BOB, project, *token, "--audience=cloister.dev/broker"), "only a node"),
    }
    allowed = [
        creating(ALICE, project, for_alice),
        creating(BOB, home, binding({"aws": AWS}, scope="User", user=BOB)),
        as_user(ALICE, rival, *joining),
        as_user(ALICE, project, "exec", runner, "--", "true"),
        as_user(BOB, rival, "exec", both, "--", "true"),
        as_user(BOB, project, "label", "pod", broker, "team=shop"),
        as_user(BOB, project, *token),
        as_user(BOB, project, "--as-group=system:nodes", *token, "--audience=cloister.dev/broker"),
    ]

    def refusals():
        return {name: result.stderr for name, (attempt, _) in forbidden.items() if not (result := attempt()).ok}

    refused = refusals()
    assert {
        name: refused.get(name) for name, (_, cause) in forbidden.items() if cause not in refused.get(name, "")
    } == {}
    assert [result.stderr for attempt in allowed if not (result := attempt()).ok] == []
    last = forbidden["a broker's token"][0]
    with unguarded():
        eventually(lambda: last().ok, "the policies to be lifted")
        assert refusals() == {}
    eventually(lambda: not last().ok, "the policies to be back")


def test_every_field_that_names_a_secret_is_tried():
    schema = kubectl("get", "crd", "secretbindings.cloister.dev", "--output=json").json()["spec"]["versions"][0][
        "schema"
    ]
    sources = schema["openAPIV3Schema"]["properties"]["spec"]["properties"]["source"]["properties"]
    fields = [f"{source}.{field}" for source in sources for field in sources[source]["properties"]]

    assert {name for name in [*sources, *fields] if name.endswith("Ref")} == set(SOURCES)


def test_a_user_that_is_null_is_no_user(namespace):
    document = manifest("Sandbox", "nobodys", agentRef={"name": "agent"})
    document["spec"]["user"] = None

    assert namespace.kubectl("create", "--dry-run=server", "--filename=-", stdin=json.dumps(document), check=False).ok
