"""Webhook channels with the real operator. tests/loopback/gate tries each platform's signature and payloads."""

import base64
import hmac
import json
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlencode

import pytest

from cli.machines import Machine
from gate.client import caller
from gate.deployed import VERIFIER, deploy, expose
from gate.outside import run_node, slack_signature
from harness.waiting import eventually

SECRET = "It's a Secret to Everybody"
URL = "https://agent.example.com"
GENERIC = {"header": "X-Signature", "prefix": "v1,", "algorithm": "SHA512", "encoding": "Base64"}
GENERIC |= {"timestampHeader": "X-Time", "idPointer": "/id", "principalPointer": "/actor/name"}


@pytest.fixture(scope="module")
def deployed(new_module_namespace):
    namespace = new_module_namespace()
    expose(namespace, "HOOK", SECRET + "\n")
    key = {"secret": "HOOK"}
    channels = [
        {"slack": key},
        {"github": key | {"events": ["issues"]}},
        {"twilio": key, "allowFrom": ["twilio:+1415*"]},
        {"telegram": key},
        {"hmac": key | GENERIC, "path": "/hooks/deploy"},
        {"delegated": VERIFIER},
    ]
    deployed = deploy(namespace, {"url": URL, "channels": channels})
    eventually(lambda: telegram(deployed.client, {"update_id": 0}).ok, "the runtime to be reachable")
    return deployed


def telegram(gate, update, secret=SECRET, headers=None):
    return gate.post("/eve/v1/telegram", update, {"X-Telegram-Bot-Api-Secret-Token": secret} | (headers or {}))


def github(*bodies):
    signatures = run_node("sign.mjs", [{"secret": SECRET, "body": body} for body in bodies])
    return [{"X-Hub-Signature-256": signature, "X-GitHub-Event": "issues"} for signature in signatures]


def test_each_channel_has_the_settings_that_its_agent_declares(deployed):
    gate, now = deployed.client, int(time.time())

    event = json.dumps({"event_id": "Ev1", "team_id": "T1", "event": {"user": "U1"}})
    signed = {"X-Slack-Request-Timestamp": str(now), "X-Slack-Signature": slack_signature(SECRET, now, event)}
    assert caller(gate.post("/eve/v1/slack", event, signed))[2] == "slack:T1:U1"

    path, senders = "/eve/v1/twilio", [{"From": "+14158675309"}, {"From": "+19990000000"}]
    signatures = run_node("sign.mjs", [{"secret": SECRET, "url": URL + path, "fields": each} for each in senders])
    listed, stranger = (
        gate.post(path, urlencode(fields), {"X-Twilio-Signature": signature})
        for fields, signature in zip(senders, signatures, strict=True)
    )
    assert caller(listed)[2] == "twilio:+14158675309"
    assert "allowFrom" in stranger.refused(403)

    def generic(actor):
        body = json.dumps({"id": 1, "actor": {"name": actor}})
        signature = base64.b64encode(hmac.digest(SECRET.encode(), f"{now}.{body}".encode(), "sha512")).decode()
        return gate.post("/hooks/deploy", body, {"X-Signature": f"v1,{signature}", "X-Time": str(now)})

    assert caller(generic("ci"))[2] == "hmac:/hooks/deploy:ci"
    assert generic("another with the same id").json()["code"] == "replayed"

    verdict = {"X-Verdict": "200", "X-Answer": json.dumps({"principalId": "p"})}
    gate.post("/eve/v1/delegated", "sealed").refused(401)
    assert caller(gate.post("/eve/v1/delegated", "sealed", verdict))[2] == "p"


def test_a_delivery_is_a_replay_if_either_its_body_or_its_id_is_known(deployed):
    gate, path, body = deployed.client, "/eve/v1/github", json.dumps({"sender": {"id": 583231}})
    headers, other, unwanted = github(body, "{}", "[]")

    assert gate.post(path, "[]", unwanted | {"X-GitHub-Event": "star"}).body["ignored"]
    gate.post(path, "[]", unwanted).refused(409)
    assert caller(gate.post(path, body, headers | {"X-GitHub-Delivery": "one"}))[2] == "github:583231"
    gate.post(path, body, headers | {"X-GitHub-Delivery": "renamed"}).refused(409)
    gate.post(path, "{}", other | {"X-GitHub-Delivery": "one"}).refused(409)


