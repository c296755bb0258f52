"""Which of Cloister's tokens a real gate takes, and what else they are good for."""

import http.client
import json
from contextlib import suppress

import pytest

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
