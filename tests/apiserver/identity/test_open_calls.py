"""A call that is under way ends with its caller's right, and with nothing less."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

import pytest

from apiserver import release, runner
from apiserver.calls import attached, mcp_bash, posted, sent
from harness import api
from harness.orgs import bearer, can, claims, new_name
from harness.pods import Sandbox
from harness.signing import signed_by_operator
from harness.waiting import consistently, eventually

ENDED = "the call was ended"


@pytest.fixture(scope="module")
def shared(org):
    """A sandbox that is nobody's, so that nothing but the caller's own right ends a call to it."""
    org.project.agent()
    sandbox = org.project.sandbox()
    with runner.started(sandbox) as played:
        yield sandbox, played


@pytest.fixture
def begin(shared):
    """Starts a command, and returns the caller's connection and the runner's side."""
    sandbox, played = shared
    with ExitStack() as connections:
        yield lambda client: (connections.enter_context(closing(posted(client, sandbox, ["a"]))), played.next_call())


def last_event(connection):
    return json.loads(connection.getresponse().read().splitlines()[-1])


def assert_ended(connection, call):
    eventually(lambda: not call.is_open(), "the runner to be hung up on", timeout=20)
    assert ENDED in last_event(connection)["error"]


def assert_goes_on(connection, call):
    call.finish("done")
    assert last_event(connection)["type"] == "exit"


def service_token(org):
    path = org.service_principal("jobs:write")
    service = bearer(org.owner.post(f"{path}/tokens"))
    return service, partial(org.owner.delete, f"{path}/tokens/{claims(service.token)['jti']}")


def kubernetes_user(org):
    """Returns a service account that may create Sandboxes, and the RoleBinding that says so."""
    name, group = new_name(), "rbac.authorization.k8s.io"
    client, head = api.service_account(org.project, name), {"apiVersion": f"{group}/v1", "metadata": {"name": name}}
    rule = {"apiGroups": ["cloister.dev"], "resources": ["sandboxes"], "verbs": ["create"]}
    org.project.apply(head | {"kind": "Role", "rules": [rule]})
    bound = {"roleRef": {"apiGroup": group, "kind": "Role", "name": name}}
    binding = org.project.apply(
        head | bound | {"kind": "RoleBinding", "subjects": [{"kind": "ServiceAccount", "name": name}]}
    )
    eventually(lambda: client.get(f"{org.project_path}/sandboxes").ok, "the RoleBinding to count")
    return client, binding


def test_a_removal_ends_every_kind_of_call_and_nobody_elses(org, shared, begin):
    (sandbox, played), leaver = shared, org.join()
    others, command = begin(org.owner), begin(leaver)
    socket, calls = attached(leaver, sandbox, ["a"]), [played.next_call()]
    connections = [sent(leaver, sandbox, "POST", "wait", until="finished", timeout_seconds=300)]
    for start in (
        partial(sent, leaver, sandbox, "POST", "tools/bash", command="a"),
        partial(sent, leaver, sandbox, "GET", "file?path=a"),
        partial(sent, leaver, sandbox, "PUT", "file?path=a", any="content"),
        partial(mcp_bash, leaver, sandbox, command="a"),
    ):
        connections.append(start())
        calls.append(played.next_call())

    assert org.owner.delete(f"{org.path}/members/{leaver.user}").ok

    assert_ended(*command)
    eventually(lambda: not any(call.is_open() for call in calls), "the runner to be hung up on")
    with closing(socket):
        kind, payload = next(socket.messages())
        assert (kind, ENDED in payload.decode()) == (runner.FAILURE, True)
    for connection in connections:
        with closing(connection):
            assert ENDED in connection.getresponse().read().decode()
    assert_goes_on(*others)


def test_a_call_ends_with_its_token_its_key_its_role_in_git_or_its_right_in_kubernetes(org, begin):
    service, revoke = service_token(org)
    keyholder, in_git = org.join(), api.member(org.home)
    account, binding = kubernetes_user(org)
    calls = [begin(client) for client in (service, keyholder, in_git, account)]

    assert revoke().ok
    key = {"fingerprint": keyholder.key.fingerprint, "email": keyholder.user, "org_id": org.name}
    assert org.owner.delete("/auth/identities", **key).ok
    org.home.access_policy(
        in_git.user.partition("@")[0], members=[{"user": in_git.user, "sshKeys": [in_git.key.public]}]
    )
    binding.delete()

    for call in calls:
        assert_ended(*call)


def test_one_callers_many_logins_postpone_nobodys_check(org, shared, begin):
    (sandbox, _), (account, binding), name = shared, kubernetes_user(org), new_name()
    busy = api.service_account(org.home, name)
    policy = org.home.access_policy(name, members=[{"user": busy.user, "role": "member"}])
    eventually(lambda: busy.get(f"{org.project_path}/sandboxes").ok, "the role to count")

    def wait_with_a_new_login(_):
        login = replace(busy, token=org.home.token(name, audiences=[api.AUDIENCE]))
        return sent(login, sandbox, "POST", "wait", until="finished", timeout_seconds=300)

    with ExitStack() as waits, ThreadPoolExecutor(8) as threads:
        # Reviewing each of these once takes longer than `assert_ended` waits.
        for connection in threads.map(wait_with_a_new_login, range(250)):
            waits.callback(connection.close)
        others, own = begin(account), begin(busy)

        binding.delete()
        policy.delete()

        assert_ended(*others)
        assert_ended(*own)


def test_a_typo_spares_services_minted_tokens_and_a_projects_members_but_no_revoked_token(org, begin):
    def declare(name, kind, who, role, **more):
        return org.home.access_policy(name, bindings=[{"subject": {"type": kind, "id": who}, "roles": [role]} | more])

    def with_key():
        email, key = api.new_email("bound"), api.SshKey.generate()
        org.home.access_policy(new_name(), members=[{"user": email, "sshKeys": [key.public]}])
        return eventually(lambda: api.login(email, key), "the key to count")

    minter, alice, path = with_key(), with_key(), org.service_principal("jobs:read")
    service = bearer(org.owner.post(f"{path}/tokens"))
    bound = [("service", "service_principal", path.rpartition("/")[2]), ("minter", "user", minter.user)]
    for entry in bound:
        declare(*entry, "admin").wait_for("Ready")
    declare("alice", "user", alice.user, "member", project=org.project.name).wait_for("Ready")
    theirs = org.service_principal("jobs:write")
    kept, revoked = (bearer(minter.post(f"{theirs}/tokens")) for _ in range(2))
    minted = bearer(minter.post("/auth/mint", email=api.new_email("bot"), org_id=org.name))
    spared = (service, kept, minted, alice)
    calls, doomed = [begin(client) for client in spared], begin(revoked)

    policies = [declare(*entry, "admni") for entry in bound]
    policies.append(declare("alice", "user", alice.user, "member", project=f"{org.project.name}x"))
    for client in spared:
        eventually(lambda client=client: not can(client, org.project_path, "jobs:write"), "the typo to cost the right")
    assert org.owner.delete(f"{theirs}/tokens/{claims(revoked.token)['jti']}").ok

    assert_ended(*doomed)
    consistently(lambda: all(call.is_open() for _, call in calls), "the other calls to go on")
    for call in calls:
        assert_goes_on(*call)
    for policy in policies:
        policy.delete()


def test_neither_an_expiry_nor_a_typo_nor_an_outage_ends_a_call(org, begin):
    mistyped, (account, _) = api.member(org.home), kubernetes_user(org)
    calls = [begin(mistyped), begin(account)]
    brief = replace(org.owner, token=signed_by_operator(claims(org.owner.token) | {"exp": int(time.time()) + 15}))
    calls.append(begin(brief))

    entry = {"user": mistyped.user, "role": "member", "sshKeys": ["ssh-ed25519 AAAAtypo"]}
    policy = org.home.access_policy(mistyped.user.partition("@")[0], members=[entry])
    policy.wait_for("Ready", "False")
    eventually(lambda: brief.get("/auth/me").status == 401, "the token to expire")
    with release.replicas[0].cut_off():
        consistently(lambda: all(call.is_open() for _, call in calls), "the calls to go on", duration=6)

    for call in calls:
        assert_goes_on(*call)
    policy.delete()
    release.stop()
    release.start()


def test_a_removed_persons_sandbox_takes_no_call_and_no_resume(org, shared):
    leaver, sandboxes = org.join(), f"{org.project_path}/sandboxes"
    sandbox = Sandbox(org.project.name, "sandbox", leaver.post(sandboxes, agent="agent", idle=True).body["name"])
    assert org.owner.post(f"{sandboxes}/{sandbox.name}/resume").ok

    with runner.started(sandbox) as played, closing(posted(org.owner, sandbox, ["a"])) as admins:
        played.next_call()
        assert org.owner.delete(f"{org.path}/members/{leaver.user}").ok

        assert f"{leaver.user} was removed" in last_event(admins)["error"]
    assert "was removed" in org.owner.post(f"{sandboxes}/{sandbox.name}/resume").refused(409)
    assert "was removed" in org.owner.post(f"{sandboxes}/{sandbox.name}/exec", command=["a"]).refused(409)


def test_a_token_that_is_revoked_while_its_body_arrives_is_refused(org, shared):
    body = json.dumps({"agent": "agent"}).encode()

    def status(service, meanwhile):
        with closing(service.connect()) as connection:
            headers = {"Authorization": f"Bearer {service.token}", "Expect": "100-continue"}
            connection.request("POST", f"{org.project_path}/sandboxes", None, headers | {"Content-Length": len(body)})
            # The operator asks for the body only once it has accepted the token.
            assert connection.sock.recv(4096).startswith(b"HTTP/1.1 100")
            assert meanwhile().ok
            connection.send(body)
            return connection.getresponse().status

    (kept, _), (revoked, revoke) = service_token(org), service_token(org)

    assert status(kept, partial(org.owner.get, "/auth/me")) == 200
    assert status(revoked, revoke) == 401
