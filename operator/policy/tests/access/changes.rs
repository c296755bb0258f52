//! Nobody grants what they do not hold. Each refusal stands beside the same change by one who may make it.

use cloister_policy::access::{Directory, Permissions, Place, Principal, Subject};
use serde_json::{Value, json};

use crate::*;

fn acme() -> Directory {
    let under = |prefixes| json!({"scope": {"orgfs": prefixes}});
    let team = json!({
        "members": [member("olga", "owner"), member("adam", "admin"), member("mel", "member")],
        "roles": [
            role("boss", "org", &["orgs:admin"]),
            role("files", "org", &["orgfs:read"]),
            role("releaser", "project", &["releases:write"]),
            role("keeper", "project", &["secrets:admin"]),
        ],
        "bindings": [binding("user:adam", "files", under(json!({"allowPrefixes": ["/shared/"]})))],
    });
    directory([
        policy("system/team", json!({"members": [member("root", "owner")]})),
        policy("acme/team", team),
    ])
}

/// Returns the standard actors who may write `spec` as the policy at `path`.
fn allowed_to(before: &Directory, path: &str, spec: Value) -> Vec<&'static str> {
    let written = policy(path, spec);
    let after = before.with(written.clone());
    assert_eq!(after.findings(&written.namespace, &written.name).unwrap().faults, [""; 0]);
    let may = |name: &&str| before.check_change(&user(name), &written.namespace, &after).is_ok();
    ["root", "olga", "adam", "mel"].into_iter().filter(may).collect()
}

fn allowed_to_bind(role: &str, more: Value) -> Vec<&'static str> {
    allowed_to(&acme(), "acme/new", json!({"bindings": [binding("user:eve", role, more)]}))
}

#[test]
fn only_an_owner_makes_or_unmakes_an_owner() {
    let with = |role| json!({"members": [member("eve", role)]});
    assert_eq!(allowed_to(&acme(), "acme/new", with("admin")), ["root", "olga", "adam"]);
    assert_eq!(allowed_to(&acme(), "acme/new", with("owner")), ["root", "olga"]);
    let before = acme().with(policy("acme/new", with("owner")));
    assert_eq!(allowed_to(&before, "acme/new", with("member")), ["root", "olga"]);
    assert_eq!(allowed_to(&before, "acme/new", json!({})), ["root", "olga"]);
}

#[test]
fn a_scope_can_be_narrowed_but_not_widened() {
    let allowed = |prefix| allowed_to_bind("files", json!({"scope": {"orgfs": {"allowPrefixes": [prefix]}}}));
    for prefix in ["/shared/", "/shared/x", "/shared/*.md", "/shared/**"] {
        assert_eq!(allowed(prefix), ["root", "adam"], "{prefix}");
    }
    for prefix in ["/", "/shared", "/shared*", "/shared*/x", "/**/shared/x"] {
        assert_eq!(allowed(prefix), ["root"], "{prefix}");
    }
}

#[test]
fn joining_a_group_or_widening_a_role_counts_as_a_grant() {
    let names = |users, held| json!({"groups": [group("g", users)], "roles": [role("r", "org", held)]});
    let bindings = [binding("group:g", "r", json!({})), binding("group:g", "boss", json!({}))];
    let before = acme()
        .with(policy("acme/names", names(&["ann"], &["jobs:read"])))
        .with(policy("acme/uses", json!({"bindings": bindings})));
    assert_eq!(allowed_to(&before, "acme/names", names(&["ann", "adam"], &["jobs:read"])), ["root", "olga"]);
    assert_eq!(allowed_to(&before, "acme/names", names(&["ann"], &["jobs:read", "agents:write"])), ["root"]);
}

#[test]
fn a_key_under_somebodys_name_takes_all_that_they_hold_there() {
    let key = json!({"members": [{"user": "olga", "sshKeys": ["another"]}]});
    assert_eq!(allowed_to(&acme(), "acme/new", key), ["root", "olga"]);
    let outranks = |name| acme().check_outranks(&user(name), &Subject::user("olga"), "acme").is_ok();
    assert_eq!(["root", "adam"].map(outranks), [true, false]);
}

#[test]
fn only_an_admin_reaches_what_is_private_to_others() {
    let may = |name| acme().check_may_reach_private(&user(name), "acme").is_ok();
    assert_eq!(["root", "olga", "adam", "mel"].map(may), [true, true, true, false]);
}

#[test]
fn a_key_is_new_to_a_name_in_each_namespace_that_comes_to_list_it() {
    let key_for = |user| json!({"members": [{"user": user, "sshKeys": ["one"]}]});
    let before = acme().with(policy("acme/keys", key_for("ann"))).with(policy("shop/keys", key_for("bob")));
    let newly_keyed = |user| {
        let after = before.with(policy("acme/keys", key_for(user)));
        Vec::from_iter(before.new_keys(&after, "acme").into_keys().map(String::from))
    };
    assert_eq!(newly_keyed("ann"), [""; 0]);
    assert_eq!(newly_keyed("bob"), ["bob"]);
}

#[test]
fn a_binding_for_a_project_that_does_not_exist_yet_is_checked_all_the_same() {
    assert_eq!(allowed_to_bind("keeper", json!({"project": "later"})), ["root", "olga", "adam"]);
    assert_eq!(allowed_to_bind("releaser", json!({"project": "later"})), ["root"]);
}

#[test]
fn a_binding_that_waits_holds_once_its_project_joins_the_org() {
    let spec = json!({
        "roles": [role("r", "project", &["jobs:read"])],
        "bindings": [binding("user:eve", "r", json!({"project": "later"}))],
    });
    let holds = |more: &[_]| {
        let directory = Directory::new(tenancy_with(more), vec![policy("acme/team", spec.clone())], read_key);
        [Place::Project("later"), Place::Org("acme")].map(|place| can(&directory, "eve", place, "jobs:read"))
    };
    assert_eq!(holds(&[]), [false, false]);
    assert_eq!(holds(&[("later", Some("rival"))]), [false, false]);
    assert_eq!(holds(&[("later", Some("acme"))]), [true, false]);
}

#[test]
fn a_limited_token_grants_no_more_than_it_can_use() {
    let before = acme();
    let after = before.with(policy("acme/new", json!({"members": [member("eve", "member")]})));
    let may = |actor| before.check_change(&actor, "acme", &after).is_ok();
    assert!(may(user("olga")));
    assert!(!may(Principal { ceiling: Permissions::from_iter([permission("orgs:write")]), ..user("olga") }));
    assert!(!may(Principal { trusted_in: Some(vec!["shop".into()]), ..user("olga") }));
    assert!(!may(Principal { confined_to: Some("acme".into()), ..user("olga") }));
}
