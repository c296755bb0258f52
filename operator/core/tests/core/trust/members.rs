//! A user counts in the org that vouched for them, and until they are removed.

use cloister_api::resources::Sandbox;
use cloister_core::sandbox::user;
use cloister_policy::Policy;

use super::*;

fn policy(world: &mut World, namespace: &str, spec: Value) {
    world.apply(
        json!({"kind": "AccessPolicy", "metadata": {"namespace": namespace, "name": "team"}, "spec": spec}),
    );
}

fn member() -> Value {
    json!({"members": [{"user": ALICE, "role": "member"}]})
}

/// The org lists alice, and grants her this role in the project alone.
fn bound(role: &str) -> Value {
    let scope = json!({"orgfs": {"allowPrefixes": ["/reports"]}});
    json!({
        "members": [{"user": ALICE}],
        "roles": [{"name": "reader", "scope": "project", "permissions": ["jobs:write", "orgfs:read"]}],
        "bindings": [{"subject": {"type": "user", "id": ALICE}, "roles": [role], "project": NAMESPACE, "scope": scope}],
    })
}

fn create_through_the_api(world: &mut World, user: Option<&str>, starter: &str) {
    let spec = json!({"agentRef": {"name": "coder"}, "user": user, "command": ["work"]});
    let document = json!({"metadata": {"namespace": NAMESPACE, "name": "box"}, "spec": spec});
    let mut sandbox: Sandbox = serde_json::from_value(document).unwrap();
    world.observe(|observed| user::mark(observed.directory(), &mut sandbox, Some(starter)));
    world.apply(json!(sandbox));
}

fn running(agent: Value, access: Value) -> World {
    let mut world = project(agent);
    policy(&mut world, ORG, access);
    world.sandbox("box", json!({"user": ALICE, "command": ["work"]}));
    world.settle();
    assert_eq!(Stream::open(&world).values(&world), "hers");
    world
}

fn call(world: &mut World) {
    world.patch(Kind::Sandbox, "box", json!({"status": {"lastActivity": "2027-01-01T00:00:00.000000Z"}}));
    world.settle();
}

#[test]
fn a_removal_takes_everything_before_the_leader_acts_and_no_resume_gives_it_back() {
    // What the org declares before and after, and what the project declares throughout.
    let cases = [
        (member(), json!({}), json!({})),
        (bound("reader"), json!({"members": [{"user": ALICE}]}), json!({})),
        (member(), json!({}), member()),
    ];
    for placement in PLACEMENTS {
        for (before, after, own) in cases.clone() {
            let mut world = running(placed(placement), before.clone());
            policy(&mut world, NAMESPACE, own);
            let mut stream = Stream::open(&world);
            assert_eq!(stream.values(&world), "hers");

            policy(&mut world, ORG, after);
            let configuration = stream.next(&world);
            assert!(!configuration.admitted && configuration.credentials.is_empty());
            assert_eq!((configuration.policy, configuration.launch), (Policy::default(), Default::default()));

            world.settle();
            assert_eq!(world.standing("box"), "Suspended/UserRemoved");
            suspend(&mut world, true);
            suspend(&mut world, false);
            call(&mut world);
            assert_eq!(
                (world.standing("box"), world.names(Kind::Pod)),
                ("Suspended/UserRemoved".into(), vec![])
            );

            policy(&mut world, ORG, before);
            world.settle();
            assert_eq!(world.standing("box"), "Suspended/Idle");
            call(&mut world);
            assert_eq!(Stream::open(&world).values(&world), "hers");
            assert_eq!(world.status("box")["command"], "Interrupted");
        }
    }
}

#[test]
fn a_removal_while_the_operator_is_down_counts_even_for_a_sandbox_that_it_has_not_seen() {
    for was_seen in [true, false] {
        for user in [Some(ALICE), None] {
            let mut world = project(json!({}));
            bind(&mut world, ORG, "orgs", json!({"scope": "Org"}));
            policy(&mut world, ORG, member());
            create_through_the_api(&mut world, user, ALICE);
            if was_seen {
                world.settle();
                assert_eq!(world.standing("box"), "Running/Running");
                world.patch(Kind::Sandbox, "box", json!({"metadata": {"annotations": null}}));
            }
            policy(&mut world, ORG, json!({}));
            world.restart();
            world.settle();
            assert_eq!(world.standing("box"), "Suspended/UserRemoved");

            policy(&mut world, ORG, member());
            world.settle();
            assert_eq!(world.standing("box"), if was_seen { "Suspended/Idle" } else { "Running/Running" });
        }
    }
}

