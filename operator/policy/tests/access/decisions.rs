use cloister_policy::access::{
    Directory, Permissions,
    Place::{Org, Project},
    Principal,
};
use serde_json::json;

use crate::*;

#[test]
fn a_base_role_holds_in_its_namespace_and_under_it() {
    let directory = directory([
        policy("system/team", json!({"members": [member("root", "owner")]})),
        policy("acme/team", json!({"members": [member("olga", "owner")]})),
        policy("shop/team", json!({"members": [member("pat", "owner")]})),
    ]);
    let reach = |name| {
        [Org(SYSTEM), Org("acme"), Project("shop"), Project("blog"), Org("rival")]
            .map(|place| can(&directory, name, place, "secrets:write"))
    };
    assert_eq!(reach("root"), [true; 5]);
    assert_eq!(reach("olga"), [false, true, true, true, false]);
    assert_eq!(reach("pat"), [false, false, true, false, false]);
    assert_eq!(directory.permissions(&user("root"), Project("forge")), Permissions::ALL);
    assert!(!can(&directory, "olga", Org("acme"), "system:read"));
    assert!(!can(&directory, "pat", Project("shop"), "orgs:admin"));
}

#[test]
fn custom_roles_add_to_a_base_role_and_admin_implies_nothing() {
    let spec = json!({
        "members": [member("ann", "member")],
        "roles": [role("releaser", "org", &["releases:admin"])],
        "bindings": [binding("user:ann", "releaser", json!({}))],
    });
    let directory = directory([policy("acme/team", spec)]);
    let held = ["jobs:read", "releases:admin", "releases:read"]
        .map(|name| can(&directory, "ann", Org("acme"), name));
    assert_eq!(held, [true, true, false]);
}

#[test]
fn one_grant_must_supply_both_the_permission_and_the_scope() {
    let under = |prefix| json!({"scope": {"orgfs": {"allowPrefixes": [prefix]}}});
    let spec = json!({
        "roles": [role("reader", "org", &["orgfs:read"]), role("writer", "org", &["orgfs:write"])],
        "bindings": [binding("user:ann", "reader", under("/all/")), binding("user:ann", "writer", under("/own/"))],
    });
    let (directory, ann) = (directory([policy("acme/team", spec)]), user("ann"));
    let explain = |path| directory.explain(&ann, Org("acme"), permission("orgfs:write"), Some(path));
    assert_eq!(explain("/own/x").allowed_by.unwrap().source, "AccessPolicy/acme/team bindings[1]");
    assert!(explain("/all/x").missing.unwrap().contains("/all/x"));
}

#[test]
fn an_email_address_has_no_case_but_a_kubernetes_name_has() {
    let members = [member("Ann@Example.com", "member"), member("oidc:Bob@example.com", "member")];
    let directory = directory([policy("acme/team", json!({"members": members}))]);
    let known = ["aNN@example.COM", "oidc:Bob@example.com", "oidc:bob@example.com"]
        .map(|name| can(&directory, name, Org("acme"), "jobs:read"));
    assert_eq!(known, [true, true, false]);
}

#[test]
fn a_login_that_one_org_trusts_opens_no_other() {
    let owned = |path| policy(path, json!({"members": [member("olga", "owner")]}));
    let directory = directory([owned("acme/team"), owned("rival/team")]);
    let by_rivals_key = Principal { trusted_in: Some(vec!["rival".into()]), ..user("olga") };
    let reach =
        |who| ["forge", "shop"].map(|name| directory.can(who, Project(name), permission("jobs:read"), None));
    assert_eq!(reach(&by_rivals_key), [true, false]);
    assert!(can(&directory, "olga", Project("shop"), "jobs:read"));
}

#[test]
fn no_label_puts_the_system_under_an_org() {
    let policies = vec![policy("acme/team", json!({"members": [member("olga", "owner")]}))];
    let directory = Directory::new(tenancy_with(&[(SYSTEM, Some("acme"))]), policies, read_key);
    assert_eq!(
        [Project("shop"), Project(SYSTEM)].map(|at| can(&directory, "olga", at, "jobs:read")),
        [true, false]
    );
}

#[test]
fn a_project_grants_nothing_in_a_namespace_whose_label_takes_it_for_an_org() {
    let policies = vec![policy("shop/team", json!({"members": [member("pat", "admin")]}))];
    let directory = Directory::new(tenancy_with(&[("annex", Some("shop"))]), policies, read_key);
    assert_eq!(
        [Project("shop"), Project("annex")].map(|at| can(&directory, "pat", at, "jobs:read")),
        [true, false]
    );
}
