//! A running command gains neither an exposed value nor a permission.

use std::collections::BTreeSet;

use base64::prelude::*;
use cloister_api::resources::{Agent, Sandbox};
use cloister_core::sandbox::grants::job_permissions;

use super::*;

/// Returns the values that a check-in would be given, in variables or in files.
fn exposed(stream: &mut Stream, world: &World) -> String {
    let configuration = stream.next(world);
    assert!(configuration.admitted && !configuration.lacks_secrets);
    let launch = configuration.launch;
    let files = launch.files.values().map(|file| BASE64_STANDARD.decode(file.expose()).unwrap());
    let variables = launch.variables.values().map(|value| value.expose().to_owned());
    let values = BTreeSet::from_iter(variables.chain(files.map(|file| String::from_utf8(file).unwrap())));
    values.into_iter().filter(|value| !value.contains("placeholder")).collect()
}

fn expose(world: &mut World) {
    bind(world, NAMESPACE, "old", json!({"exposeTo": ["Sandbox"]}));
}

#[test]
fn a_replacement_reaches_only_the_next_pod() {
    for placement in PLACEMENTS {
        for pool in [0, 1] {
            let mut world = project(json!({"egress": {"broker": placement}, "warmPool": {"size": pool}}));
            expose(&mut world);
            world.settle();
            world.sandbox("box", json!({}));
            world.settle();
            assert_eq!(world.pod_of("box").contains("warm"), pool == 1);
            let mut stream = Stream::open(&world);
            assert_eq!(exposed(&mut stream, &world), "old");

            world.put_secret(NAMESPACE, "old", &[("value", "new")]);
            world.restart();
            world.settle();
            assert_eq!(exposed(&mut stream, &world), "old");
            let restarted = Stream::open(&world).next(&world);
            assert!(
                restarted.launch.variables.is_empty()
                    && restarted.admitted
                    && !restarted.credentials.is_empty()
            );
            assert_eq!(stream.values(&world), "new", "what is injected still follows the Secret");

            suspend(&mut world, true);
            suspend(&mut world, false);
            assert_eq!(exposed(&mut Stream::open(&world), &world), "new");
        }
    }
}

#[test]
fn a_key_that_is_exposed_later_does_not_reach_a_running_command() {
    for changes in [json!({"exposeTo": ["Sandbox"]}), json!({"exposeTo": ["Sandbox"], "file": {}})] {
        let mut world = project(json!({}));
        bind(&mut world, NAMESPACE, "old", json!({}));
        world.sandbox("box", json!({}));
        world.settle();
        let mut stream = Stream::open(&world);
        stream.next(&world);
        bind(&mut world, NAMESPACE, "old", changes);
        world.settle();
        assert_eq!(exposed(&mut stream, &world) + &exposed(&mut Stream::open(&world), &world), "");
    }
}

#[test]
fn a_value_that_changes_just_as_the_pod_is_admitted_still_reaches_its_command_once() {
    let mut world = project(json!({}));
    expose(&mut world);
    world.starts_pods = false;
    world.sandbox("box", json!({}));
    world.settle();
    let mut stream = Stream::open(&world);
    assert!(!stream.next(&world).admitted);
    world.starts_pods = true;
    world.settle();
    for value in ["new", "newer"] {
        world.put_secret(NAMESPACE, "old", &[("value", value)]);
        assert_eq!(exposed(&mut stream, &world), "new");
    }
}

#[test]
fn a_command_waits_if_the_value_that_it_was_admitted_with_is_lost_with_the_stream() {
    let mut world = project(json!({}));
    expose(&mut world);
    world.sandbox("box", json!({"command": ["work"]}));
    world.settle();
    world.put_secret(NAMESPACE, "old", &[("value", "new")]);
    world.settle();
    let mut reconnected = Stream::open(&world);
    for _ in 0..2 {
        assert!(reconnected.next(&world).lacks_secrets);
    }
    assert_eq!(world.standing("box"), "Running/Running");
    assert_eq!(world.condition(Kind::Sandbox, "box", "Drifted")["reason"], "ExposedChanged");

    world.put_secret(NAMESPACE, "old", &[("value", "old")]);
    world.settle();
    assert_eq!(exposed(&mut reconnected, &world), "old");
    assert_eq!(world.condition(Kind::Sandbox, "box", "Drifted"), &Value::Null);
}

#[test]
fn no_label_or_annotation_widens_a_bindings_scope() {
    let mut world = project(json!({}));
    let metadata = json!({
        "labels": {"cloister.dev/component": "unreadable"},
        "annotations": {"cloister.dev/key": "TOKEN", "cloister.dev/scope": "Org"},
    });
    world
        .api
        .patch(&(Kind::SecretBinding, ORG.into(), "hers".into()), &json!({"metadata": metadata}))
        .unwrap();
    world.sandbox("other", json!({"user": "bob"}));
    world.sandbox("box", json!({"user": ALICE}));
    world.settle();
    assert_eq!(world.standing("other"), "Pending/BindingNotFound");
    assert_eq!(Stream::open(&world).values(&world), "hers");
}

#[test]
fn a_job_token_loses_a_permission_at_once_and_gains_one_only_with_a_new_pod() {
    fn permissions(world: &World) -> Vec<String> {
        let agent: Agent = serde_json::from_value(world.get(Kind::Agent, "coder").clone()).unwrap();
        let sandbox: Sandbox = serde_json::from_value(world.get(Kind::Sandbox, "box").clone()).unwrap();
        job_permissions(&agent, &sandbox).iter().map(ToString::to_string).collect()
    }
    let mut world = project(json!({"permissions": ["jobs:read", "jobs:write"]}));
    world.sandbox("box", json!({"user": ALICE}));
    world.settle();
    world.patch(Kind::Agent, "coder", json!({"spec": {"permissions": ["jobs:read", "secrets:read"]}}));
    world.settle();
    assert_eq!(permissions(&world), ["jobs:read"]);
    assert_eq!(world.condition(Kind::Sandbox, "box", "Drifted")["reason"], "AgentChanged");

    suspend(&mut world, true);
    suspend(&mut world, false);
    assert_eq!(permissions(&world), ["jobs:read", "secrets:read"]);
}

#[test]
fn a_binding_that_cannot_be_decoded_stalls_its_key_and_no_wider_scope_serves() {
    let cases = [
        (NAMESPACE, json!({}), ""),
        (NAMESPACE, json!({"scope": "Team"}), ""),
        (ORG, json!({"scope": "User", "user": ALICE}), ""),
        (NAMESPACE, json!({"key": "OTHER"}), "hers"),
        (ORG, json!({"scope": "User", "user": "bob"}), "hers"),
        (ORG, json!({"scope": "Org"}), "hers"),
    ];
    for (namespace, mut changes, expected) in cases {
        let mut world = project(json!({}));
        world.sandbox("box", json!({"user": ALICE}));
        world.settle();
        changes["exposeTo"] = json!(["WhatALaterReleaseAdds"]);
        bind(&mut world, namespace, "later", changes.clone());
        world.settle();
        assert_eq!(Stream::open(&world).values(&world), expected, "{changes}");
        assert_eq!(world.standing("box") == "Running/InvalidSpec", expected.is_empty(), "{changes}");
    }
}
