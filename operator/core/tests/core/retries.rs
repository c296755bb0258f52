use cloister_core::{plan::Failure, state::Kind};
use serde_json::json;

use crate::world::{NAMESPACE, World, failure};

fn failing(request: &'static str, failure: Failure) -> World {
    let mut world = World::new();
    world.failing.push((request, failure));
    world.agent("coder", json!({"egress": {"broker": "Pod"}, "workspace": {"volume": {"size": "1Gi"}}}));
    world.sandbox("box", json!({}));
    world.settle();
    world
}

#[test]
fn whichever_request_fails_the_status_says_so_and_the_sandbox_starts_once_it_passes() {
    let failures = [
        (failure(500, "failed calling webhook \"pods.example.com\""), "RequestFailed"),
        (failure(429, "too many requests"), "RequestFailed"),
        (Failure { code: None, message: "connection refused".into() }, "RequestFailed"),
        (failure(403, "denied by the policy"), "Refused"),
        (failure(422, "is invalid"), "Refused"),
    ];
    for request in ["create PersistentVolumeClaim", "apply NetworkPolicy", "apply Service", "create Pod"] {
        for (failure, reason) in &failures {
            let mut world = failing(request, failure.clone());
            assert_eq!(world.standing("box"), format!("Pending/{reason}"), "{request}");
            assert_eq!(world.status("box")["observedGeneration"], 1);
            assert!(world.message(Kind::Sandbox, "box").contains(&failure.message));
            assert!(world.events.contains(&format!("{reason} box")));
            assert_eq!(world.names(Kind::Pod), [""; 0], "no pod is made after a step that failed");

            world.failing.clear();
            world.wait(1);
            assert_eq!(world.standing("box"), "Running/Running");
        }
    }
}

#[test]
fn retries_slow_down_to_about_one_a_minute() {
    for request in ["create Pod", "status Sandbox"] {
        let mut world = failing(request, failure(500, "down"));
        world.wait(120);
        assert!((6..=12).contains(&world.count(request)), "{request}: {}", world.count(request));
        world.forget_history();
        world.wait(600);
        assert!((10..=20).contains(&world.count(request)), "{request}: {}", world.count(request));
    }
}

#[test]
fn a_wake_repeats_a_failed_request_only_if_it_or_its_circumstances_have_changed() {
    let mut world = failing("create Pod", failure(403, "violates PodSecurity"));
    assert_eq!(world.count("create Pod"), 1);

    world.patch(Kind::Sandbox, "box", json!({"metadata": {"labels": {"note": "unrelated"}}}));
    world.settle();
    assert_eq!(world.count("create Pod"), 1);

    world.patch(Kind::Agent, "coder", json!({"spec": {"nodeSelector": {"pool": "agents"}}}));
    world.settle();
    assert_eq!(world.count("create Pod"), 2);

    world.failing.clear();
    world.patch(
        Kind::Namespace,
        NAMESPACE,
        json!({"metadata": {"labels": {"pod-security.kubernetes.io/enforce": "baseline"}}}),
    );
    world.settle();
    assert_eq!(world.standing("box"), "Running/Running");
}

fn over_quota(count: usize) -> World {
    let mut world = World::new();
    world.pod_quota(0);
    world.agent("coder", json!({}));
    (0..count).for_each(|number| world.sandbox(&format!("box-{number}"), json!({})));
    world.settle();
    assert_eq!(world.standing("box-0"), "Pending/QuotaExceeded");
    world
}

#[test]
fn sandboxes_under_a_full_quota_fall_nearly_silent_and_do_not_retry_in_step() {
    let mut world = over_quota(10);
    world.forget_history();
    let mut seconds_with_retries = 0;
    for _ in 0..10 {
        let before = world.count("create Pod");
        world.wait(1);
        seconds_with_retries += usize::from(world.count("create Pod") > before);
    }
    assert!(seconds_with_retries >= 3);

    world.wait(600);
    world.forget_history();
    world.wait(600);
    assert!(world.requests.len() <= 10 * 4, "{}", world.requests.len());
}

#[test]
fn room_in_a_quota_is_taken_at_once_and_wakes_no_crowd() {
    let mut world = over_quota(10);
    world.wait(600);
    let running = |world: &World| {
        world.names(Kind::Sandbox).iter().filter(|name| world.standing(name) == "Running/Running").count()
    };

    world.pod_quota(1);
    world.settle();
    assert_eq!(running(&world), 1);

    world.forget_history();
    world.delete(Kind::Sandbox, "box-0");
    world.settle();
    assert_eq!(running(&world), 1);
    assert_eq!(world.count("create Pod"), 1);

    world.delete(Kind::ResourceQuota, "quota");
    world.settle();
    assert_eq!(running(&world), 9);
}
