//! What one namespace's policies cost is bounded, and is not paid again for a change elsewhere.

use std::{cell::Cell, sync::Arc};

use cloister_policy::access::{MAX_ENTRIES, MAX_POLICIES, Place::Project};

use crate::*;

thread_local!(static KEYS_READ: Cell<usize> = const { Cell::new(0) });

fn counting(policies: Vec<Declared>) -> Directory {
    Directory::new(tenancy_with(&[]), policies, |kind, key| {
        KEYS_READ.set(KEYS_READ.get() + 1);
        read_key(kind, key)
    })
}

/// Each binds the role of the one before it, and the first a role that does not exist.
fn chain(length: usize) -> Vec<Declared> {
    let link = |number| {
        let spec = json!({
            "members": [{"user": "eve", "sshKeys": [format!("key{number}")]}],
            "roles": [role(&format!("r{}", number + 1), "project", &["jobs:read"])],
            "bindings": [binding("user:eve", &format!("r{number}"), json!({}))],
        });
        policy(&format!("forge/p{number}"), spec)
    };
    (0..length).map(link).collect()
}

#[test]
fn a_chain_of_faults_reads_each_key_once() {
    let directory = counting(chain(500));
    assert_eq!((KEYS_READ.take(), directory.policies().count()), (500, 0));

    let mended =
        directory.with(policy("forge/first", json!({"roles": [role("r0", "project", &["jobs:read"])]})));
    assert_eq!((KEYS_READ.take(), mended.policies().count()), (0, 501));
}

#[test]
fn a_change_compiles_only_the_namespaces_that_it_can_affect() {
    let all = [SYSTEM, "acme", "shop", "blog", "rival", "forge"];
    let before = directory(all.map(|namespace| policy(&format!("{namespace}/it"), json!({}))));
    let compiled = |after: Directory| {
        let is_shared =
            |it| std::ptr::eq(before.findings(it, "it").unwrap(), after.findings(it, "it").unwrap());
        Vec::from_iter(all.into_iter().filter(|namespace| !is_shared(namespace)))
    };
    let (members, roles) =
        (json!({"members": [member("ann", "admin")]}), json!({"roles": [role("r", "org", &["jobs:read"])]}));
    assert_eq!(compiled(before.with(policy("system/it", members))), [SYSTEM]);
    assert_eq!(compiled(before.with(policy("acme/it", roles))), ["acme", "shop", "blog"]);
    assert_eq!(compiled(before.with(policy("acme/it", json!({})))), [""; 0]);
    assert_eq!(compiled(before.updated(Arc::new(tenancy_with(&[("blog", None)])), [].into())), ["blog"]);
}

#[test]
fn policies_beyond_a_namespaces_limits_void_no_other() {
    let staff = |path, name| policy(path, json!({"members": [member(name, "member")]}));
    let many = (1..MAX_POLICIES).map(|number| policy(&format!("shop/p{number}"), json!({})));
    let policies = [staff("shop/old", "ann")].into_iter().chain(many);
    let full =
        directory(Vec::from_iter(policies.chain([staff("shop/new", "bob"), staff("acme/team", "olga")])));
    assert_eq!(
        ["ann", "bob", "olga"].map(|name| can(&full, name, Project("shop"), "jobs:read")),
        [true, false, true]
    );
    assert!(full.findings("shop", "new").unwrap().faults[0].contains("merge or delete"));
    assert!(full.belongs_to("bob", "shop"));

    let wide = json!({"subject": {"type": "user", "id": "eve"}, "roles": vec!["member"; 64], "scope": {"envdb": {"tables": vec!["t"; 64]}}});
    let huge = json!({"members": [{"user": "eve", "sshKeys": ["key"]}], "bindings": vec![wide; MAX_ENTRIES / 4096 + 1]});
    let directory = counting(vec![policy("shop/huge", huge), staff("shop/new", "bob")]);
    assert!(directory.findings("shop", "huge").unwrap().faults[0].contains("merge or delete"));
    assert!(KEYS_READ.take() == 0 && can(&directory, "bob", Project("shop"), "jobs:read"));
}

#[test]
fn a_change_costs_a_groups_members_and_its_grants_and_not_their_product() {
    let names = Vec::from_iter((0..4096).map(|number| format!("u{number}")));
    let names = Vec::from_iter(names.iter().map(String::as_str));
    let bound = |table| binding("group:all", "r", json!({"scope": {"envdb": {"tables": [table]}}}));
    let spec = |members| {
        let (groups, roles) = ([group("all", members)], [role("r", "project", &["envdb:read"])]);
        policy(
            "shop/big",
            json!({"groups": groups, "roles": roles, "bindings": Vec::from_iter(names.iter().map(bound))}),
        )
    };
    let none = directory([policy("acme/team", json!({"members": [member("olga", "owner")]}))]);
    let (most, all) = (none.with(spec(&names[1..])), none.with(spec(&names)));
    let allowed =
        |before: &Directory| ["olga", "eve"].map(|it| before.check_change(&user(it), "acme", &all).is_ok());

    assert_eq!([&none, &most, &all].map(allowed), [[true, false], [true, false], [true, true]]);
}
