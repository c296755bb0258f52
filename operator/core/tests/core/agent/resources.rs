use cloister_core::{spec::resources::amount, state::Kind};
use k8s_openapi::apimachinery::pkg::api::resource::Quantity;
use proptest::{
    prelude::*,
    test_runner::{Config, RngSeed},
};
use serde_json::{Value, json};

use crate::world::{World, installation};

fn with_defaults(world: &mut World, limits: Value) {
    world.upgrade(installation(json!({"sandboxes": {"defaultLimits": limits}})));
    world.settle();
}

fn resources_of<'a>(world: &'a World, pod: &str) -> &'a Value {
    &world.get(Kind::Pod, pod)["spec"]["containers"][0]["resources"]
}

#[test]
fn an_agent_that_was_stored_with_bad_resources_names_the_field() {
    for (resources, field) in [
        (json!({"limits": {"memory": "2GB"}}), "limits.memory"),
        (json!({"limits": {"memroy": "2Gi"}}), "limits.memroy"),
        (json!({"limits": {"ephemeral-storage": 512}}), "limits.ephemeral-storage"),
        (json!({"limits": {"memory": "512m"}}), "limits.memory"),
        (json!({"requests": {"cpu": -1}}), "requests.cpu"),
        (json!({"requests": {"cpu": 2}, "limits": {"cpu": "500m"}}), "requests.cpu"),
    ] {
        for (spec, place) in [
            (json!({"resources": resources}), "coder resources"),
            (json!({"runtime": {"image": "app:1", "resources": resources}}), "coder runtime.resources"),
        ] {
            let mut world = World::new();
            world.agent("coder", spec);
            world.settle();
            assert_eq!(world.condition(Kind::Agent, "coder", "Ready")["reason"], "InvalidSpec");
            assert!(world.message(Kind::Agent, "coder").contains(&format!("{place}.{field}:")));
        }
    }
}

#[test]
fn a_default_yields_to_the_agents_limit_and_is_never_below_its_request() {
    for (own, memory) in [
        (json!({}), "1Gi"),
        (json!({"limits": {"memory": "8Gi"}}), "8Gi"),
        (json!({"requests": {"memory": "1G"}}), "1Gi"),
        (json!({"requests": {"memory": "1025Mi"}}), "1025Mi"),
    ] {
        let mut world = World::new();
        with_defaults(&mut world, json!({"memory": "1Gi", "ephemeral-storage": "2Gi"}));
        world.agent("coder", json!({"resources": own}));
        world.sandbox("box", json!({}));
        world.settle();
        let limits = &resources_of(&world, &world.pod_of("box"))["limits"];
        assert_eq!(*limits, json!({"memory": memory, "ephemeral-storage": "2Gi"}));
    }
}

#[test]
fn a_new_default_replaces_only_the_warm_pods_that_it_applies_to() {
    let mut world = World::new();
    world.agent("coder", json!({"warmPool": {"size": 1}, "resources": {"limits": {"memory": "8Gi"}}}));
    world.settle();
    let first = world.names(Kind::Pod);

    with_defaults(&mut world, json!({"memory": "1Gi"}));
    assert_eq!(world.names(Kind::Pod), first);

    with_defaults(&mut world, json!({"ephemeral-storage": "2Gi"}));
    let [pod] = &world.names(Kind::Pod)[..] else { panic!("{:?}", world.names(Kind::Pod)) };
    assert_eq!(resources_of(&world, pod)["limits"], json!({"memory": "8Gi", "ephemeral-storage": "2Gi"}));
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn every_spelling_of_a_quantity_has_its_amount(n in 1..1_000_000_u64, junk in "B|b|KB|K|iB|gi| Mi|e|e1.5") {
        let bytes = n * 1024;
        let spellings = [
            format!("{n}Ki"), format!("+{bytes}"), format!("{bytes}000m"), format!("{bytes}0e-1"),
            format!("{}.{:03}k", bytes / 1000, bytes % 1000),
        ];
        for text in spellings {
            prop_assert_eq!(amount(&Quantity(text)).map(f64::round), Some(bytes as f64));
        }
        prop_assert_eq!(amount(&Quantity(format!("{n}{junk}"))), None);
    }
}
