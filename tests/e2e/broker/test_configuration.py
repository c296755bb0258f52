"""The real operator turns each field of an Agent and a SecretBinding into what the broker does.

tests/loopback/broker tries each behaviour in depth, with a configuration that the test writes.
"""

import base64

import pytest
import yaml

from broker.requests import TOKEN, audit_record, fetch, python
from harness import hosts
from harness.resources import Resource
from harness.waiting import eventually

ALLOW = [
    {"host": "slow.example.com", "rateLimit": {"requests": 3, "per": "Hour"}},
    {"host": "api.example.com", "methods": ["GET", "POST"], "paths": ["/repos/acme/**"]},
    {"host": "open.example.com"},
    {"host": "private.example.com"},
    {"host": "*.bound.example.com"},
]
DENY = [{"host": "open.example.com", "paths": ["/admin/**"]}]
SECOND, OLD = "second-real-secret", "old-real-secret"


@pytest.fixture(scope="module")
def sandbox(sidecar_stage):
    sidecar_stage.bind_token(
        {"hosts": ["shared.bound.example.com"], "bearer": {}},
        {"hosts": ["basic.bound.example.com"], "basic": {"username": "user"}},
        {"hosts": ["partly.bound.example.com"], "paths": ["/private"], "bearer": {}},
    )
    sidecar_stage.bind_token({"hosts": ["shared.bound.example.com"], "bearer": {}}, key="SECOND", value=SECOND)
    sidecar_stage.bind_token({"hosts": ["rotated.bound.example.com"], "bearer": {}}, key="ROTATED", value=OLD)
    return sidecar_stage.start(*ALLOW, deny=DENY, keys=("TOKEN", "SECOND", "ROTATED"))


def injected(sandbox, marker, url, *options):
    fetch(sandbox, f"{url}?{marker}", *options)
    return hosts.received_header(marker, "Authorization")


def test_methods_paths_and_denials_narrow_a_host(sandbox):
    url = "https://api.example.com/repos/acme/shop"

    assert fetch(sandbox, url).status == 200
    assert fetch(sandbox, url, "-X", "DELETE").status == 403
    assert fetch(sandbox, "https://api.example.com/repos/acme/../evil").status == 403
    assert "the rule Agent/agent deny[0] denies it" in fetch(sandbox, "https://open.example.com/admin").body
    assert fetch(sandbox, "https://open.example.com/administer").status == 200


def test_a_rate_limit_counts_over_its_period(sandbox):
    responses = [fetch(sandbox, "https://slow.example.com/") for _ in range(4)]

    assert [response.status for response in responses] == [200, 200, 200, 429]
    # One request comes free every 20 minutes. A period of a minute would give at most 20 seconds.
    assert 20 < int(responses[-1].headers["retry-after"][0]) <= 1200
    assert audit_record(sandbox, decision="limited")["rule"] == "Agent/agent allow[0]"


def test_each_inject_entry_has_its_own_form_and_paths(sandbox, marker):
    basic = "Basic " + base64.b64encode(f"user:{TOKEN}".encode()).decode()

    assert injected(sandbox, marker, "https://basic.bound.example.com/") == [basic]
    assert injected(sandbox, marker, "https://partly.bound.example.com/public") == []
    assert injected(sandbox, marker, "https://partly.bound.example.com/private") == [f"Bearer {TOKEN}"]


def test_the_agents_first_secret_is_injected_unless_a_placeholder_names_another(sandbox, marker):
    url, naming = "https://shared.bound.example.com/", "Authorization: Bearer cloister-placeholder-SECOND"

    assert injected(sandbox, marker, url) == [f"Bearer {TOKEN}"]
    assert injected(sandbox, marker, url, "-H", naming) == [f"Bearer {SECOND}"]


def test_a_changed_secret_reaches_the_broker_which_still_scrubs_the_old_value(sidecar_stage, sandbox, marker):
    url = "https://rotated.bound.example.com"
    assert injected(sandbox, marker, f"{url}/") == [f"Bearer {OLD}"]

    sidecar_stage.namespace.secret("rotated", token="new-real-secret")

    eventually(lambda: injected(sandbox, marker, f"{url}/") == ["Bearer new-real-secret"], "the new value")
    echo = fetch(sandbox, f"{url}/reflect?header=Stored&chunk=1000", "-H", f"Stored: {OLD}")
    assert echo.body == "cloister-placeholder-ROTATED"


@pytest.mark.parametrize(
    ("url", "options"),
    [
        ("https://new.example.com:8443/a", []),
        ("https://api.example.com/gists/1", ["-X", "PUT"]),
        ("https://private.example.com/", []),
    ],
)
def test_the_yaml_in_a_403_allows_the_request(sandbox, url, options):
    refusal = fetch(sandbox, url, *options, proxied=True)
    assert refusal.status == 403

    proposed = yaml.safe_load(refusal.body.split("\n\n")[-1])
    Resource(sandbox.namespace, "agent", "agent").patch(spec={"egress": {"allow": ALLOW + proposed}})

    eventually(lambda: fetch(sandbox, url, *options, proxied=True).status == 200, "the proposed rule to let it through")


def test_refusals_become_a_few_events(sidecar_stage):
    sandbox = sidecar_stage.start(name="noisy")

    python(
        sandbox,
        """
        for n in [0] * 20 + list(range(60)):
            connection = http.client.HTTPSConnection(f"host-{n}.example.com", context=default_context())
            connection.request("GET", "/")
            assert connection.getresponse().status == 403
    """,
    )

    def notes():
        return [event["message"] for event in sandbox.events() if event["reason"] == "EgressRefused"]

    eventually(lambda: len(notes()) >= 5, "the first events")
    audit_record(sandbox, host="host-59.example.com")
    seen = notes()
    assert "Refused host-0.example.com:443: no rule in spec.egress.allow of Agent/noisy allows it" in seen
    assert len(set(seen)) == len(seen) <= 20
