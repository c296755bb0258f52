//! Any order of events converges, and no order breaks a promise on the way.
//!
//! Users, watches, the node and the leader's single requests are interleaved at random, with outages and restarts.

use std::collections::{BTreeMap, BTreeSet};

use cloister_core::{group::stable_hash, state::Kind};
use proptest::{prelude::*, test_runner::RngSeed};
use serde_json::{Value, json};

use crate::world::{NAMESPACE, World, failure};

const SANDBOXES: [&str; 3] = ["a", "b", "c"];

fn agent(choice: usize) -> Value {
    let bit = |position: usize| choice >> position & 1;
    let spec = json!({
        "image": (["tools:1", "tools:2"][bit(0)]),
        "egress": {"broker": (["Sidecar", "Pod"][bit(1)]), "allow": [{"host": "db.example.com", "ports": [443 + bit(2)]}]},
        "warmPool": {"size": 2 * bit(3)},
        "workspace": ([Value::Null, json!({"volume": {"size": "1Gi"}})][bit(4)]),
        "ingress": ([Value::Null, json!({"auth": [{"none": {}}]})][bit(5)]),
        "secrets": ["TOKEN"],
    });
    json!({"kind": "Agent", "metadata": {"name": "coder"}, "spec": spec})
}

fn pick<T: Clone>(options: &[T], choice: usize) -> Option<T> {
    options.get(choice % options.len().max(1)).cloned()
}

fn disturb(world: &mut World, choice: usize) {
    let (what, choice) = (choice % 16, choice / 16);
    let name = SANDBOXES[choice % 3];
    let sandbox = (Kind::Sandbox, NAMESPACE.to_owned(), name.to_owned());
    let mut delete = |kinds: &[Kind]| {
        let ids = Vec::from_iter(world.api.objects.keys().filter(|id| kinds.contains(&id.0)).cloned());
        pick(&ids, choice).map(|id| world.api.delete(&id, &json!({}), world.now))
    };
    match what {
        0 => drop(delete(&[Kind::Pod])),
        1 => drop(delete(&[Kind::NetworkPolicy, Kind::Service, Kind::Deployment])),
        2 => drop(delete(&[Kind::Sandbox, Kind::Agent])),
        3 | 4 => world.apply_unseen(agent(choice)),
        5..=8 if !world.api.objects.contains_key(&sandbox) => {
            let mut spec = [json!({"command": ["work"]}), json!({"idle": true})][choice / 3 % 2].clone();
            spec["agentRef"] = json!({"name": "coder"});
            world.apply_unseen(json!({"kind": "Sandbox", "metadata": {"name": name}, "spec": spec}));
        }
        9 => drop(world.api.patch(&sandbox, &json!({"spec": {"suspend": choice / 3 % 2 == 0}}))),
        10 => {
            let pod = world.status(name)["podName"].as_str().unwrap_or_default().to_owned();
            if world.get(Kind::Pod, &pod)["status"].is_object() {
                world.exit(&pod, (choice / 3 % 2) as i32);
            }
        }
        11 => world.put_secret(NAMESPACE, "api", [&[][..], &[("value", "sesame")]][choice % 2]),
        12 => {
            let request =
                pick(&["create", "apply", "delete", "status", "get", "claim", "adopt"], choice).unwrap();
            world.failing = vec![(request, failure(500, "outage"))];
        }
        13 => world.failing.clear(),
        14 => world.restart(),
        _ => world.now += jiff::SignedDuration::from_secs(2),
    }
}

/// The pods in which each Sandbox's command has been started, and the Sandboxes that each pod has served.
#[derive(Default)]
struct History {
    started_in: BTreeMap<String, BTreeSet<String>>,
    served: BTreeMap<String, BTreeSet<String>>,
}

