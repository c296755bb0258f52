//! A policy that has never been valid grants nothing, and says why.

use cloister_policy::access::{
    Directory,
    Place::{Org, Project},
};
use serde_json::{Value, json};

use crate::*;

fn faults(directory: &Directory, namespace: &str, name: &str) -> String {
    directory.findings(namespace, name).unwrap().faults.join("\n")
}

/// A policy with `spec` grants not even its sound parts, and has a fault that mentions `reason`.
#[track_caller]
fn assert_invalid(namespace: &str, mut spec: Value, reason: &str) {
    let roles = [
        role("jobs", "org", &["jobs:read"]),
        role("files", "org", &["orgfs:read", "orgfs:write"]),
        role("tables", "org", &["envdb:read"]),
        role("root", "org", &["system:admin"]),
    ];
    let with = |spec| {
        directory([policy("acme/roles", json!({"roles": roles})), policy(&format!("{namespace}/it"), spec)])
    };
    let witness = member("witness", "member");
    assert!(can(&with(json!({"members": [witness]})), "witness", Project("shop"), "jobs:read"));

    spec["members"] = spec["members"].as_array().into_iter().flatten().cloned().chain([witness]).collect();
    let directory = with(spec);

    assert!(faults(&directory, namespace, "it").contains(reason), "{}", faults(&directory, namespace, "it"));
    assert!(!can(&directory, "witness", Project("shop"), "jobs:read"));
    assert_eq!(faults(&directory, "acme", "roles"), "");
}

#[track_caller]
fn assert_invalid_binding(namespace: &str, role: &str, more: Value, reason: &str) {
    assert_invalid(namespace, json!({"bindings": [binding("user:ann", role, more)]}), reason);
}

#[test]
fn members_are_named_once_and_have_usable_keys() {
    let twice = [member("a@example.com", "member"), member("A@example.com", "owner")];
    assert_invalid("acme", json!({"members": twice}), "twice");
    assert_invalid("acme", json!({"members": [member("two words", "member")]}), "no space");
    assert_invalid("acme", json!({"members": [{"user": "ann", "sshKeys": ["broken"]}]}), "it is no key");
}

#[test]
fn groups_have_a_slug_short_texts_and_each_member_once() {
    for slug in ["", "Team", "-team", "a/b", &"a".repeat(101)] {
        assert_invalid("acme", json!({"groups": [group(slug, &[])]}), "lower-case");
    }
    assert_invalid("acme", json!({"groups": [{"name": "g", "displayName": ""}]}), "1 to 100");
    assert_invalid("acme", json!({"groups": [{"name": "g", "description": "d".repeat(501)}]}), "500");
    assert_invalid("acme", json!({"groups": [group("g", &["ann", "ann"])]}), "twice");
    assert_invalid("acme", json!({"groups": [group("g", &["ann"]), group("g", &["bob"])]}), "twice");
    let nested = json!({"name": "g", "members": [{"type": "group", "id": "g"}]});
    assert_invalid("acme", json!({"groups": [nested]}), "as a member");
}

#[test]
fn roles_have_a_permission_and_a_name_of_their_own() {
    let named = |name| role(name, "org", &["jobs:read"]);
    assert_invalid("acme", json!({"roles": [role("none", "org", &[])]}), "no permission");
    assert_invalid("acme", json!({"roles": [named("owner")]}), "base role");
    assert_invalid("acme", json!({"roles": [named("jobs")]}), "AccessPolicy/roles");
    assert_invalid("acme", json!({"roles": [named("r"), named("r")]}), "twice");
}

#[test]
fn bindings_name_what_exists_and_do_not_repeat() {
    let sound = binding("user:ann", "jobs", json!({}));
    assert_invalid("acme", json!({"bindings": [sound, sound]}), "twice");
    assert_invalid("acme", json!({"bindings": [binding("group:nobody", "jobs", json!({}))]}), "group nobody");
    assert_invalid("acme", json!({"bindings": [{"subject": sound["subject"], "roles": []}]}), "no role");
    assert_invalid_binding("acme", "missing", json!({}), "role missing");
    assert_invalid_binding("acme", "jobs", json!({"project": " "}), "blank");
}

#[test]
fn scoped_permissions_need_a_sound_scope() {
    let files = |prefixes| json!({"scope": {"orgfs": prefixes}});
    assert_invalid_binding("acme", "files", json!({}), "scope.orgfs");
    assert_invalid_binding("acme", "tables", json!({}), "scope.envdb");
    assert_invalid_binding("acme", "files", files(json!({"readOnlyPrefixes": ["/a/"]})), "allow_prefixes");
    assert_invalid_binding("acme", "files", files(json!({"allowPrefixes": ["/a/../b"]})), "dot segment");
    assert_invalid_binding("acme", "files", files(json!({"allowPrefixes": [""]})), "1 to 512");
}

#[test]
fn a_policy_cannot_grant_above_or_beside_its_namespace() {
    assert_invalid("shop", json!({"roles": [role("r", "org", &["jobs:read"])]}), "cannot grant in its org");
    assert_invalid_binding(
        "shop",
        "files",
        json!({"scope": {"orgfs": {"allowPrefixes": ["/"]}}}),
        "namespace acme",
    );
    assert_invalid_binding("shop", "jobs", json!({"project": "blog"}), "does not cover");
    assert_invalid_binding("acme", "root", json!({}), "namespace system");
}

#[test]
fn a_binding_falls_with_the_policy_that_declares_its_role() {
    let with = |members: Value| {
        directory([
            policy("acme/roles", json!({"roles": [role("r", "org", &["jobs:read"])], "members": members})),
            policy("acme/uses", json!({"bindings": [binding("user:ann", "r", json!({}))]})),
        ])
    };
    assert!(can(&with(json!([])), "ann", Org("acme"), "jobs:read"));
    let broken = with(json!([member("two words", "member")]));
    assert!(!can(&broken, "ann", Org("acme"), "jobs:read"));
    assert!(faults(&broken, "acme", "uses").contains("role r"));
}

#[test]
fn breaking_a_policy_hands_its_names_to_no_other() {
    let names = |users, held| json!({"groups": [group("g", users)], "roles": [role("r", "project", held)]});
    for rival in ["acme/wide", "shop/wide"] {
        let with = |narrow| {
            directory([
                policy("shop/narrow", narrow),
                policy(rival, names(&["ann", "bob"], &["jobs:read", "secrets:admin"])),
                policy("shop/uses", json!({"bindings": [binding("group:g", "r", json!({}))]})),
            ])
        };
        let gains = |directory: &Directory| {
            [("ann", "secrets:admin"), ("bob", "jobs:read")]
                .map(|(who, what)| can(directory, who, Project("shop"), what))
        };
        let mut narrow = names(&["ann"], &["jobs:read"]);
        assert_eq!(gains(&with(narrow.clone())), [false; 2]);
        assert_eq!(gains(&with(json!({}))), [true; 2]);

        narrow["members"] = json!([member("two words", "member")]);

        assert_eq!(gains(&with(narrow)), [false; 2], "{rival}");
    }
}