def test_a_delivery_counts_once_among_rivals_and_after_a_restart_but_not_if_it_failed(deployed):
    gate, update = deployed.client, {"update_id": 3}
    for status in (500, 429, 408):
        assert telegram(gate, update, headers={"X-Status": str(status)}).status == status
    with ThreadPoolExecutor(6) as pool:
        codes = sorted(pool.map(lambda _: telegram(gate, update).json().get("code", "delivered"), range(6)))
    assert codes[0] == "delivered"
    assert set(codes[1:]) <= {"in_progress", "replayed"}
    deployed.restart_gate()
    assert telegram(gate, update).json()["code"] == "replayed"


@pytest.mark.parametrize("room", [1, 2], ids=["for one of its names", "for its names but not its turn"])
def test_a_delivery_that_could_not_be_stored_leaves_nothing_and_can_be_sent_again(namespace, room):
    expose(namespace, "HOOK", SECRET)
    gate = deploy(namespace, {"channels": [{"github": {"secret": "HOOK"}}]}, None, command=["true"]).client
    spec = {"hard": {"secrets": str(len(namespace.items("secrets")) + room)}}
    quota = namespace.apply({"apiVersion": "v1", "kind": "ResourceQuota", "metadata": {"name": "few"}, "spec": spec})
    eventually(lambda: quota.status().get("used"), "the quota to be counted")
    body = json.dumps({"sender": {"id": 583231, "login": "octocat"}})
    headers = github(body)[0] | {"X-GitHub-Delivery": "one"}

    gate.post("/eve/v1/github", body, headers).refused(503)

    assert namespace.items("sandboxes") == []
    quota.delete()
    eventually(lambda: gate.post("/eve/v1/github", body, headers).body["sessionId"], "the delivery to start a session")


def test_secrets_that_were_set_with_the_cli_serve_a_gate(namespace, tmp_path):
    laptop, keys = Machine(tmp_path, {}), ["--keys", "GITHUB_WEBHOOK_SECRET"]
    laptop.use_kubeconfig(namespace.name)
    laptop.run("secrets", "ensure", *keys)
    generated = laptop.json("secrets", "export", *keys)["data"][0]["value"]
    laptop.run("secrets", "set", "HOOK", SECRET, "--expose-to", "Runtime")
    ingress = {"channels": [{"github": {"secret": "GITHUB_WEBHOOK_SECRET"}}, {"telegram": {"secret": "HOOK"}}]}
    unmet = namespace.agent(ingress=ingress, command=["true"]).wait_for("Ready", "False", "NotExposed")
    assert unmet["message"].endswith(f"secrets set HOOK --project {namespace.name} --expose-to Runtime,Gate")

    laptop.run("secrets", "set", "HOOK", SECRET, "--expose-to", "Runtime,Gate")

    gate = deploy(namespace, ingress, None, command=["true"]).client
    eventually(lambda: telegram(gate, {"update_id": 1}).ok, "the gate to have the secret")
    [signature] = run_node("sign.mjs", [{"secret": generated, "body": "{}"}])
    assert gate.post("/eve/v1/github", "{}", {"X-Hub-Signature-256": signature, "X-GitHub-Event": "ping"}).ok
    gate.post("/eve/v1/github", "{}", github("{}")[0]).refused(401)


def test_a_signing_secret_rotates_with_no_restart_and_is_in_no_spec_or_log(deployed):
    gate, namespace, pod = deployed.client, deployed.namespace, deployed.container("gate")
    namespace.secret("hook", value="the next secret")
    eventually(lambda: telegram(gate, {"update_id": 4}, "the next secret").ok, "the new secret to count")
    telegram(gate, {"update_id": 5}).refused(401)
    assert deployed.container("gate") == pod
    shown = namespace.kubectl("get", "agents,deployments,pods,events", "--output=yaml").stdout + pod.logs()
    assert "Everybody" not in shown
    assert "the next secret" not in shown
    namespace.secret("hook", value=SECRET)
    eventually(lambda: telegram(gate, {"update_id": 6}).ok, "the first secret to count again")
