"""Which binding serves a key, and that no tenant gets at another's."""

import itertools
import json
import secrets

import pytest

from credentials.parts import ALICE, BOB, SYSTEM, bearer_to, org_of, ref, served, token_sent
from harness.namespaces import allowing, manifest
from harness.waiting import eventually

SCOPES = ["Project", "User", "Org", "System"]
# The system scope is shared with every other test.
RUN = secrets.token_hex(4)
CASES = [(scope,) for scope in SCOPES] + list(itertools.combinations(SCOPES, 2))


def key_of(*scopes):
    return "_".join([*scopes, RUN]).upper()


def name_of(key, scope):
    return f"{key}-{scope}".lower().replace("_", "-")


def binding(key, scope, **fields):
    spec = {"key": key, "scope": scope, "source": {"secretKeyRef": ref(f"values-{RUN}", scope)}}
    spec |= {"inject": bearer_to("api.example.com")} | ({"user": ALICE} if scope == "User" else {})
    document = manifest("SecretBinding", name_of(key, scope), **spec | fields)
    document["metadata"]["labels"] = {"run": RUN}
    return document


@pytest.fixture(scope="module")
def places(new_module_namespace):
    home, project = org_of(new_module_namespace)
    places = {"Project": project, "User": home, "Org": home, "System": SYSTEM}
    for namespace in set(places.values()):
        namespace.secret(f"values-{RUN}", **{scope: f"{scope}-of-{namespace.name}" for scope in SCOPES})
    for scope, namespace in places.items():
        items = [binding(key_of(*case), scope) for case in CASES if scope in case]
        namespace.kubectl(
            "apply", "--filename=-", stdin=json.dumps({"apiVersion": "v1", "kind": "List", "items": items})
        )
    yield places
    SYSTEM.kubectl("delete", "secretbindings", f"--selector=run={RUN}")
    SYSTEM.kubectl("delete", "secret", f"values-{RUN}")


@pytest.fixture(scope="module")
def sandbox(places):
    places["Project"].agent(secrets=[key_of(*case) for case in CASES], egress=allowing("*.example.com"))
    return places["Project"].ready_sandbox(user="Alice@Example.com")


@pytest.mark.parametrize("case", CASES, ids="-".join)
def test_the_narrower_scope_wins_and_the_status_says_so(places, sandbox, case):
    key, winner = key_of(*case), case[0]

    assert token_sent(sandbox, key) == f"{winner}-of-{places[winner].name}"
    name = f"{places[winner].name}/{name_of(key, winner)}"
    assert served(sandbox, key) == {"key": key, "binding": name, "scope": winner}


def test_use_is_recorded_once_for_each_key_and_host(places, sandbox):
    key = key_of("Org")
    assert token_sent(sandbox, key, "other.example.com") is None
    for _ in range(2):
        token_sent(sandbox, key)

    uses = eventually(lambda: [use for use in sandbox.status().get("secretUsage", []) if use["key"] == key])
    name = f"{places['Org'].name}/{name_of(key, 'Org')}"
    assert [(use["binding"], use["host"]) for use in uses] == [(name, "api.example.com")]


def test_another_user_gets_the_next_scope_or_a_hint(places):
    home, project = places["Org"], places["Project"]
    project.agent("shared", secrets=[key_of("User", "Org")], egress=allowing("api.example.com"))
    agent = project.agent("personal", secrets=[key_of("User")])
    shared, personal = project.sandbox("shared", "shared", user=BOB), project.sandbox("personal", "personal", user=BOB)

    hint = personal.wait_for("SecretsResolved", "False", "BindingNotFound")["message"]
    assert f"the project {project.name}, the user {BOB}, the org {home.name} or the system" in hint
    assert "podName" not in personal.status()
    project.sandbox("nobodys", "personal").wait_for("SecretsResolved", "False", "UserRequired")
    assert "that have a user" in agent.wait_for("Ready")["message"]
    shared.wait_for("Ready")
    assert token_sent(shared, key_of("User", "Org")) == f"Org-of-{home.name}"


def test_another_org_can_neither_read_nor_shadow(places, sandbox, new_namespace):
    home, rival = places["Org"], new_namespace()
    for scope in ("Org", "User"):
        rival.agent(scope.lower(), secrets=[key_of(scope)])
        theirs = rival.sandbox(scope.lower(), scope.lower(), user=ALICE)
        theirs.wait_for("SecretsResolved", "False", "BindingNotFound")

    rival.secret(f"values-{RUN}", **dict.fromkeys(SCOPES, "planted"))
    for scope in ("Project", "User", "Org"):
        rival.apply(binding(key_of("System"), scope)).wait_for("Ready")
    rival.apply(binding(key_of("System"), "System")).wait_for("Stalled", reason="Misplaced")
    sibling = new_namespace({"cloister.dev/org": home.name})
    sibling.secret(f"values-{RUN}", **dict.fromkeys(SCOPES, "planted"))
    for scope in ("User", "Org"):
        assert (
            home.name
            in sibling.apply(binding(key_of("System"), scope)).wait_for("Stalled", reason="Misplaced")["message"]
        )

    assert token_sent(sandbox, key_of("System")) == f"System-of-{SYSTEM.name}"
    sibling.agent(secrets=[key_of("Org")]).wait_for("Ready")


def test_a_project_that_shadows_a_key_sends_only_its_own_value(places, sandbox):
    key, project = key_of("Org", "System"), places["Project"]
    shadow = project.apply(binding(key, "Project", inject=bearer_to("theirs.example.com")))

    assert eventually(lambda: token_sent(sandbox, key, "theirs.example.com")) == f"Project-of-{project.name}"
    assert not token_sent(sandbox, key).startswith(("Org", "System"))
    shadow.delete()
    eventually(lambda: token_sent(sandbox, key) == f"Org-of-{places['Org'].name}", "the org's value")
    assert token_sent(sandbox, key, "theirs.example.com") is None


def test_a_conflict_is_reported_and_no_wider_scope_stands_in(places, sandbox):
    key, home = key_of("Org", "System"), places["Org"]
    second = binding(key, "Org")
    second["metadata"]["name"] = "second"
    rival = home.apply(second)

    rival.wait_for("Stalled", reason="Conflict")
    assert f"kubectl -n {home.name} edit" in sandbox.wait_for("SecretsResolved", "False", "Conflict")["message"]
    eventually(lambda: not token_sent(sandbox, key).startswith(("Org", "System")), "neither to be used")
    rival.delete()
    eventually(lambda: token_sent(sandbox, key).startswith("Org"), "the first to be used again")


def test_a_change_in_the_orgs_home_or_the_system_is_live(places, sandbox):
    for scope in ("Org", "System"):
        secret = places[scope].secret(f"values-{RUN}", **dict.fromkeys(SCOPES, "rotated"))
        eventually(lambda scope=scope: token_sent(sandbox, key_of(scope)) == "rotated", "the new value")
        original = {each: f"{each}-of-{places[scope].name}" for each in SCOPES}
        secret.patch(stringData=original)
        eventually(lambda scope=scope: token_sent(sandbox, key_of(scope)) != "rotated", "the first value")
