//! An event wakes what depends on it, and nothing else.

use cloister_core::state::Kind;
use serde_json::json;

use crate::world::{NAMESPACE, World};

#[test]
fn an_event_wakes_only_what_depends_on_it() {
    type Event = fn(&mut World);
    let cases: [(&str, Event, &[&str]); 10] = [
        (
            "an Agent's spec",
            |world| world.patch(Kind::Agent, "coder", json!({"spec": {"command": ["x"]}})),
            &["agent coder", "pool coder", "sandbox one"],
        ),
        (
            "an Agent's status",
            |world| world.patch(Kind::Agent, "coder", json!({"status": {"observedGeneration": 0}})),
            &["agent coder", "pool coder"],
        ),
        (
            "a Secret",
            |world| world.put_secret(NAMESPACE, "a", &[("value", "new")]),
            &["agent coder", "binding a", "sandbox one"],
        ),
        ("another key's binding", |world| world.binding("c", "C"), &["binding c"]),
        (
            "a binding's status",
            |world| world.patch(Kind::SecretBinding, "a", json!({"status": {"observedGeneration": 0}})),
            &["binding a"],
        ),
        ("a sandbox's pod", |world| world.exit(&world.pod_of("two"), 0), &["sandbox two"]),
        (
            "a field of a pod that nothing reads",
            |world| {
                world.patch(Kind::Pod, &world.pod_of("two"), json!({"status": {"qosClass": "Burstable"}}))
            },
            &[],
        ),
        (
            "a runtime's pod",
            |world| {
                let labels = json!({"cloister.dev/component": "runtime", "cloister.dev/agent": "coder"});
                world.apply(json!({"kind": "Pod", "metadata": {"name": "crashing", "labels": labels}}));
            },
            &[],
        ),
        (
            "a Service that no rule names",
            |world| world.apply(json!({"kind": "Service", "metadata": {"name": "web"}, "spec": {}})),
            &[],
        ),
        (
            "a guardrail",
            |world| {
                world.apply(json!({"kind": "AccessPolicy", "metadata": {"name": "rails"}, "spec": {"egress": {"deny": []}}}))
            },
            &[
                "agent coder",
                "agent writer",
                "policy rails",
                "pool coder",
                "pool writer",
                "sandbox one",
                "sandbox two",
            ],
        ),
    ];
    for (name, event, expected) in cases {
        let mut world = World::new();
        for (agent, sandbox, binding, key) in [("coder", "one", "a", "A"), ("writer", "two", "b", "B")] {
            world.put_secret(NAMESPACE, binding, &[("value", "sesame")]);
            world.binding(binding, key);
            world.agent(agent, json!({"secrets": [key]}));
            world.sandbox(sandbox, json!({"agentRef": {"name": agent}}));
        }
        world.settle();
        world.forget_history();

        event(&mut world);
        world.settle();

        world.reconciles.sort();
        world.reconciles.dedup();
        assert_eq!(world.reconciles, expected, "{name}");
    }
}

#[test]
fn a_policy_is_judged_again_when_a_project_that_it_names_joins_its_org() {
    let mut world = World::new();
    world.apply(json!({"kind": "Namespace", "metadata": {"name": "web"}}));
    let spec = json!({
        "roles": [{"name": "reader", "scope": "project", "permissions": ["jobs:read"]}],
        "bindings": [{"subject": {"type": "user", "id": "alice@example.com"}, "project": "web", "roles": ["reader"]}],
    });
    world.apply(json!({"kind": "AccessPolicy", "metadata": {"name": "team"}, "spec": spec}));
    world.settle();
    assert!(world.message(Kind::AccessPolicy, "team").contains("waits for project web"));

    world.patch(Kind::Namespace, "web", json!({"metadata": {"labels": {"cloister.dev/org": NAMESPACE}}}));
    world.settle();
    assert_eq!(world.message(Kind::AccessPolicy, "team"), "The policy is in force");
}
