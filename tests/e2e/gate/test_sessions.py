"""Sessions of an Agent with no runtime."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from coding_agents.programs import CLAUDE, last_request
from gate.client import JWT_SECRET, gate_token, signed
from gate.deployed import deploy, expose
from gate.outside import run_node, slack_signature
from harness import api, hosts, images, operator
from harness.namespaces import allowing
from harness.resources import Resource
from harness.waiting import eventually

ROUTE = "/eve/v1/session"
JSON = {"Content-Type": "application/json"}
AUTH = [
    {"cloister": {"permission": "threads:write"}},
    {"jwtHmac": {"secret": "JWT", "issuer": "acme", "audiences": ["agent"]}},
]


def shell_agent(namespace):
    """Each message is a script."""
    expose(namespace, "JWT", JWT_SECRET)
    return deploy(namespace, {"auth": AUTH}, None, command=["sh"])


@pytest.fixture(scope="module")
def deployed(new_module_namespace):
    return shell_agent(new_module_namespace())


def events(gate, session, login, start=0):
    connection = gate.connect()
    connection.request("GET", f"{ROUTE}/{session}/stream?startIndex={start}", headers=login)
    response = connection.getresponse()
    assert (response.status, response.headers["Content-Type"]) == (200, "application/x-ndjson")
    try:
        yield from map(json.loads, response)
    finally:
        connection.close()


def until(kind, stream):
    seen = []
    for event in stream:
        seen.append(event)
        if event["type"] == kind:
            return seen
    raise AssertionError(f"the stream ended after {seen}")


def turn(stream):
    """The data of the next turn's events, by type."""
    return {event["type"]: event["data"] for event in until("session.waiting", stream)}


def start(gate, message, login):
    response = gate.post(ROUTE, {"message": message}, JSON | login)
    assert (response.status, response.headers.get("x-eve-session-id")) == (202, response.body["sessionId"])
    return response.body["sessionId"]


def test_turns_share_a_sandbox_and_the_stream_resumes_by_index(deployed):
    gate, alice, bob = deployed.client, signed(), signed(sub="bob")
    session = start(gate, "echo kept >note; echo é; until [ -e go ]; do sleep 0.1; done; echo $CLOISTER_TURN", alice)
    path, stream = f"{ROUTE}/{session}", events(gate, session, alice)
    seen = until("message.appended", stream)
    assert [event["type"] for event in seen[:3]] == ["session.started", "turn.started", "message.received"]
    assert seen[-1]["data"]["messageDelta"] == "é\n"
    gate.post(path, {"message": "true"}, JSON | alice).refused(409)
    sandbox = Resource(deployed.namespace.name, "sandbox", session)
    deployed.namespace.kubectl(
        "exec", sandbox.status()["podName"], "--container=runner", "--", "touch", "/workspace/go"
    )
    seen += until("session.waiting", stream)
    assert [event["type"] for event in seen[-3:]] == ["message.completed", "turn.completed", "session.waiting"]
    assert seen[-3]["data"]["message"] == "é\n1\n"

    gate.post(path, {"message": "cat note"}, JSON | bob).refused(404)
    gate.get(f"{path}/stream", bob).refused(404)
    assert gate.post(path, {"message": "cat note; echo broken >&2; exit 3"}, JSON | alice).status == 200
    seen += until("session.waiting", stream)
    assert seen[-3]["data"]["message"] == "kept\n"
    assert (seen[-2]["data"]["exitCode"], seen[-2]["data"]["stderr"]) == (3, "broken\n")
    for index in (0, 2, len(seen) - 4):
        assert [event for _, event in zip(seen[index:], events(gate, session, alice, index), strict=False)] == seen[
            index:
        ]
    sandbox.delete()
    gate.get(f"{path}/stream", alice).refused(404)


def test_a_message_does_not_undo_a_suspension(deployed):
    gate, alice = deployed.client, signed()
    session = start(gate, "true", alice)
    stream, sandbox = events(gate, session, alice), Resource(deployed.namespace.name, "sandbox", session)
    assert "turn.completed" in turn(stream)

    sandbox.patch(spec={"suspend": True})
    assert "suspended" in gate.post(f"{ROUTE}/{session}", {"message": "true"}, JSON | alice).refused(409)

    sandbox.patch(spec={"suspend": False})
    assert gate.post(f"{ROUTE}/{session}", {"message": "true"}, JSON | alice).status == 200
    assert "turn.completed" in turn(stream)
    sandbox.delete()


def test_a_bot_starts_a_session_only_if_a_pattern_names_it(namespace):
    expose(namespace, "HOOK", "hook-secret")
    channel = {"github": {"secret": "HOOK"}, "allowFrom": ["github:*", "github:8"]}
    gate = deploy(namespace, {"channels": [channel]}, None, command=["true"]).client
    bodies = [json.dumps({"sender": {"id": bot, "type": "Bot"}}) for bot in (7, 8)]
    signatures = run_node("sign.mjs", [{"secret": "hook-secret", "body": body} for body in bodies])

    unnamed, named = (
        gate.post("/eve/v1/github", body, {"X-Hub-Signature-256": signature, "X-GitHub-Event": "issues"}).body
        for body, signature in zip(bodies, signatures, strict=True)
    )

    assert (unnamed.get("ignored"), "sessionId" in named) == (True, True)