#[test]
fn a_user_who_never_had_a_grant_is_never_removed() {
    let mut world = running(json!({}), json!({"members": [{"user": ALICE}]}));
    let mut faulty = bound("raeder");
    faulty["bindings"][0]["subject"]["id"] = "bob".into();
    for access in [faulty, json!({})] {
        policy(&mut world, ORG, access);
        world.settle();
        assert_eq!(Stream::open(&world).values(&world), "hers");
    }
}

#[test]
fn a_session_serves_its_next_caller_when_the_last_one_is_removed() {
    let mut world = project(json!({}));
    bind(&mut world, ORG, "orgs", json!({"scope": "Org"}));
    policy(&mut world, ORG, member());
    let caller = json!({"authenticator": "cloister", "principalId": ALICE});
    world.sandbox("box", json!({"idle": true}));
    let session = json!({"initiator": caller, "current": caller, "user": ALICE});
    world.patch(Kind::Sandbox, "box", json!({"status": {"session": session}}));
    world.settle();
    policy(&mut world, ORG, json!({}));
    world.settle();
    assert_eq!(world.standing("box"), "Suspended/UserRemoved");

    suspend(&mut world, true);
    world.patch(Kind::Sandbox, "box", json!({"status": {"session": {"user": null}}}));
    suspend(&mut world, false);
    assert_eq!(Stream::open(&world).values(&world), "orgs");
}

fn with_a_folder() -> (World, Value) {
    let access = bound("reader");
    let world = running(json!({"workspace": {"orgfs": {}}}), access.clone());
    assert!(world.get(Kind::Pod, &world.pod_of("box")).to_string().contains("/org/fs/reports"));
    (world, access)
}

#[test]
fn neither_a_typo_nor_leaving_the_org_ends_a_command() {
    let (mut world, mut access) = with_a_folder();
    let pod_uid = world.status("box")["podUid"].clone();
    access["bindings"][0]["roles"] = json!(["raeder"]);
    policy(&mut world, ORG, access);
    world.settle();
    assert_eq!((world.standing("box"), &world.status("box")["podUid"]), ("Running/Running".into(), &pod_uid));

    let (mut world, _) = with_a_folder();
    join(&mut world, None);
    world.settle();
    assert_eq!(world.standing("box"), "Running/BindingNotFound");
    assert_eq!(Stream::open(&world).values(&world), "");

    policy(&mut world, ORG, json!({}));
    world.settle();
    assert_eq!(world.standing("box"), "Suspended/UserRemoved");
}

#[test]
fn a_fault_in_the_projects_own_policy_keeps_no_folder() {
    let (mut world, _) = with_a_folder();
    policy(&mut world, NAMESPACE, bound("raeder"));
    policy(&mut world, ORG, json!({"members": [{"user": ALICE}]}));
    world.settle();
    assert_eq!(world.standing("box"), "Failed/AccessRevoked");
}

