"""A field counts in either spelling, and none is dropped without a refusal or a warning."""

import json
from contextlib import closing

import pytest

from apiserver import runner
from apiserver.calls import attached, mcp_bash, sent
from harness import api
from harness.orgs import bearer, new_name
from harness.pods import Sandbox
from harness.waiting import eventually

NARROW = {"allow": [{"host": "api.example.com", "rateLimit": {"requests": 5, "per": "Second"}}]}


@pytest.fixture(scope="module")
def sandboxes(org):
    org.project.agent()
    return f"{org.project_path}/sandboxes"


def spec_of(org, created):
    return Sandbox(org.project.name, "sandbox", created.body["name"]).get()["spec"]


def test_a_create_keeps_its_restrictions_in_either_spelling(org, sandboxes):
    in_snake_case = {"allow": [{"host": "api.example.com", "rate_limit": {"requests": 5, "per": "Second"}}]}

    for fields in ({"idleTimeout": "5m", "egress": NARROW}, {"idle_timeout": "5m", "egress": in_snake_case}):
        created = org.owner.post(sandboxes, agent="agent", **fields)

        spec = spec_of(org, created)
        assert (spec.get("idleTimeout"), spec.get("egress"), created.headers.get("warning")) == ("5m", NARROW, None)
    assert spec_of(org, org.owner.post(sandboxes, agent="agent", egress={"allow": []}))["egress"] == {"allow": []}


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"idle_timeout": "5m", "idleTimeout": "9h"}, "two spellings"),
        ({"suspend": True}, "suspend"),
        ({"user_org": "other"}, "user_org"),
        ({"spec": {"egress": NARROW}}, "spec"),
        ({"labels": {"tier": "untrusted"}}, "labels"),
        ({"egress": {"allow": [{"host": "api.example.com", "method": ["GET"]}]}}, "egress.allow[0].method"),
        ({"egress": {"deny": [{"host": "https://api.example.com"}]}}, "bare host name"),
    ],
)
def test_a_create_that_cannot_be_honoured_creates_nothing(org, sandboxes, fields, named):
    name = new_name()

    assert named in org.owner.post(sandboxes, agent="agent", name=name, **fields).refused(400)

    assert org.owner.post(sandboxes, agent="agent", name=name).ok


def test_a_sandboxs_field_is_refused_in_the_query_and_on_its_other_routes(org, sandboxes):
    assert "ttl" in org.owner.post(f"{sandboxes}?ttl=5m", agent="agent").refused(400)
    resume = f"{sandboxes}/{org.owner.post(sandboxes, agent='agent').body['name']}/resume"
    assert "egress" in org.owner.post(resume, egress=NARROW).refused(400)
    assert org.owner.post(resume).ok
    assert "prompt" in org.owner.post(resume, prompt="x").headers["warning"]


def test_naming_another_user_takes_the_right_to_impersonate_them(org, root, sandboxes):
    other = api.new_email()
    minted = bearer(org.owner.post("/auth/mint", email=other, org_id=org.name))

    for caller in (org.owner, minted):
        assert "impersonate" in caller.post(sandboxes, agent="agent", user=other).refused(403)

    assert spec_of(org, org.owner.post(sandboxes, agent="agent", user=org.owner.user))["user"] == org.owner.user
    assert spec_of(org, root.post(sandboxes, agent="agent", user=other))["user"] == other


def test_any_other_field_gets_a_warning_that_stays_text(org, sandboxes):
    def warning(answer):
        assert answer.ok, answer
        return answer.headers.get("warning")

    assert warning(org.owner.post(sandboxes, agent="agent", env={"A": "b"})) == r'299 - "unknown field \"env\""'
    assert warning(org.owner.get("/auth/me", **{"a\r\nb": "1"})) == r'299 - "unknown field \"a\\r\\nb\""'
    assert "in the query" in warning(org.owner.post("/access/check?org_id=x", orgId=org.name, checks=[]))
    assert "in the body" in warning(org.owner.send("GET", "/auth/me", b'{"org_id": "x"}'))
    assert "992 more" in warning(org.owner.post(sandboxes, agent="agent", **{f"x{n}": n for n in range(1000)}))
    assert warning(org.owner.get("/auth/identities", orgId=org.name)) is None


def test_a_released_alias_counts_in_either_spelling(org):
    for name in ("resource", "resource_id", "resourceId"):
        answer = org.owner.post("/access/check", org_id=org.name, checks=[{"permission": "envdb:read", name: "a.b"}])

        assert (answer.data[0]["resource"]["id"], answer.headers.get("warning")) == ("a.b", None)


def test_a_time_limit_reaches_the_runner_however_it_is_spelled_and_sent(org, sandboxes):
    sandbox, env = org.project.sandbox(), {"timeoutSeconds": "a", "timeout_seconds": "b"}
    eventually(lambda: org.owner.get(f"{sandboxes}/{sandbox.name}").ok)

    with runner.started(sandbox) as played:
        with closing(sent(org.owner, sandbox, "POST", "exec", command=["a"], timeoutSeconds=7, env=env)):
            asked = played.next_call().request["exec"]
            assert (asked["timeout_seconds"], asked["env"]) == (7, env)

        with closing(sent(org.owner, sandbox, "POST", "tools/bash", command="a", timeout_seconds=7)):
            assert played.next_call().request["tool"]["arguments"]["timeoutSeconds"] == 7

        with closing(attached(org.owner, sandbox, ["a"], timeoutSeconds=7, nice=1)) as socket:
            assert played.next_call().request["exec"]["timeout_seconds"] == 7
            kind, payload = next(socket.messages())
            assert (kind, json.loads(payload)) == (runner.ALIVE, {"warnings": ['unknown field "exec.nice"']})

        with closing(mcp_bash(org.owner, sandbox, command="a", timeout_seconds=7, nice=1)) as connection:
            call = played.next_call()
            assert call.request["tool"]["arguments"]["timeoutSeconds"] == 7
            call.answer({"exitCode": 0})
            assert r"Warning: unknown field \"nice\"" in connection.getresponse().read().decode()


def test_a_repeated_key_cannot_drop_a_restriction(org, sandboxes):
    def create(second):
        return org.owner.send("POST", sandboxes, b'{"agent": "agent", "egress": {"allow": []}, "egress": %s}' % second)

    assert "one key twice" in create(b"null").refused(400)
    assert spec_of(org, create(b'{"allow": []}'))["egress"] == {"allow": []}
