"""Somebody leaves while a command of theirs runs unattended, and a call of theirs is open."""

import pytest

from harness import api, hosts
from harness.namespaces import allowing
from harness.orgs import Org
from harness.pods import Sandbox
from harness.waiting import consistently, eventually

KEYS = {"SHARED": "x-shared", "PERSONAL": "x-personal"}


def loop(marker):
    return ["sh", "-c", f"while :; do curl -s -m 5 -o /dev/null https://api.example.com/{marker}; sleep 0.2; done"]


@pytest.mark.parametrize("way", ["command", "kubectl"])
def test_nothing_of_theirs_reaches_a_host_any_more(new_namespace, new_remote, marker, way):
    org = Org(new_namespace)
    person = org.join("admin") if way == "command" else api.member(org.home, "admin")
    owner, dana = (new_remote(CLOISTER_TOKEN=client.token) for client in (org.owner, person))
    in_org, in_project = ["--org", org.name], ["--project", org.project.name]
    for who, key, scope in ((owner, "SHARED", []), (dana, "PERSONAL", ["--user", "me"])):
        destination = ["--host", "api.example.com", "--header", KEYS[key]]
        who.run("secrets", "set", key, *in_org, *scope, *destination, stdin=f"value-of-{key}".encode())
    org.project.agent(secrets=list(KEYS), egress=allowing("api.example.com"))
    bot = new_remote(CLOISTER_TOKEN=dana.run("auth", "mint", "--email", api.new_email("bot"), *in_org).stdout)
    markers = [f"{marker}-detached", f"{marker}-open"]

    eventually(lambda: dana.run("run", "agent", *in_project, "--name", "loop", "-d", "--", *loop(markers[0])))
    with dana.start("exec", "loop", *in_project, "--", *loop(markers[1])) as call:
        try:
            eventually(lambda: all(map(hosts.arrivals, markers)), "both loops to reach the host", timeout=180)
            for key, header in KEYS.items():
                assert [hosts.received_header(one, header) for one in markers] == [[f"value-of-{key}"]] * 2
            bot.run("auth", "status")

            remove = ["org", "members", "remove", person.user, *in_org, "--delete-secrets"]
            if way == "command":
                report = owner.run(*remove).stdout
                assert all(word in report for word in ("loop", "suspended", "bot-", "PERSONAL")), report
            else:
                org.home.access_policy(person.user.partition("@")[0], members=[])

            assert call.wait(timeout=60) != 0
        finally:
            call.kill()
    sandbox = Sandbox(org.project.name, "sandbox.cloister.dev", "loop")
    sandbox.wait_for("Ready", "False", "UserRemoved")
    sandbox.wait_for_phase("Suspended")
    arrived = len(hosts.arrivals(marker))
    bot.run("auth", "status", status=1)
    dana.run("auth", "status", status=1)
    consistently(lambda: len(hosts.arrivals(marker)) == arrived, "nothing more to arrive")

    if way == "kubectl":
        assert "PERSONAL" in owner.run(*remove).stdout
    assert "PERSONAL" not in owner.run("secrets", "list", *in_org, "--user", person.user).stdout