impl History {
    fn check(&mut self, world: &World) {
        for (_, sandbox) in world.api.of_kind(Kind::Sandbox) {
            let Some(pod) = sandbox["status"]["podUid"].as_str() else { continue };
            let uid = sandbox["metadata"]["uid"].to_string();
            let served = self.served.entry(pod.into()).or_default();
            served.insert(uid.clone());
            assert_eq!(served.len(), 1, "a pod serves one Sandbox");
            if sandbox["status"]["command"] == "Started" {
                let pods = self.started_in.entry(uid).or_default();
                pods.insert(pod.into());
                assert_eq!(pods.len(), 1, "a command runs once");
            }
        }
    }
}

fn check_at_rest(world: &World) {
    assert_eq!(world.overlooked(), [""; 0], "something was not woken, or would be written for ever");
    let mut expected_runners = world.get(Kind::Agent, "coder")["spec"]["warmPool"]["size"].as_u64().unwrap();
    for name in world.names(Kind::Sandbox) {
        let (sandbox, standing) = (world.get(Kind::Sandbox, &name), world.standing(&name));
        assert_eq!(sandbox["status"]["observedGeneration"], sandbox["metadata"]["generation"]);
        let pod = world.get(Kind::Pod, sandbox["status"]["podName"].as_str().unwrap_or_default());
        expected_runners += u64::from(!pod.is_null());
        match sandbox["status"]["phase"].as_str().unwrap() {
            "Succeeded" | "Failed" => {}
            "Suspended" => {
                assert!(pod.is_null());
                assert!(sandbox["spec"]["suspend"] == true || sandbox["status"]["suspendedBy"] == "PodLoss");
            }
            _ => {
                assert_eq!(standing, "Running/Running", "{name}: {}", world.message(Kind::Sandbox, &name));
                assert_eq!(pod["metadata"]["uid"], sandbox["status"]["podUid"]);
                let fence = world.get(Kind::NetworkPolicy, &world.pod_of(&name));
                assert_eq!(fence["metadata"]["ownerReferences"][0]["uid"], sandbox["metadata"]["uid"]);
            }
        }
    }
    let runners = world.names(Kind::Pod).into_iter().filter(|name| !name.ends_with("-broker"));
    assert_eq!(runners.count() as u64, expected_runners, "no pod is left over: {:?}", world.names(Kind::Pod));
    assert_eq!(world.condition(Kind::Agent, "coder", "Ready")["status"], "True");
}

proptest! {
    #![proptest_config(ProptestConfig {
        // A seed in the variable PROPTEST_RNG_SEED, and PROPTEST_CASES, search further.
        rng_seed: if std::env::var_os("PROPTEST_RNG_SEED").is_some() { ProptestConfig::default().rng_seed } else { RngSeed::Fixed(7) },
        cases: if std::env::var_os("PROPTEST_CASES").is_some() { ProptestConfig::default().cases } else { 48 },
        failure_persistence: None,
        max_shrink_iters: 0,
        ..Default::default()
    })]

    #[test]
    fn any_order_of_events_converges(seed: u64) {
        let mut numbers = (0..).map(|count| stable_hash(&format!("{seed} {count}")) as usize);
        let first = numbers.next().unwrap();
        let mut world = World::new();
        world.put_secret(NAMESPACE, "api", &[("value", "sesame")]);
        world.binding("api", "TOKEN");
        world.apply(agent(first));
        world.settle();
        let mut history = History::default();
        for number in numbers.take(400) {
            let choice = number / 20;
            match number % 20 {
                0 | 1 => disturb(&mut world, choice),
                2 | 3 => pick(&world.chores(), choice).into_iter().for_each(|id| world.do_chore(&id)),
                4..=8 => pick(&world.lagging(), choice).into_iter().for_each(|kind| world.deliver(kind)),
                _ => pick(&world.runnable(), choice).into_iter().for_each(|key| world.step(&key)),
            }
            history.check(&world);
        }

        world.failing.clear();
        world.put_secret(NAMESPACE, "api", &[("value", "sesame")]);
        if world.get(Kind::Agent, "coder").is_null() {
            world.apply(agent(first));
        }
        world.wait(120);

        history.check(&world);
        check_at_rest(&world);
    }
}
