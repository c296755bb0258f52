"""One of everything, made through the installed release. Each step ends when what it made is seen to work."""

import json
import os
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from calls.boxes import Box
from credentials.parts import bearer_to, served, token_sent
from credentials.provider import Browser, Provider
from gate.client import JWT_SECRET, Client, signed
from gate.deployed import Deployed, deploy, expose
from harness import api, volumes
from harness.commands import Result, run
from harness.namespaces import PLACEMENT_LABELS, Namespace, allowing
from harness.orgs import Org, bearer, can, claims
from harness.pods import Sandbox
from harness.resources import Json
from harness.waiting import eventually
from lifecycle.pools import full_pool

# Each key of the Agent, with the host that gets it.
HOSTS = {key: f"{key.lower()}.example.com" for key in ("PLAIN", "SEALED", "IDENTITY", "CONNECTED")}
SEALED_VALUE = "sealed-by-the-release"
SESSIONS = "/eve/v1/session"
JSON = {"Content-Type": "application/json"}
HOOK_SECRET = "the secret of the webhook"
COUNT_RUNS = ["sh", "-c", "echo run >>runs; echo started; sleep inf"]


def sent(sandbox: Sandbox, key: str) -> str | None:
    return token_sent(sandbox, key, HOSTS[key])


@dataclass
class People:
    """What the API stores for an org."""

    member: api.Client
    service: api.Client
    revoked: api.Client
    system_admin: api.Client
    invite_code: str
    access_request: str
    requester: tuple[str, api.SshKey]
    spent_login: Json


def enrol_people(org: Org) -> People:
    member, owner = org.join(), org.owner
    group = f"{org.path}/access/groups"
    assert owner.post(group, slug="team", name="Team").body
    assert owner.post(f"{group}/team/members", principal_type="user", principal_id=member.user).body
    assert org.bind(owner, org.new_role(owner, "secrets:admin"), "team", "group").body
    eventually(lambda: can(member, org.path, "secrets:admin"), "the group's role to count")

    principal = org.service_principal("orgs:members:read")
    service, revoked = (bearer(owner.post(f"{principal}/tokens")) for _ in range(2))
    assert revoked.get("/auth/me").body
    assert owner.delete(f"{principal}/tokens/{claims(revoked.token)['jti']}").body

    admin_key = api.SshKey.generate()
    recovery = {"email": api.new_email("root"), "public_key": admin_key.public}
    system_admin = bearer(api.cluster_admin(org.home).post("/auth/bootstrap/recover", **recovery))

    email, key = api.new_email(), api.SshKey.generate()
    request = api.ANONYMOUS.post("/auth/request-access", org=org.name, email=email, public_key=key.public).body

    assert member.key
    challenge = api.ANONYMOUS.post("/auth/challenge", email=member.user).body
    login = {"challenge_id": challenge["challenge_id"], "signature": member.key.sign(challenge["nonce"])}
    assert api.ANONYMOUS.post("/auth/verify", **login).body

    invite = owner.post("/auth/invites", org_id=org.name).body
    return People(member, service, revoked, system_admin, invite["invite_code"], request["id"], (email, key), login)


def store_credentials(org: Org, provider: Provider) -> None:
    """Those of the whole org. Each project has its own PLAIN."""
    sealed = {"key": "SEALED", "value": SEALED_VALUE, "inject": bearer_to(HOSTS["SEALED"])}
    assert org.owner.post(f"{org.path}/secrets", **sealed).body
    org.home.secret("client", secret=provider.secret)
    sources = {
        "IDENTITY": {"identity": {"audience": f"https://{HOSTS['IDENTITY']}"}},
        "CONNECTED": provider.source("AuthorizationCode", userClaim="sub"),
    }
    for key, source in sources.items():
        inject = bearer_to(HOSTS[key], *([provider.host] if key == "CONNECTED" else []))
        org.home.secret_binding(key.lower(), key=key, scope="Org", source=source, inject=inject)


@dataclass
class Project:
    """The sandboxes of one placement. All but `pooled` are of the Agent `plain`."""

    namespace: Namespace
    running: Sandbox
    finished: Sandbox
    suspended: Sandbox
    # It has claimed a pod of the warm pool of the Agent `agent`.
    pooled: Sandbox


