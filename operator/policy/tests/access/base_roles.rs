//! A binding can name a base role, for an org or for one of its projects.

use cloister_policy::access::Place::{Org, Project};

use crate::*;

fn bound(path: &str, name: &str, more: Value) -> Declared {
    policy(path, json!({"groups": [group("g", &["ann"])], "bindings": [binding("group:g", name, more)]}))
}

#[test]
fn a_bound_base_role_is_what_a_members_entry_gives_in_that_place() {
    for name in ["member", "admin", "owner"] {
        for (home, project) in
            [("acme", None), ("shop", None), (SYSTEM, None), ("acme", Some("shop")), (SYSTEM, Some("shop"))]
        {
            let by_binding = directory([bound(&format!("{home}/it"), name, json!({"project": project}))]);
            let entry = json!({"members": [member("ann", name)]});
            let by_entry = directory([policy(&format!("{}/it", project.unwrap_or(home)), entry)]);
            assert!(can(&by_binding, "ann", Project("shop"), "jobs:write"));
            for place in
                [Org(SYSTEM), Org("acme"), Project("acme"), Project("shop"), Project("blog"), Org("rival")]
            {
                let [bound, entered] = [&by_binding, &by_entry].map(|it| it.permissions(&user("ann"), place));
                assert_eq!(bound, entered, "{name} by {home} for {project:?}, in {place}");
            }
        }
    }
}

#[test]
fn nobody_binds_or_unbinds_a_base_role_above_their_own() {
    let staff = json!({"members": [member("olga", "owner"), member("adam", "admin")]});
    let before = directory([policy("acme/staff", staff)]);
    let may =
        |actor, one: &Directory, other: &Directory| one.check_change(&user(actor), "acme", other).is_ok();
    let [owner, admin] = ["owner", "admin"].map(|name| before.with(bound("acme/it", name, json!({}))));
    assert!(may("adam", &before, &admin) && may("olga", &before, &owner));
    assert!(!may("adam", &before, &owner) && !may("adam", &owner, &before));
}

#[test]
fn a_scope_limits_a_base_role() {
    let directory =
        directory([bound("acme/it", "member", json!({"scope": {"envdb": {"schemas": ["public"]}}}))]);
    let reads = |schema| directory.can(&user("ann"), Org("acme"), permission("envdb:read"), Some(schema));
    assert!(reads("public") && !reads("private"));
}

#[test]
fn a_custom_role_with_a_base_roles_name_never_becomes_the_base_role() {
    let custom = policy("acme/roles", json!({"roles": [role("admin", "org", &["jobs:read"])]}));
    let directory = directory([custom, bound("shop/it", "admin", json!({}))]);
    assert!(directory.findings("shop", "it").unwrap().faults[0].contains("AccessPolicy/acme/roles"));
    assert!(!can(&directory, "ann", Project("shop"), "secrets:admin"));
}
