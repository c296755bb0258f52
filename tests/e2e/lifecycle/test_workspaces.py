"""Files from ConfigMaps, and the org's volumes as each user's prefixes show them."""

import pytest

from harness import images, volumes
from harness.namespaces import RESTRICTED
from harness.waiting import eventually

ALICE, BOB = "alice@example.com", "bob@example.com"
PERMISSIONS = ["orgfs:read", "orgfs:write", "orgdocs:read"]


def grant(home, user, **scope):
    name = user.partition("@")[0]
    roles = [{"name": name, "scope": "org", "permissions": PERMISSIONS}]
    bindings = [{"subject": {"type": "user", "id": user}, "roles": [name], "scope": scope}]
    home.access_policy(name, roles=roles, bindings=bindings).wait_for("Ready")


@pytest.fixture(scope="module")
def org(new_module_namespace):
    home = new_module_namespace()
    project = new_module_namespace({"cloister.dev/org": home.name} | RESTRICTED)
    files, documents = volumes.claimed(project, "cloister-orgfs"), volumes.claimed(project, "cloister-orgdocs")
    for path in ("team/a", "reports/b", "reports/drafts/c", "payroll/d", "logs/e.txt"):
        (files / path).parent.mkdir(parents=True, exist_ok=True)
        (files / path).write_text(path)
    for path in ("guide/f", "team/g"):
        (documents / path).parent.mkdir()
        (documents / path).write_text(path)
    (files / "team/shortcut").symlink_to("../payroll")
    project.agent(image=images.BUSYBOX, workspace={"orgfs": {}, "orgdocs": {}})
    return home, project, files


def test_a_user_gets_the_folders_that_they_hold_and_loses_the_pod_with_them(org):
    home, project, files = org
    orgfs = {"allowPrefixes": ["/team/", "/reports/drafts/**"], "readOnlyPrefixes": ["/reports/", "/logs/*.txt"]}
    orgdocs = {"readOnlyPrefixes": ["/guide"]}
    grant(home, ALICE, orgfs=orgfs, orgdocs=orgdocs)
    nobody = project.sandbox("nobody", command=["test", "!", "-e", "/org"])
    alice = project.ready_sandbox("alice", user=ALICE, command=["sleep", "inf"])

    seen = sorted(alice.sh("find /org -type f").stdout.split())
    assert seen == ["/org/docs/guide/f", "/org/fs/reports/b", "/org/fs/reports/drafts/c", "/org/fs/team/a"]
    tries = "for f in fs/team fs/reports fs/reports/drafts docs/guide; do touch /org/$f/new && echo $f; done; true"
    assert alice.sh(tries).stdout.split() == ["fs/team", "fs/reports/drafts"]
    assert (files / "team/new").exists()
    assert not alice.sh("cat /org/fs/team/shortcut/d", check=False).ok
    nobody.wait_for_phase("Succeeded")

    grant(home, ALICE, orgfs={"allowPrefixes": ["/team/"], "readOnlyPrefixes": ["/reports/"]}, orgdocs=orgdocs)
    assert "/org/fs/reports/drafts" in alice.wait_for("Stalled", reason="AccessRevoked")["message"]
    eventually(lambda: not alice.pod().exists(), "her pod to go")


def test_a_granted_folder_that_is_a_link_to_another_runs_nothing(org):
    home, project, _ = org
    grant(home, BOB, orgfs={"allowPrefixes": ["/team/shortcut/"]}, orgdocs={"readOnlyPrefixes": ["/guide/"]})
    bob = project.sandbox("bob", user=BOB, command=["cat", "/org/fs/team/shortcut/d"])

    assert "symbolic link" in bob.wait_for("Stalled", reason="Failed")["message"]
    assert "payroll/d" not in bob.logs()

    # The same mounts, without the runner.
    spec = bob.pod().get()["spec"]
    container = spec["containers"][0]
    mounts = [mount for mount in container["volumeMounts"] if mount["name"] == "cloister-orgfs"]
    container |= {"command": ["cat", "/org/fs/team/shortcut/d"], "volumeMounts": mounts, "workingDir": "/"}
    del spec["initContainers"]
    control = project.apply({"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "control"}, "spec": spec})
    control.wait_for_phase("Succeeded")
    assert control.kubectl("logs").stdout == "payroll/d"


def test_config_maps_become_files_that_a_resume_leaves_alone(namespace):
    files = [{"configMap": "top"}, {"configMap": "nested", "path": ".tool/skills"}]
    namespace.agent(image=images.BUSYBOX, workspace=volumes.for_workspace(namespace) | {"files": files})
    for name, data in {"top": {"data": {".env": "é\r\n"}}, "nested": {"binaryData": {"raw": "AP8="}}}.items():
        namespace.apply({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": name}} | data)
    script = "od -An -tx1 .env .tool/skills/raw; echo edited >.env; rm .tool/skills/raw; echo end; exec sleep inf"
    sandbox = namespace.ready_sandbox(command=["sh", "-ec", script])
    assert sandbox.wait_for_log("end") == " c3 a9 0d 0a 00 ff\nend\n"

    sandbox.patch(spec={"suspend": True})
    sandbox.wait_for_phase("Suspended")
    sandbox.patch(spec={"suspend": False})
    sandbox.wait_for("Ready", reason="Running")

    assert eventually(lambda: sandbox.sh("test -f .tool/skills/raw; cat .env").stdout) == "edited\n"