def test_a_request_that_cannot_be_a_turn_starts_nothing(deployed):
    gate, alice, before = deployed.client, signed(), len(deployed.namespace.items("sandboxes"))
    gate.post(ROUTE, {"message": "true"}, JSON).refused(401)
    gate.post(ROUTE, {"message": "true"}, alice).refused(415)
    gate.post(ROUTE, {"message": "x" * 65537}, JSON | alice).refused(413)
    for body in ("[", {}, {"message": ""}, {"message": "a\0"}, {"message": "true", "callback": "x"}):
        gate.post(ROUTE, body, JSON | alice).refused(400)
    gate.get(f"{ROUTE}/agent-00/stream?startIndex=-1", alice).refused(400)
    assert len(deployed.namespace.items("sandboxes")) == before


def test_each_turn_has_its_callers_credentials_and_a_name_that_is_only_asserted_has_none(deployed, marker):
    namespace = deployed.namespace
    alice, bob = api.member(namespace), api.member(namespace)
    inject = [{"hosts": ["api.example.com"], "bearer": {}}]
    for name, owner in {"alice": alice, "bob": bob, "org": None}.items():
        namespace.secret(name, token=f"token-of-{name}")
        scope = {"scope": "User", "user": owner.user} if owner else {"scope": "Org"}
        source = {"secretKeyRef": {"name": name, "key": "token"}}
        namespace.secret_binding(name, key="API_TOKEN", source=source, inject=inject, **scope)
    deployed.agent.patch(spec={"secrets": ["API_TOKEN"], "egress": allowing("api.example.com")})
    gate = deployed.change(sessions={"access": "Anyone"})

    script = (
        f"pgrep -c '^sleep$'; setsid sleep 600 >/dev/null 2>&1 & curl -sfo /dev/null https://api.example.com/{marker}"
    )
    session = start(gate, script, gate_token(alice, namespace.name))
    stream, sandbox = (
        events(gate, session, gate_token(alice, namespace.name)),
        Resource(namespace.name, "sandbox", session),
    )

    def check(token, leftovers, current, user):
        data = turn(stream)
        assert data["message.completed"]["message"] == f"{leftovers}\n", data
        assert hosts.received_header(marker, "Authorization") == [f"Bearer token-of-{token}"]
        auth = data["turn.started"]["auth"]
        assert (auth["initiator"]["principalId"], auth["current"]["principalId"]) == (alice.user, current)
        assert sandbox.status()["session"] == auth | ({"user": user} if user else {})

    check("alice", 0, alice.user, alice.user)
    for login, *expected in [
        (gate_token(alice, namespace.name), "alice", 1, alice.user, alice.user),
        (gate_token(bob, namespace.name), "bob", 0, bob.user, bob.user),
        (signed(sub=alice.user, email=alice.user), "org", 0, f"acme:{alice.user}", None),
    ]:
        assert gate.post(f"{ROUTE}/{session}", {"message": script}, JSON | login).ok
        check(*expected)

    deployed.change(sessions={"access": None, "limit": 1})
    gate.post(ROUTE, {"message": "true"}, JSON | signed()).refused(429)
    sandbox.delete()
    deployed.change(sessions=None)


def test_a_users_session_is_closed_to_a_namesake_and_to_a_runtimes_token(new_namespace):
    org = new_namespace()
    project = new_namespace({"cloister.dev/org": org.name})
    gate, alice, key = shell_agent(project).client, api.member(org), api.SshKey.generate()
    project.access_policy("alias", members=[{"user": alice.user, "role": "admin", "sshKeys": [key.public]}])
    namesake = gate_token(eventually(lambda: api.login(alice.user, key)), project.name)
    runtime = api.service_account(project, "cloister-runtime-agent")
    hers, theirs = start(gate, "true", gate_token(alice, project.name)), start(gate, "true", namesake)

    gate.get(f"{ROUTE}/{hers}/stream", namesake).refused(404)
    gate.post(f"{ROUTE}/{hers}", {"message": "true"}, JSON | namesake).refused(404)
    assert "turn.completed" in turn(events(gate, hers, gate_token(alice, project.name)))
    assert "turn.completed" in turn(events(gate, theirs, namesake))
    runtime.get(f"/projects/{project.name}/sandboxes/{hers}").refused(403)
    assert runtime.get(f"/projects/{project.name}/sandboxes/{theirs}").ok


def test_a_burst_does_not_overshoot_the_limit(namespace):
    ingress = {"auth": [{"none": {}}], "sessions": {"limit": 2}}
    gate = deploy(namespace, ingress, None, command=["true"]).client
    with ThreadPoolExecutor(8) as pool:
        answers = pool.map(lambda _: gate.post(ROUTE, {"message": "hi"}, JSON).status, range(8))
    statuses = list(answers)
    assert set(statuses) == {202, 429}
    assert statuses.count(202) == len(namespace.items("sandboxes")) <= 2


