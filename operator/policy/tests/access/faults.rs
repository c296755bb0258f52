//! A policy with a fault grants what it still declares of its last valid version, and nothing else.

use cloister_policy::access::{
    Digests,
    Place::{Org, Project},
};

use crate::*;

fn team() -> Value {
    let files = json!({"scope": {"orgfs": {"allowPrefixes": ["/a/", "/b/"]}}});
    json!({
        "members": [{"user": "olga", "role": "owner", "sshKeys": ["laptop"]}, member("ann", "admin"), member("bob", "member")],
        "groups": [group("data", &["dan", "dora"])],
        "roles": [role("files", "org", &["orgfs:read", "orgfs:write"])],
        "bindings": [binding("group:data", "files", files)],
    })
}

/// Writes a policy as Kubernetes does: its status stays, and has what the operator recorded while it was valid.
fn written(before: &Directory, path: &str, spec: Value) -> Directory {
    let policy = policy(path, spec);
    let last_valid = before.digests(&policy.namespace, &policy.name).unwrap();
    before.with(Declared { last_valid: Digests::decode(Digests::VERSION, &last_valid.encode()), ..policy })
}

fn push(list: &mut Value, entry: Value) {
    list.as_array_mut().unwrap().push(entry);
}

/// The team's policy after an edit that also binds a role that does not exist.
fn mistyped(edit: impl FnOnce(&mut Value)) -> Directory {
    let mut spec = team();
    edit(&mut spec);
    push(&mut spec["bindings"], binding("user:eve", "no-such-role", json!({})));
    let after = written(&directory([policy("acme/team", team())]), "acme/team", spec);
    assert!(!after.findings("acme", "team").unwrap().is_valid());
    after
}

fn may_use(directory: &Directory, name: &str, wanted: &str, path: &str) -> bool {
    directory.can(&user(name), Org("acme"), permission(wanted), Some(path))
}

#[test]
fn a_typo_takes_nothing_from_anybody() {
    let after = mistyped(|_| {});
    assert!(can(&after, "olga", Org("acme"), "orgs:admin"));
    assert_eq!(after.listings("laptop").len(), 1);
    assert!(may_use(&after, "dan", "orgfs:write", "/a/x"));
}

#[test]
fn removals_in_the_same_edit_take_effect() {
    let after = mistyped(|spec| {
        spec["members"] = json!([member("olga", "owner"), member("ann", "member")]);
        spec["groups"] = json!([group("data", &["dan"])]);
        spec["bindings"][0]["scope"] =
            json!({"orgfs": {"allowPrefixes": ["/a/"], "readOnlyPrefixes": ["/b/"]}});
    });
    assert_eq!(after.listings("laptop"), []);
    assert!(can(&after, "ann", Org("acme"), "jobs:write") && !can(&after, "ann", Org("acme"), "orgs:write"));
    assert!(may_use(&after, "dan", "orgfs:read", "/b/x") && !may_use(&after, "dan", "orgfs:write", "/b/x"));
    for removed in ["bob", "dora"] {
        assert!(!after.belongs_to(removed, "shop") && !after.names(removed, "acme"));
    }
}

#[test]
fn additions_wait_and_cost_nobody_what_they_had() {
    let after = mistyped(|spec| {
        spec["members"][2] = json!({"user": "bob", "role": "owner", "sshKeys": ["new", "laptop"]});
        push(&mut spec["members"], member("eve", "member"));
        spec["groups"] = json!([group("data", &["dan", "eve"])]);
        push(&mut spec["roles"][0]["permissions"], json!("orgs:admin"));
        push(&mut spec["bindings"][0]["scope"]["orgfs"]["allowPrefixes"], json!("/"));
        push(&mut spec["bindings"], binding("user:eve", "owner", json!({})));
    });
    assert!(can(&after, "bob", Org("acme"), "jobs:write") && !can(&after, "bob", Org("acme"), "orgs:write"));
    assert_eq!((after.listings("new").len(), after.listings("laptop").len()), (0, 1));
    assert!(after.grants(&user("eve"), Org("acme")).is_empty());
    assert!(may_use(&after, "dan", "orgfs:read", "/a/x") && !may_use(&after, "dan", "orgfs:read", "/c/x"));
    assert!(!can(&after, "dan", Org("acme"), "orgs:admin"));
    assert!(after.belongs_to("eve", "shop") && after.fault_for_key("new").is_some());
    assert!(after.fault_for_key("stranger").is_none());
}

