"""What the command does that shows only in a pod: at an upstream, in a sandbox and in a database."""

import json
import shutil
import ssl
import urllib.request

from cli.machines import FILES
from clients import servers
from harness import hosts
from harness.commands import run
from harness.namespaces import allowing
from harness.waiting import eventually

VALUE = "real-sesame-of-the-test-hosts"


def test_a_piped_value_reaches_its_host_and_its_use_is_listed(admin, project, marker):
    def secrets(*args, **options):
        return admin.run("secrets", *args, "--project", project.name, **options)

    project.agent(secrets=["API_TOKEN"], egress=allowing("api.example.com"))
    eventually(lambda: "secrets set API_TOKEN" in secrets("validate").stdout, "the missing key to be reported")
    secrets("validate", "--strict", status=1)

    secrets("set", "API_TOKEN", "--host", "api.example.com", "--header", "x-api-key", stdin=f"{VALUE}\n".encode())
    eventually(lambda: secrets("validate", "--strict"), "the key to resolve")
    project.ready_sandbox().curl(f"https://api.example.com/{marker}")

    assert hosts.received_header(marker, "x-api-key") == [VALUE]
    shown = secrets("show", "API_TOKEN").stdout + secrets("list").stdout
    assert ("real" in shown, "sesame" in shown, shown.count("api.example.com")) == (True, False, 2)
    eventually(lambda: "api.example.com" in secrets("usage", "API_TOKEN").stdout, "the use to be recorded")
    explain = ["egress", "explain", "agent", "GET", "https://api.example.com/", "-n", project.name]
    assert [(found["key"], found["header"]) for found in admin.json(*explain)["credentials"]] == [
        ("API_TOKEN", "x-api-key")
    ]
    suggested = admin.json("egress", "suggest", "sandbox", "-n", project.name)
    rule = {"host": "api.example.com", "methods": ["GET"], "paths": [f"/{marker}"], "websocket": False}
    assert suggested == {"allow": [rule]}


def test_in_a_sandbox_it_needs_no_setting_and_sees_only_the_placeholder(placed_namespace):
    placed_namespace.agent(permissions=["jobs:read"])
    sandbox = placed_namespace.ready_sandbox()
    copy = 'kubectl -n "$1" exec -i "$2" -c runner -- sh -c "cat >cloister; chmod +x cloister" <"$3"'
    run("sh", "-c", copy, "copy", sandbox.namespace, sandbox.pod().name, shutil.which("cloister"))

    assert sandbox.sh("./cloister auth whoami -o json").json()["type"] == "job"
    assert [sandbox.sh(f"./cloister access can jobs:{verb}", check=False).status for verb in ("read", "admin")] == [
        0,
        1,
    ]
    assert sandbox.sh("./cloister auth token").stdout == "cloister-placeholder-CLOISTER_TOKEN\n"


def test_the_rls_helpers_filter_rows_by_the_answer_of_the_check_route(admin, namespace, api_url, api_ca):
    eventually(lambda: admin.run("access", "sync", "--file", FILES / "data-team.yaml", "--org", namespace.name))
    database = servers.start(namespace, "postgres", ["serve-postgres", "sesame"], "ready to accept connections")
    helpers = admin.run("db", "rls", "init", "--with-groups", "--out", "-").stdout
    token = admin.run("auth", "token").stdout.strip()

    def sql(script):
        server = "host=127.0.0.1 user=agent password=sesame dbname=postgres"
        return database.exec("psql", "-qAt", "-v", "ON_ERROR_STOP=1", server, stdin=script).stdout.splitlines()

    def as_user(user, spell=json.dumps):
        body = json.dumps({"org_id": namespace.name, "principal_id": user}).encode()
        headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        tls = urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=api_ca))
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), tls)
        answer = json.load(opener.open(urllib.request.Request(f"{api_url}/access/check", body, headers)))
        settings = f"SET LOCAL app.user_id = '{answer['principal_id']}'; "
        return f"BEGIN; {settings} SET LOCAL app.group_ids = '{spell(answer['group_ids'])}'; {notes} COMMIT;"

    notes = "SELECT '[' || coalesce(string_agg(body, ' ' ORDER BY body), '') || ']' FROM notes;"
    sql(f"""{helpers}{helpers}
        CREATE TABLE notes (body text, owner_id text, group_id text);
        INSERT INTO notes VALUES ('blank', '', ''), ('null', NULL, NULL), ('own', 'user_abc', NULL),
          ('eng', NULL, 'eng-team'), ('data', NULL, 'data-team'), ('part', 'user', 'team');
        CREATE POLICY own ON notes USING (owner_id = app.current_user_id());
        CREATE POLICY by_array ON notes USING (body <> 'data' AND group_id = ANY (app.current_group_ids()));
        CREATE POLICY by_function ON notes USING (body <> 'eng' AND app.has_group(group_id));
        CREATE ROLE application; GRANT SELECT ON notes TO application;""")
    assert sql(f"SET ROLE application; {notes}") == ["[blank data eng null own part]"]

    askers = [notes, as_user("user_abc"), as_user("user_def", ",".join), as_user("stranger"), notes]
    seen = sql(f"ALTER TABLE notes ENABLE ROW LEVEL SECURITY; SET ROLE application; {' '.join(askers)}")

    assert seen == ["[]", "[eng own]", "[data]", "[]", "[]"]
