"""Which of Cloister's tokens a real gate takes, and what else they are good for."""

import http.client
import json
from contextlib import ExitStack, closing, suppress
from itertools import islice

import pytest

from apiserver.gate import ROUTE as QUESTION
from apiserver.gate import Gate
from cli.machines import Machine
from gate.client import bearer, gate_token
from harness import api, orgs
from harness.resources import Resource
from harness.waiting import eventually

ROUTE = "/eve/v1/session"
ENTRY = {"permission": "threads:write"}


@pytest.fixture(scope="module")
def org(new_module_namespace):
    return orgs.Org(new_module_namespace)


@pytest.fixture(scope="module")
def gate(org, tmp_path_factory):
    with Gate.of_new_agent(org.home, {"auth": [{"cloister": ENTRY}]}).running(tmp_path_factory.mktemp("gate")) as gate:
        yield gate


def start(gate, headers):
    return gate.post(ROUTE, {"message": "hi"}, {"Content-Type": "application/json"} | headers)


def test_a_login_is_refused_with_the_command_that_gets_a_token(org, gate, tmp_path):
    command = start(gate, bearer(org.owner.token)).refused(401).rpartition(": ")[2].split()
    assert command == ["cloister", "auth", "token", "--agent", "agent", "--project", org.name]

    laptop = Machine(tmp_path, {})
    laptop.use_kubeconfig(org.name)
    assert start(gate, bearer(laptop.run(*command[1:]).stdout.strip())).ok


def test_a_gate_token_is_in_person_and_good_for_nothing_else(org, gate):
    token = gate_token(org.owner, org.name)
    session = Resource(org.name, "sandbox", start(gate, token).body["sessionId"]).status()["session"]
    assert (session["user"], session["initiator"]["inPerson"]) == (org.owner.user, True)

    holder = api.Client(token["Authorization"].split()[1])
    claims = orgs.claims(holder.token)
    assert claims["exp"] - claims["iat"] == 600
    holder.get("/auth/me").refused(401)
    holder.post(f"/projects/{org.name}/agents/agent/token").refused(401)
    other = Gate.of_new_agent(org.project, {"auth": [{"cloister": ENTRY}]})
    start(gate, gate_token(org.owner, org.project.name)).refused(401)
    assert other.client.post("/gate/v1/question", ask="holder", token=holder.token, **ENTRY).json()["status"] == 401
    # A gate of the first release knows only logins.
    assert other.client.post("/gate/v1/question", ask="holder", token=org.owner.token, **ENTRY).body["inPerson"]

    org.owner.post(f"/projects/{org.name}/agents/absent/token").refused(404)
    org.owner.post("/projects/default/agents/absent/token").refused(403)


def test_a_gate_token_and_its_stream_end_with_their_holders_rights(org, gate):
    member = api.member(org.home)
    token = gate_token(member, org.name)
    connection = gate.connect()
    connection.request("GET", f"{ROUTE}/{start(gate, token).body['sessionId']}/stream", headers=token)
    stream = connection.getresponse()
    assert json.loads(stream.readline())["type"] == "session.started"

    Resource(org.name, "accesspolicy", member.user.partition("@")[0]).delete()

    with suppress(http.client.IncompleteRead):
        stream.read()
    connection.close()
    eventually(lambda: gate.get("/", token).status == 401, "the token to end")


def question(gate, kind, token, **fields):
    token = token["Authorization"].split()[1]
    return gate.client.post(QUESTION, ask=kind, token=token, caller={"token": token}, message="hi", **fields).json()


def test_a_gate_token_gives_no_session_on_other_terms_than_it_was_issued_on(new_namespace):
    namespace = new_namespace()
    gate, alice = Gate.of_new_agent(namespace, {"auth": [{"cloister": ENTRY}]}), api.member(namespace)
    agent = Resource(namespace.name, "agent", "agent")

    def token_after(**spec):
        agent.patch(spec=spec)
        generation = agent.get()["metadata"]["generation"]
        eventually(lambda: agent.status()["observedGeneration"] == generation, "the operator to see the change")
        return gate_token(alice, namespace.name)

    def is_stale(answer):
        return answer["code"] == "gate_token_required" and "get a new token" in answer["error"]

    for_runtime = token_after(runtime={"image": "registry.example.com/app"})
    plain = token_after(runtime=None)
    session = question(gate, "start", plain)
    assert Resource(namespace.name, "sandbox", session).status()["session"]["user"] == alice.user
    assert is_stale(question(gate, "start", for_runtime))
    assert is_stale(question(gate, "resume", for_runtime, session=session))

    wide = token_after(permissions=["jobs:read"])
    assert is_stale(question(gate, "start", plain))
    token_after(permissions=None, command=["tac"])
    assert question(gate, "start", wide).startswith("agent-")

    agent.delete()
    for pod in namespace.items("pods"):
        namespace.kubectl("delete", "pod", pod["metadata"]["name"], "--force", check=False)
    gate = Gate.of_new_agent(namespace, {"auth": [{"cloister": ENTRY}]})
    assert is_stale(question(gate, "start", plain))


def test_a_relayed_call_may_continue_until_its_caller_is_removed(namespace):
    gate, member = Gate.of_new_agent(namespace, {"auth": [{"cloister": ENTRY}]}), api.member(namespace)
    token = gate_token(member, namespace.name)
    assert question(gate, "mayContinue", token) is True
    Resource(namespace.name, "accesspolicy", member.user.partition("@")[0]).delete()
    eventually(lambda: question(gate, "mayContinue", token) is False, "the call to end")


def test_one_caller_cannot_take_all_of_an_agents_streams(org, gate):
    greedy, other = (gate_token(holder, org.name) for holder in (api.member(org.home), org.owner))
    with ExitStack() as stack:

        def statuses(token):
            session = start(gate, token).body["sessionId"]
            while True:
                connection = stack.enter_context(closing(gate.connect()))
                connection.request("GET", f"{ROUTE}/{session}/stream", headers=token)
                yield connection.getresponse().status

        assert list(islice(statuses(greedy), 257)) == [200] * 256 + [429]
        assert next(statuses(other)) == 200


def test_a_services_own_token_counts_unless_the_agent_requires_a_gate_token(org, gate):
    path = org.service_principal("threads:write")
    service = orgs.bearer(org.owner.post(f"{path}/tokens"))
    assert start(gate, bearer(service.token)).ok

    agent = Resource(org.name, "agent", "agent")
    agent.patch(spec={"ingress": {"auth": [{"cloister": ENTRY | {"requireGateToken": True}}]}})
    gate.wait_for_generation(agent.get()["metadata"]["generation"])

    assert "cloister auth token --agent" in start(gate, bearer(service.token)).refused(401)
    token = gate_token(service, org.name)
    assert start(gate, token).ok
    assert org.owner.delete(path).ok
    start(gate, token).refused(401)
