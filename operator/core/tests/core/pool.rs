use cloister_core::{meta::USER_ANNOTATION, state::Kind};
use serde_json::{Value, json};

use crate::world::{World, failure, installation};

fn with_pool(size: u32, placement: &str) -> World {
    let mut world = World::new();
    let agent = json!({"warmPool": {"size": size}, "egress": {"broker": placement}, "workspace": {"volume": {"size": "1Gi"}}});
    world.agent("coder", agent);
    world.settle();
    world
}

fn warm(world: &World) -> &Value {
    &world.condition(Kind::Agent, "coder", "Warm")["reason"]
}

#[test]
fn a_claim_takes_the_pod_and_then_all_that_was_made_for_it() {
    for placement in ["Sidecar", "Pod"] {
        let mut world = with_pool(1, placement);
        assert_eq!(warm(&world), "PodReady");
        let pod = world.names(Kind::Pod)[0].clone();
        world.forget_history();

        world.sandbox("box", json!({"command": ["work"], "user": "Alice@example.com"}));
        world.settle();

        let expected = [
            format!("claim Pod/{pod}"),
            format!("adopt PersistentVolumeClaim/{pod}"),
            "status Sandbox/box".into(),
        ];
        assert_eq!(world.requests[..3], expected);
        assert_eq!((world.standing("box"), world.count("status Sandbox")), ("Running/Running".into(), 1));
        assert_eq!(
            world.get(Kind::Pod, &pod)["metadata"]["annotations"][USER_ANNOTATION],
            "alice@example.com"
        );
        for (id, object) in world.api.objects.iter().filter(|(id, _)| id.2.starts_with(&pod)) {
            assert_eq!(object["metadata"]["ownerReferences"][0]["name"], "box", "{id:?}");
        }
        assert_eq!(
            (warm(&world), world.count("create")),
            (&json!("Filling"), 0),
            "the refill waits a moment"
        );
        world.wait(1);
        assert_eq!(warm(&world), "PodReady");
    }
}

#[test]
fn only_a_pod_that_is_ready_and_current_is_claimed() {
    type Change = fn(&mut World, &str);
    let cases: [(Change, bool); 5] = [
        (|_, _| {}, true),
        (
            |world, pod| {
                world.patch(
                    Kind::Pod,
                    pod,
                    json!({"metadata": {"annotations": {"cloister.dev/fence": "Open"}}}),
                )
            },
            false,
        ),
        (|world, pod| world.exit(pod, 1), false),
        (|world, pod| world.delete(Kind::NetworkPolicy, pod), false),
        (|world, _| world.patch(Kind::Agent, "coder", json!({"spec": {"image": "tools:2"}})), false),
    ];
    for (position, (change, is_claimed)) in cases.into_iter().enumerate() {
        let mut world = with_pool(1, "Sidecar");
        let pod = world.names(Kind::Pod)[0].clone();
        change(&mut world, &pod);
        world.sandbox("box", json!({}));
        world.settle();
        assert_eq!(world.pod_of("box") == pod, is_claimed, "{position}");
        assert_eq!(world.standing("box"), "Running/Running");
    }
}

#[test]
fn a_pool_follows_its_size_and_leaves_nothing_behind() {
    let mut world = with_pool(20, "Pod");
    assert_eq!((world.names(Kind::Pod).len(), world.count("create Pod")), (40, 40));
    world.patch(Kind::Agent, "coder", json!({"spec": {"warmPool": {"size": 1}}}));
    world.settle();
    assert_eq!(world.names(Kind::Pod).len(), 2);
    world.patch(Kind::Agent, "coder", json!({"spec": {"warmPool": null}}));
    world.settle();
    for kind in [Kind::Pod, Kind::Service, Kind::PersistentVolumeClaim, Kind::NetworkPolicy] {
        assert_eq!(world.names(kind), [""; 0]);
    }
    assert_eq!(warm(&world), &Value::Null);
}

#[test]
fn warm_pods_are_replaced_by_an_upgrade_that_changes_what_goes_into_them() {
    let cases = [
        (json!({}), false),
        (json!({"api": {"tokenDays": 2}}), false),
        (json!({"broker": {"resources": {"limits": {"memory": "1Gi"}}}}), true),
        (json!({"imagePullSecrets": [{"name": "registry"}]}), true),
        (json!({"imagePullPolicy": "Always"}), true),
    ];
    for (values, is_replaced) in cases {
        let mut world = with_pool(1, "Sidecar");
        let before = world.names(Kind::Pod);
        world.upgrade(installation(values.clone()));
        world.settle();
        assert_eq!(world.names(Kind::Pod) != before, is_replaced, "{values}");
        assert_eq!(world.names(Kind::Pod).len(), 1);
    }
}

#[test]
fn a_pool_that_is_refused_says_so_and_goes_on_with_the_same_pod_when_there_is_room() {
    let mut world = World::new();
    world.pod_quota(1);
    world.agent("coder", json!({"warmPool": {"size": 2}, "egress": {"broker": "Pod"}}));
    world.wait(60);
    assert_eq!(warm(&world), "QuotaExceeded");
    assert!(world.count("create Pod") <= 7 && world.count("delete") == 0, "{:?}", world.requests);

    world.pod_quota(4);
    world.settle();
    assert_eq!((warm(&world), world.names(Kind::Pod).len()), (&json!("PodReady"), 4));
}

#[test]
fn a_pool_whose_requests_fail_says_so_and_tries_again() {
    let mut world = World::new();
    world.failing.push(("create Pod", failure(500, "the webhook is down")));
    world.agent("coder", json!({"warmPool": {"size": 1}}));
    world.wait(30);
    assert_eq!(warm(&world), "RequestFailed");
    world.failing.clear();
    world.wait(60);
    assert_eq!((warm(&world), world.names(Kind::NetworkPolicy).len()), (&json!("PodReady"), 1));
}

#[test]
fn pods_that_keep_dying_are_replaced_ever_more_slowly_until_the_agent_changes() {
    let mut world = World::new();
    world.starts_pods = false;
    world.agent("coder", json!({"warmPool": {"size": 1}}));
    for _ in 0..600 {
        world.wait(1);
        world.names(Kind::Pod).iter().for_each(|pod| world.exit(pod, 1));
    }
    assert!((5..=9).contains(&world.count("create Pod")), "{}", world.count("create Pod"));

    world.starts_pods = true;
    world.patch(Kind::Agent, "coder", json!({"spec": {"image": "tools:2"}}));
    world.settle();
    assert_eq!(warm(&world), "PodReady");
}

#[test]
fn a_sandbox_over_quota_claims_a_warm_pod_as_soon_as_it_is_ready() {
    let mut world = World::new();
    world.starts_pods = false;
    world.pod_quota(1);
    world.agent("coder", json!({"warmPool": {"size": 1}}));
    world.settle();
    world.sandbox("box", json!({}));
    world.wait(600);
    assert_eq!(world.standing("box"), "Pending/QuotaExceeded");

    world.starts_pods = true;
    world.settle();

    assert_eq!(world.standing("box"), "Running/Running");
}