#[test]
fn a_typo_in_what_the_owner_depends_on_does_not_lock_them_out() {
    let after = mistyped(|spec| {
        push(&mut spec["members"][0]["sshKeys"], json!("broken"));
        push(&mut spec["members"], member("olga", "member"));
        spec["groups"] = json!([group("data", &["dan", "dan", "two words"])]);
        push(&mut spec["roles"][0]["permissions"], json!("system:admin"));
        push(&mut spec["bindings"][0]["roles"], json!("fiels"));
        push(&mut spec["bindings"][0]["scope"]["orgfs"]["allowPrefixes"], json!("/a/../c"));
    });
    assert!(can(&after, "olga", Org("acme"), "orgs:admin") && after.listings("laptop").len() == 1);
    assert!(may_use(&after, "dan", "orgfs:write", "/a/x"));
}

#[test]
fn a_key_that_is_mistyped_may_be_a_stolen_one_that_was_being_replaced() {
    let after = mistyped(|spec| spec["members"][0]["sshKeys"] = json!(["broken"]));
    assert_eq!(after.listings("laptop"), []);
    assert_eq!(after.fault_for_key("laptop").unwrap().name, "team");
}

#[test]
fn a_fault_does_not_spread_through_a_role_that_still_holds() {
    let files = json!({"scope": {"orgfs": {"allowPrefixes": ["/"]}}});
    let after = mistyped(|_| {})
        .with(policy("acme/uses", json!({"bindings": [binding("user:una", "files", files)]})));
    assert!(after.findings("acme", "uses").unwrap().is_valid() && may_use(&after, "una", "orgfs:read", "/x"));
}

#[test]
fn a_faulty_policy_gains_nothing_from_a_role_that_is_not_the_one_it_bound() {
    let named = |permissions| json!({"roles": [role("r", "project", permissions)]});
    let bindings = json!([binding("user:ann", "r", json!({}))]);
    let faulty = json!({"members": [member("two words", "member")], "bindings": bindings});
    let holds =
        |directory| ["jobs:read", "secrets:admin"].map(|what| can(&directory, "ann", Project("shop"), what));
    let before = directory([
        policy("acme/wide", named(&["jobs:read", "secrets:admin"])),
        policy("shop/narrow", named(&["jobs:read"])),
        policy("shop/uses", json!({"bindings": bindings})),
    ]);
    let after = written(&before, "shop/uses", faulty);

    for (narrow, if_faulty) in
        [(named(&["jobs:read", "secrets:admin"]), [true, false]), (json!({}), [false; 2])]
    {
        assert_eq!(holds(before.with(policy("shop/narrow", narrow.clone()))), [true; 2]);
        assert_eq!(holds(after.with(policy("shop/narrow", narrow))), if_faulty);
    }
}

#[test]
fn a_project_of_another_org_is_like_a_missing_one() {
    let bound = |project| binding("user:ann", "member", json!({"project": project}));
    let directory = directory([policy("acme/team", json!({"bindings": [bound("forge"), bound("shop")]}))]);
    assert!(directory.findings("acme", "team").unwrap().warning_texts()[0].contains("project forge"));
    assert_eq!(["shop", "forge"].map(|it| can(&directory, "ann", Project(it), "jobs:read")), [true, false]);
}

