mod resources;

use cloister_core::state::Kind;
use serde_json::{Value, json};

use crate::world::{NAMESPACE, World, failure};

fn serving() -> Value {
    json!({
        "ingress": {"url": "https://coder.example.com", "auth": [{"none": {}}], "route": {"ingress": {}}},
        "runtime": {"image": "app:1", "secrets": ["TOKEN"]},
    })
}

fn world_with_token() -> World {
    let mut world = World::new();
    let spec = json!({"key": "TOKEN", "source": {"secretKeyRef": {"name": "api", "key": "value"}}, "exposeTo": ["Runtime"]});
    world.apply(json!({"kind": "SecretBinding", "metadata": {"name": "api"}, "spec": spec}));
    world.put_secret(NAMESPACE, "api", &[("value", "sesame")]);
    world
}

fn served() -> World {
    let mut world = world_with_token();
    world.agent("coder", serving());
    world.settle();
    assert_eq!(reason(&world), "Resolved");
    world
}

fn reason(world: &World) -> &Value {
    &world.condition(Kind::Agent, "coder", "Ready")["reason"]
}

#[test]
fn each_part_is_fenced_first_and_stays_so_until_its_pods_are_gone() {
    let mut world = served();
    let applied = Vec::from_iter(world.requests.iter().filter(|request| request.starts_with("apply")));
    assert_eq!(
        (applied.len(), &**applied[0], &**applied[5]),
        (10, "apply NetworkPolicy/coder-runtime", "apply NetworkPolicy/coder-gate")
    );

    let labels = &world.get(Kind::Deployment, "coder-gate")["spec"]["template"]["metadata"]["labels"];
    world.apply(json!({"kind": "Pod", "metadata": {"name": "gate", "labels": labels}}));
    world.agent("coder", json!({}));
    world.settle();
    assert_eq!(world.names(Kind::NetworkPolicy), ["coder-gate"]);
    for kind in [Kind::Deployment, Kind::Service, Kind::Ingress, Kind::Secret, Kind::ServiceAccount] {
        assert_eq!(world.names(kind), [""; 0]);
    }

    world.delete(Kind::Pod, "gate");
    world.settle();
    assert_eq!(world.names(Kind::NetworkPolicy), [""; 0]);
}

#[test]
fn a_restart_and_the_passing_of_time_write_nothing() {
    let mut world = served();
    world.forget_history();
    world.restart();
    world.wait(3600);
    assert!(world.count("get") > 0);
    assert_eq!(world.requests.len(), world.count("get"));
}

#[test]
fn what_is_changed_by_hand_is_put_back() {
    let mut world = served();
    let fence = world.get(Kind::NetworkPolicy, "coder-runtime")["spec"].clone();
    world.delete(Kind::Ingress, "coder-gate");
    world.wait(300);
    assert_eq!(world.names(Kind::Ingress), ["coder-gate"]);

    world.patch(Kind::NetworkPolicy, "coder-runtime", json!({"spec": {"ingress": [{}]}}));
    world.settle();
    assert_eq!(world.get(Kind::NetworkPolicy, "coder-runtime")["spec"], fence);
}

#[test]
fn a_runtime_stops_when_its_secret_goes_and_rolls_when_it_changes() {
    let mut world = served();
    let spec = |world: &World| world.get(Kind::Deployment, "coder-runtime")["spec"].clone();
    let first = spec(&world);
    assert!(!first.to_string().contains("sesame"));

    world.put_secret(NAMESPACE, "api", &[("value", "other")]);
    world.settle();
    assert_ne!(spec(&world)["template"], first["template"]);

    world.put_secret(NAMESPACE, "api", &[]);
    world.settle();
    assert_eq!((reason(&world), &spec(&world)["replicas"]), (&json!("SecretNotFound"), &json!(0)));
    assert!(world.get(Kind::Secret, "coder-runtime")["data"]["env.TOKEN"].is_null());
}

#[test]
fn an_object_of_somebody_else_is_left_alone_until_it_is_gone() {
    let mut world = world_with_token();
    world.apply(json!({"kind": "ServiceAccount", "metadata": {"name": "cloister-gate-coder"}}));
    world.agent("coder", serving());
    world.settle();
    assert_eq!((reason(&world), world.count("apply ServiceAccount/cloister-gate")), (&json!("NameTaken"), 0));

    world.delete(Kind::ServiceAccount, "cloister-gate-coder");
    world.wait(2);
    assert_eq!(reason(&world), "Resolved");
}

#[test]
fn a_failure_in_one_part_is_reported_and_does_not_hold_up_the_other() {
    for (code, expected) in [(500, "RequestFailed"), (403, "Refused")] {
        let mut world = world_with_token();
        world.failing.push(("apply Deployment/coder-runtime", failure(code, "the webhook says no")));
        world.agent("coder", serving());
        world.settle();
        assert_eq!(reason(&world), expected);
        assert!(world.message(Kind::Agent, "coder").contains("the webhook says no"));
        assert_eq!(world.names(Kind::Deployment), ["coder-gate"]);

        world.failing.clear();
        world.wait(2);
        assert_eq!(reason(&world), "Resolved");
    }
}

#[test]
fn an_object_that_cannot_be_read_gets_one_status_and_one_event() {
    let mut world = World::new();
    for kind in [Kind::Agent, Kind::Sandbox, Kind::SecretBinding, Kind::AccessPolicy] {
        world.forget_history();
        world.apply(json!({"kind": kind.as_str(), "metadata": {"name": "odd"}, "spec": 7}));
        world.wait(60);
        assert_eq!(world.condition(kind, "odd", "Stalled")["reason"], "InvalidSpec");
        assert_eq!(world.events, ["InvalidSpec odd"]);
    }
}
