"""Audit mode, `cloister egress suggest` and `cloister egress explain`."""

import pytest
import yaml

from broker.requests import TOKEN, audit_record, audit_records, fetch
from harness import hosts
from harness.commands import run
from harness.waiting import eventually

RUN = f"""
    for n in $(seq 12); do curl -fsS https://api.example.com/repos/acme/$n/readme?page=$n; done
    curl -fsS -d x https://upload.example.com/files
    curl -fsS http://mirror.example.com/index
    proxy=${{CLOISTER_PROXY#http://}}
    echo hello | nc -N -X connect -x $proxy db.example.com {hosts.ECHO_PORT} | grep hello
"""


def cloister(namespace, *args):
    return run("cloister", "-n", namespace.name, "egress", *args, check=False)


@pytest.mark.parametrize("stage", ["Sidecar", pytest.param("Pod", marks=pytest.mark.full)], indirect=True)
def test_the_rules_suggested_after_an_audit_run_allow_that_run(stage):
    namespace = stage.namespace
    namespace.agent("learner", egress={"mode": "Audit"})
    audited = namespace.sandbox("audited", "learner", command=["sh", "-ec", RUN])
    audited.wait_for_phase("Succeeded")
    audit_record(audited, protocol="tcp")
    assert {record["decision"] for record in audit_records(audited)} == {"wouldRefuse"}

    suggestion = yaml.safe_load(cloister(namespace, "suggest", "audited").stdout)

    assert suggestion["allow"] == [
        {"host": "api.example.com", "methods": ["GET"], "paths": ["/repos/acme/**"], "websocket": False},
        {"host": "db.example.com", "ports": [hosts.ECHO_PORT]},
        {"host": "mirror.example.com", "ports": [80], "methods": ["GET"], "paths": ["/index"], "websocket": False},
        {"host": "upload.example.com", "methods": ["POST"], "paths": ["/files"]},
    ]
    namespace.agent("taught", egress=suggestion)
    namespace.agent("untaught")
    taught, untaught = (namespace.sandbox(name, name, command=["sh", "-ec", RUN]) for name in ("taught", "untaught"))
    taught.wait_for_phase("Succeeded")
    untaught.wait_for_phase("Failed")


def test_audit_mode_keeps_denials_guardrails_and_private_addresses_closed(sidecar_stage):
    sidecar_stage.namespace.access_policy("guard", egress={"deny": [{"host": "guarded.example.com"}]})
    sandbox = sidecar_stage.start(name="auditing", mode="Audit", deny=[{"host": "denied.example.com"}])

    statuses = {
        host: fetch(sandbox, f"https://{host}.example.com/").status for host in ("any", "denied", "guarded", "private")
    }

    assert statuses == {"any": 200, "denied": 403, "guarded": 403, "private": 403}


def test_explain_says_what_the_broker_then_does(sidecar_stage, marker):
    namespace = sidecar_stage.namespace
    sidecar_stage.bind_token({"hosts": ["api.example.com"], "paths": ["/private/**"], "bearer": {}})
    namespace.access_policy("no-admin", egress={"deny": [{"host": "api.example.com", "paths": ["/admin"]}]})
    sandbox = sidecar_stage.start(
        {"host": "a.example.com"}, {"host": "api.example.com", "methods": ["GET"]}, keys=("TOKEN",)
    )
    eventually(lambda: fetch(sandbox, "https://api.example.com/admin").status == 403, "the guardrail")

    for method, path, status, words in [
        (
            "GET",
            "/private/a",
            0,
            ["Allowed by Agent/agent allow[1]", "TOKEN, from SecretBinding/token, in the header authorization."],
        ),
        ("GET", "/public", 0, ["Credential: none."]),
        ("PUT", "/private/a", 1, ["no rule in spec.egress.allow of Agent/agent", "methods: [PUT]"]),
        ("GET", "/admin", 1, [f"AccessPolicy/{namespace.name}/no-admin deny[0]"]),
    ]:
        url = f"https://api.example.com{path}?{marker}"
        answer = cloister(namespace, "explain", "agent", method, url)
        assert answer.status == status
        assert all(word in answer.stdout for word in words), answer.stdout
        assert TOKEN not in answer.stdout
        assert fetch(sandbox, url, "-X", method).status == (403 if status else 200)
    assert [bool(arrival["headers"].get("authorization")) for arrival in hosts.arrivals(marker)] == [True, False]


def test_presets_open_their_services_and_carry_their_credentials(namespace):
    """Asked of the command line, since no test may reach the real hosts."""
    urls = {
        "github": "https://api.github.com/user",
        "npm": "https://registry.npmjs.org/@scope%2fname",
        "pypi": "https://files.pythonhosted.org/packages/a.whl",
        "crates": "https://index.crates.io/config.json",
        "go": "https://proxy.golang.org/example.com/m/@v/list",
        "debian": "http://deb.debian.org/debian/dists/stable/InRelease",
        "anthropic": "https://api.anthropic.com/v1/models",
        "openai": "https://api.openai.com/v1/models",
        "gemini": "https://generativelanguage.googleapis.com/v1beta/models",
    }
    headers = {
        "github": "authorization",
        "npm": "authorization",
        "anthropic": "x-api-key",
        "openai": "authorization",
        "gemini": "x-goog-api-key",
    }
    namespace.secret("keys", token="unused")
    for preset in headers:
        source = {"secretKeyRef": {"name": "keys", "key": "token"}}
        namespace.secret_binding(preset, key=preset.upper(), source=source, preset=preset).wait_for("Ready")
    namespace.agent(
        "all", secrets=[preset.upper() for preset in headers], egress={"allow": [{"preset": preset} for preset in urls]}
    )
    namespace.agent("none")

    for position, (preset, url) in enumerate(urls.items()):
        answer = cloister(namespace, "explain", "all", "GET", url).stdout
        assert f"Allowed by Agent/all allow[{position}]" in answer
        assert (
            f"SecretBinding/{preset}, in the header {headers[preset]}." if preset in headers else "Credential: none."
        ) in answer
        assert cloister(namespace, "explain", "none", "GET", url).status == 1

    # Google refuses a request that has the key in both headers.
    openai_style = "https://generativelanguage.googleapis.com/v1beta/openai/chat/completions"
    answer = cloister(namespace, "explain", "all", "POST", openai_style).stdout
    assert "SecretBinding/gemini, in the header authorization." in answer
    assert "x-goog-api-key" not in answer


@pytest.mark.parametrize(
    ("args", "remedy"),
    [
        (["explain", "missing", "GET", "https://a.example.com/"], "Agent/missing does not exist"),
        (["explain", "missing", "GET", "a.example.com"], "write a whole URL"),
        (["suggest", "missing"], "get sandboxes"),
        (["suggest", "missing", "--context", "nowhere"], "nowhere"),
    ],
)
def test_an_error_exits_with_2_and_says_what_to_do(namespace, args, remedy):
    result = cloister(namespace, *args)

    assert (result.status, result.stdout) == (2, "")
    assert remedy in result.stderr