/// Says whether ann counts in `shop` after these versions of the projects of her group's bindings. The answer must be
/// the same before and after the operator has recorded the last.
fn stays_in_shop(versions: &[&[&str]]) -> bool {
    let spec = |projects: &[&str]| {
        let bindings = projects.iter().map(|it| binding("group:g", "member", json!({"project": it})));
        json!({"groups": [group("g", &["ann"])], "bindings": Vec::from_iter(bindings)})
    };
    let mut now = directory([policy("acme/team", json!({}))]);
    for projects in versions {
        now = written(&now, "acme/team", spec(projects));
    }
    let stays = now.belongs_to("ann", "shop");
    for _ in 0..2 {
        now = written(&now, "acme/team", spec(versions.last().unwrap()));
        assert_eq!(now.belongs_to("ann", "shop"), stays);
    }
    assert!(!can(&now, "ann", Project("shop"), "jobs:read"));
    assert!(!now.belongs_to("ann", "blog") && !now.belongs_to("bob", "shop"));
    stays
}

#[test]
fn a_mistyped_project_is_no_removal_and_no_other_missing_project_hides_one() {
    assert!(stays_in_shop(&[&["shop"], &["shpo"]]));

    assert!(!stays_in_shop(&[&["shop"], &["forge"]]));
    assert!(!stays_in_shop(&[&["shop"], &["shpo"], &[]]));
    assert!(!stays_in_shop(&[&["shop"], &["shop", "shpo"], &["shpo"]]));
    assert!(!stays_in_shop(&[&["shop"], &["shpo"], &["shop", "shpo"], &["shpo"]]));
}

#[test]
fn a_fault_excuses_only_those_whom_it_may_concern() {
    let keys = policy("acme/keys", json!({"members": [{"user": "leaver", "sshKeys": ["old"]}]}));
    let after = mistyped(|_| {}).with(keys);
    assert!(after.names("leaver", "shop") && !after.belongs_to("leaver", "shop"));
    assert!(!after.belongs_to("eve", "forge"));

    let unreadable = Declared { is_unreadable: true, ..policy("acme/unreadable", json!({})) };
    assert!(after.with(unreadable).belongs_to("leaver", "shop"));
}

#[test]
fn version_1_of_the_digests_opens_and_no_other_does() {
    const STORED: &str = "M3EagDAdEyc9VeCROfDYyUOjX6NJaz0GTuWHhGOFWBtUkFXSBCb6DFvVuJip/peRXHLhvDpE+E9lIncY\
        FHBsMWYKwxof/hSjhCNPKcMImZeLkcaFXGa4H5MvyQq056gClkB9vYStUp+mhrR8s6aUyrB6yfFxMnfw\
        t9ycUwyP8K7DBoZNALiv0tAdLfoWc/Gz2wr8dvzx2qzri6qYEzLteA==";
    let holds = |version, text| {
        let mut spec = team();
        push(&mut spec["members"], member("two words", "member"));
        let after =
            directory([Declared { last_valid: Digests::decode(version, text), ..policy("acme/team", spec) }]);
        [
            can(&after, "olga", Org("acme"), "orgs:admin"),
            !after.listings("laptop").is_empty(),
            may_use(&after, "dan", "orgfs:write", "/a/x"),
        ]
    };
    assert_eq!(holds(1, STORED), [true; 3]);
    assert_eq!([holds(2, STORED), holds(1, "no base64"), holds(1, "AAAA")], [[false; 3]; 3]);
}

#[test]
fn the_digests_of_a_huge_policy_are_bounded_and_keep_its_owner() {
    let admin = |number| json!({"user": format!("u{number}"), "role": "admin", "sshKeys": [format!("a{number}"), format!("b{number}")]});
    let mut spec = json!({"members": Vec::from_iter((0..4000).map(admin).chain([member("olga", "owner")]))});
    let before = directory([policy("acme/team", spec.clone())]);
    assert!(before.digests("acme", "team").unwrap().encode().len() < 172 << 10);

    push(&mut spec["members"], member("two words", "member"));
    assert!(can(&written(&before, "acme/team", spec), "olga", Org("acme"), "orgs:admin"));
}