def test_a_slack_event_starts_a_conversation_with_a_harness(namespace, marker):
    CLAUDE.bind(namespace)
    expose(namespace, "HOOK", "hook-secret")
    ingress = {"channels": [{"slack": {"secret": "HOOK"}}], "auth": [{"none": {}}], "sessions": {"access": "Anyone"}}
    spec = {"image": images.HARNESSES, "harness": {"name": "claude", "baseUrl": CLAUDE.base_url}}
    gate = deploy(namespace, ingress, None, egress=allowing(CLAUDE.host), **spec).client
    event = {"type": "app_mention", "user": "U1", "text": f"{marker}-first"}
    body = json.dumps(
        {"type": "event_callback", "token": "old-secret", "team_id": "T1", "event_id": marker, "event": event}
    )
    now = int(time.time())
    signature = {"X-Slack-Request-Timestamp": str(now), "X-Slack-Signature": slack_signature("hook-secret", now, body)}

    session = gate.post("/eve/v1/slack", body, signature).headers["x-eve-session-id"]
    stream = events(gate, session, {})
    assert "turn.completed" in turn(stream)
    assert gate.post(f"{ROUTE}/{session}", {"message": f"{marker}-second\n{CLAUDE.run('echo $((6 * 7))')}"}, JSON).ok
    assert "42" in turn(stream)["message.completed"]["message"]
    conversation = last_request(f"{marker}-second")
    assert f"{marker}-first" in conversation
    assert "old-secret" not in conversation


def test_a_signed_github_webhook_leads_to_a_push_with_a_brokered_token(namespace, marker):
    url = hosts.put_repo(f"acme/{marker}", "real-push-token")
    namespace.secret("git", token="real-push-token")
    inject = [{"hosts": ["git.example.com"], "basic": {"username": "x-access-token"}}]
    source = {"secretKeyRef": {"name": "git", "key": "token"}}
    namespace.secret_binding("git", key="GIT_TOKEN", source=source, inject=inject)
    expose(namespace, "HOOK", "hook-secret")
    script = f"""
        title=$(python3 -c 'import json, sys; print(json.load(sys.stdin)["payload"]["issue"]["title"])')
        git clone -q {url} repo && cd repo
        git -c user.name=Agent -c user.email=agent@example.com commit -q --allow-empty -m "$title"
        git push -q origin HEAD && env
    """
    ingress = {"channels": [{"github": {"secret": "HOOK"}}], "auth": [{"none": {}}], "sessions": {"access": "Anyone"}}
    spec = {"command": ["sh", "-ec", script], "secrets": ["GIT_TOKEN"], "egress": allowing("git.example.com")}
    gate = deploy(namespace, ingress, None, **spec).client

    title = "Fix `id` and $(id); 'now'"
    bodies = [json.dumps({"issue": {"title": title}, "sender": {"id": 7, "type": kind}}) for kind in ("User", "Bot")]
    signatures = run_node("sign.mjs", [{"secret": "hook-secret", "body": body} for body in bodies])
    person, bot = ({"X-Hub-Signature-256": signature, "X-GitHub-Event": "issues"} for signature in signatures)
    gate.post("/eve/v1/github", bodies[0], bot).refused(401)
    assert gate.post("/eve/v1/github", bodies[1], bot).body["ignored"]
    assert not namespace.items("sandboxes")

    data = turn(events(gate, gate.post("/eve/v1/github", bodies[0], person).body["sessionId"], {}))
    assert "turn.completed" in data, data
    assert hosts.commit_subjects(f"acme/{marker}")[0] == title
    environment = data["message.completed"]["message"]
    assert "GIT_TOKEN=cloister-placeholder-GIT_TOKEN" in environment
    assert "real-push-token" not in environment
    assert "hook-secret" not in environment
    gate.post("/eve/v1/github", bodies[0], person).refused(409)
    assert len(namespace.items("sandboxes")) == 1


@pytest.mark.full
@pytest.mark.serial
def test_a_session_outlives_the_operator_and_the_gate_and_a_turn_that_was_cut_says_so(namespace):
    deployed = shell_agent(namespace)
    gate, alice = deployed.client, signed()
    session = start(gate, "echo kept >note; echo begun; sleep 600", alice)
    before = until("message.appended", events(gate, session, alice))
    with operator.stopped():
        gate.post(ROUTE, {"message": "true"}, JSON | alice).refused(503)
    deployed.restart_gate()

    stream = events(gate, session, alice)
    after = until("session.waiting", stream)
    assert (after[:-2], after[-2]["data"]["code"]) == (before, "interrupted")
    gate.post(f"{ROUTE}/{session}", {"message": "cat note"}, JSON | signed(sub="bob")).refused(404)
    assert gate.post(f"{ROUTE}/{session}", {"message": "cat note"}, JSON | alice).ok
    assert turn(stream)["message.completed"]["message"] == "kept\n"