def start_project(org: Org, placement: str) -> Project:
    namespace = org.new_namespace({"cloister.dev/org": org.name} | PLACEMENT_LABELS[placement])
    namespace.secret("plain", token="before")
    namespace.bearer_binding("plain", key="PLAIN", host=HOSTS["PLAIN"])
    spec: Json = {"secrets": list(HOSTS), "egress": allowing("*.example.com")}
    namespace.agent("plain", workspace=volumes.for_workspace(namespace, 4), **spec)
    namespace.agent(warmPool={"size": 1}, **spec)

    user = org.owner.user
    running = namespace.sandbox("running", "plain", user=user, command=COUNT_RUNS)
    suspended = namespace.sandbox("suspended", "plain", user=user, command=COUNT_RUNS)
    finished = namespace.sandbox("finished", "plain", user=user, command=["sh", "-c", "exit 3"])
    for sandbox in (running, suspended):
        sandbox.wait_for("Ready", timeout=180)
        sandbox.wait_for_log("started")
    suspended.patch(spec={"suspend": True})
    [warm] = full_pool(namespace, 1, timeout=180)
    pooled = namespace.ready_sandbox("pooled", user=user)
    assert pooled.pod().name == warm

    suspended.wait_for_phase("Suspended")
    finished.wait_for_phase("Failed")
    full_pool(namespace, 1, without=[warm], timeout=180)
    assert running.status()["broker"] == placement
    assert [sent(running, key) for key in ("PLAIN", "SEALED")] == ["before", SEALED_VALUE]
    return Project(namespace, running, finished, suspended, pooled)


def connect(sandbox: Sandbox, user: str) -> None:
    browser = Browser()
    assert browser.visit(browser.reach_callback(served(sandbox, "CONNECTED")["signInUrl"], user)).status == 200
    eventually(lambda: "signInUrl" not in served(sandbox, "CONNECTED"), "the connection to count")


def deliver(gate: Client, update: int) -> api.Response:
    return gate.post("/eve/v1/telegram", {"update_id": update}, {"X-Telegram-Bot-Api-Secret-Token": HOOK_SECRET})


@dataclass
class Served:
    """A gate, and a session that `signed()` has started at it."""

    deployed: Deployed
    session: str

    def wait_for_gate_of(self, image: str) -> None:
        def images() -> set[str]:
            return {pod["spec"]["containers"][0]["image"] for pod in self.deployed.pods("gate")}

        eventually(lambda: images() == {image}, f"the gate to run only {image}", timeout=180)
        self.deployed.settle()


def start_gate(namespace: Namespace, has_runtime: bool) -> Served:
    expose(namespace, "JWT", JWT_SECRET)
    ingress: Json = {"auth": [{"jwtHmac": {"secret": "JWT", "issuer": "acme", "audiences": ["agent"]}}]}
    if has_runtime:
        expose(namespace, "HOOK", HOOK_SECRET)
        deployed = deploy(namespace, ingress | {"channels": [{"telegram": {"secret": "HOOK"}}]})
        eventually(lambda: deliver(deployed.client, 1).ok, "the runtime to be reachable")
    else:
        deployed = deploy(namespace, ingress, None, command=["sh"])
    started = deployed.client.post(SESSIONS, {"message": "echo kept >note; echo first"}, JSON | signed())
    served = Served(deployed, f"{SESSIONS}/{started.headers['x-eve-session-id']}")
    assert has_runtime or replies(served, 1) == ["first\n"]
    return served


def replies(served: Served, turns: int) -> list[str]:
    """The messages of a session's first turns. It waits for them."""
    found: list[str] = []
    with closing(served.deployed.client.connect()) as connection:
        connection.request("GET", f"{served.session}/stream", headers=signed())
        response = connection.getresponse()
        assert response.status == 200, response.read()
        for event in map(json.loads, response):
            if event["type"] == "message.completed":
                found.append(event["data"]["message"])
            if event["type"] == "session.waiting" and len(found) >= turns:
                break
    return found


@dataclass
class Laptop:
    """A home with a login, and no kubeconfig."""

    home: Path

    def run(self, program: Path, *args: str | Path) -> Result:
        return run("env", "-i", f"PATH={os.environ['PATH']}", f"HOME={self.home}", program, *args)

    def log_in(self, program: Path, user: api.Client, url: str) -> None:
        assert user.key
        ca = self.home / "ca.crt"
        ca.write_text(api.ca_certificate())
        self.run(
            program, "auth", "login", "--email", user.user, "--ssh-key", user.key.path, "--url", url, "--ca-file", ca
        )


@dataclass
class World:
    org: Org
    people: People
    provider: Provider
    projects: dict[str, Project]
    sessions: Served
    runtime: Served

    def box(self, sandbox: Sandbox) -> Box:
        """As the org's owner sees it, with a token from the release."""
        return Box(self.org.owner, Namespace(sandbox.namespace), sandbox.name)


def create(new_namespace: Callable[..., Namespace]) -> World:
    provider, org = Provider.start(new_namespace()), Org(new_namespace)
    store_credentials(org, provider)
    projects = {placement: start_project(org, placement) for placement in PLACEMENT_LABELS}
    connect(projects["Sidecar"].running, org.owner.user)
    sessions, runtime = (start_gate(new_namespace(), has_runtime) for has_runtime in (False, True))
    # These come last, since a spent challenge is refused as expired after five minutes anyway.
    return World(org, enrol_people(org), provider, projects, sessions, runtime)