#[test]
fn a_name_counts_only_in_the_org_that_vouched_for_it_until_its_user_says_otherwise() {
    // One that the leader has seen has the org in its status. One that it has not has it from the API.
    for was_seen in [true, false] {
        let mut world = project(json!({}));
        policy(&mut world, ORG, member());
        join(&mut world, None);
        if was_seen {
            world.sandbox("box", json!({"user": ALICE}));
            world.settle();
        } else {
            create_through_the_api(&mut world, Some(ALICE), ALICE);
        }
        join(&mut world, Some(ORG));
        world.settle();
        assert_eq!(world.standing("box"), "Pending/UserRequired");
        assert!(world.message(Kind::Sandbox, "box").contains(r#"{"spec":{"userOrg":"acme"}}"#));

        bind(&mut world, ORG, "orgs", json!({"scope": "Org"}));
        world.settle();
        assert_eq!(Stream::open(&world).values(&world), "orgs");
        assert_eq!(world.condition(Kind::Sandbox, "box", "UserConfirmed")["reason"], "UserUnconfirmed");

        world.patch(Kind::Sandbox, "box", json!({"spec": {"userOrg": ORG}}));
        world.settle();
        assert_eq!(Stream::open(&world).values(&world), "hers");
        assert_eq!(world.condition(Kind::Sandbox, "box", "UserConfirmed"), &Value::Null);
    }
}

#[test]
fn a_name_that_the_org_has_not_confirmed_mounts_no_folder() {
    let (mut world, _) = with_a_folder();
    bind(&mut world, ORG, "orgs", json!({"scope": "Org"}));
    world.sandbox("foreign", json!({"user": ALICE, "userOrg": NAMESPACE}));
    world.settle();
    assert!(!world.get(Kind::Pod, &world.pod_of("foreign")).to_string().contains("/org/fs/reports"));
}

fn state_org(world: &mut World, org: &str) {
    world.patch(Kind::Sandbox, "box", json!({"spec": {"userOrg": org}}));
    world.settle();
}

#[test]
fn naming_another_org_keeps_no_folder_and_escapes_no_removal() {
    for (after, expected) in [
        (json!({"members": [{"user": ALICE}]}), "Failed/AccessRevoked"),
        (json!({}), "Suspended/UserRemoved"),
    ] {
        let (mut world, _) = with_a_folder();
        let mut own = bound("reader");
        own["roles"][0]["permissions"] = json!(["jobs:write"]);
        own["bindings"][0]["scope"] = Value::Null;
        policy(&mut world, NAMESPACE, own);
        state_org(&mut world, "nonsense");
        assert_eq!(Stream::open(&world).values(&world), "hers");
        policy(&mut world, ORG, after);
        world.settle();
        assert_eq!(world.standing("box"), expected);
    }
}

#[test]
fn naming_another_org_before_the_first_status_keeps_no_folder() {
    let mut world = project(json!({"workspace": {"orgfs": {}}}));
    policy(&mut world, ORG, bound("reader"));
    world.sandbox("box", json!({"user": ALICE}));
    while world.names(Kind::Pod).is_empty() {
        let key = world.runnable().remove(0);
        world.step(&key);
    }
    let has_folder = |world: &World| {
        world.api.of_kind(Kind::Pod).any(|(_, pod)| pod.to_string().contains("/org/fs/reports"))
    };
    assert!(has_folder(&world) && world.status("box")["userOrg"].is_null());
    state_org(&mut world, "nonsense");
    assert!(!has_folder(&world));
}

#[test]
fn an_annotation_makes_nobody_a_member_once_the_sandbox_has_been_seen() {
    for user in [Some(ALICE), None] {
        let mut world = project(json!({}));
        bind(&mut world, ORG, "orgs", json!({"scope": "Org"}));
        world.sandbox("box", json!({"user": user}));
        world.settle();
        let annotations = json!({"cloister.dev/member": ALICE, "cloister.dev/org-member": "true"});
        world.patch(Kind::Sandbox, "box", json!({"metadata": {"annotations": annotations}}));
        world.settle();
        assert_eq!(
            (world.standing("box"), &world.status("box")["member"]),
            ("Running/Running".into(), &Value::Null)
        );
    }
}

#[test]
fn a_confirmation_takes_the_record_afresh_unless_its_user_was_removed() {
    for (after, org, expected) in
        [(member(), NAMESPACE, "Running/Running"), (json!({}), ORG, "Suspended/UserRemoved")]
    {
        let mut world = project(json!({}));
        bind(&mut world, NAMESPACE, "own", json!({}));
        policy(&mut world, ORG, member());
        create_through_the_api(&mut world, Some(ALICE), ALICE);
        world.settle();
        join(&mut world, None);
        policy(&mut world, ORG, after);

        let sandbox: Sandbox = serde_json::from_value(world.get(Kind::Sandbox, "box").clone()).unwrap();
        let mut as_a_session = json!(sandbox.status);
        merge(
            &mut as_a_session,
            &world.observe(|observed| user::session_record(observed, &sandbox, Some(ALICE))),
        );
        state_org(&mut world, NAMESPACE);
        assert_eq!(world.standing("box"), expected);
        for status in [world.status("box"), &as_a_session] {
            assert_eq!(
                (status["userOrg"].as_str(), status["member"].is_null()),
                (Some(org), org == NAMESPACE)
            );
        }
    }
}
