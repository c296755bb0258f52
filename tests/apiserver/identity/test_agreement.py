"""Under random policies, every way of asking gives the answer that the API then enforces."""

import random
from functools import partial
from itertools import compress, product

import pytest

from harness import api
from harness.waiting import eventually

ABOUT_ANOTHER = ("/access/memberships?principal_id=another", {"orgs:admin", "projects:admin"})
# Requests that change nothing, each with the permissions of which it takes one.
GUARDED = {
    "org_id": [("/members", {"orgs:members:read"}), ("/service-principals", {"orgs:members:read"}), ABOUT_ANOTHER],
    "project_id": [("/members", {"projects:read"}), ABOUT_ANOTHER],
}
UNSCOPED = ["orgs:members:read", "orgs:admin", "projects:read", "projects:admin"]
RESOURCES = {"orgfs:read": ["/a/x", "/b/x", "/a/../b"], "envdb:write": ["app.log", "app.user", "web.log"]}
QUESTIONS = [{"permission": permission} for permission in UNSCOPED] + [
    {"permission": permission, "resource": resource} for permission, named in RESOURCES.items() for resource in named
]


@pytest.fixture(scope="module")
def users(org):
    """They have a key and no base role, so that the random policy alone decides."""
    keys = {api.new_email(): api.SshKey.generate() for _ in range(3)}
    org.home.access_policy("keys", members=[{"user": user, "sshKeys": [key.public]} for user, key in keys.items()])
    return [eventually(partial(api.login, user, key)) for user, key in keys.items()]


def random_file(dice, users, project):
    people = [{"type": "user", "id": user.user} for user in users]
    roles = {name: {"scope": "org", "permissions": dice.sample([*UNSCOPED, *RESOURCES], 3)} for name in "abcd"}
    bindings = [
        {
            "subject": dice.choice([*people, {"type": "group", "id": "team"}]),
            "roles": [role],
            "project_id": dice.choice([None, None, project]),
            "scope": {
                "orgfs": {"allow_prefixes": [dice.choice(["/", "/a/", "/*/x"])]},
                "envdb": {"schemas": [dice.choice(["app", "*"])], "tables": dice.choice([[], ["log"]])},
            },
        }
        for role in roles
    ]
    groups = {"team": {"members": dice.sample(people, 2)}}
    return {"version": 2, "access": {"groups": groups, "roles": roles, "bindings": bindings}}


@pytest.mark.parametrize("seed", range(4))
def test_can_explain_check_whoami_and_enforcement_agree(org, root, users, seed):
    file = random_file(random.Random(seed), users, org.project.name)
    assert root.post(f"{org.path}/access/sync", file=file, prune=True).body["applied"]
    enforced = set()
    places = [(org.path, "org_id", org.name), (org.project_path, "project_id", org.project.name)]

    for user, (path, field, name) in product(users, places):
        answers = [found["allowed"] for found in user.post("/access/check", checks=QUESTIONS, **{field: name}).data]
        told_root = root.post("/access/check", checks=QUESTIONS, principal_id=user.user, **{field: name}).data
        assert [found["allowed"] for found in told_root] == answers
        for question, allowed in zip(QUESTIONS, answers, strict=True):
            assert user.get(f"{path}/access/can", **question).body["allowed"] == allowed
            assert (user.get(f"{path}/access/explain", **question).body["result"] == "ALLOWED") == allowed
        held = set(compress(UNSCOPED, answers))
        assert set(user.get("/auth/me", **{field: name}).body["permissions"]) - RESOURCES.keys() == held
        for target, takes in GUARDED[field]:
            assert user.send("GET", path + target).status == (200 if held & takes else 403), target
            enforced.add(bool(held & takes))

    assert enforced == {True, False}
