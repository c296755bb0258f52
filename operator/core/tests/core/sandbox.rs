use cloister_core::{
    meta::MISSING_CAPABILITIES_ANNOTATION,
    state::Kind,
    view::{PodWarning, SetupStep},
};
use serde_json::{Value, json};

use crate::world::{NAMESPACE, World, failure};

const PLACEMENTS: [&str; 2] = ["Sidecar", "Pod"];

/// Returns a settled world with the Agent `coder` and its Sandbox `box`.
pub fn started(agent: Value, sandbox: Value) -> World {
    let mut world = World::new();
    world.agent("coder", agent);
    world.sandbox("box", sandbox);
    world.settle();
    world
}

fn with_volume() -> Value {
    json!({"workspace": {"volume": {"size": "1Gi"}}})
}

fn unstarted(agent: Value) -> World {
    let mut world = World::new();
    world.starts_pods = false;
    world.agent("coder", agent);
    world.sandbox("box", json!({"command": ["true"]}));
    world.settle();
    world
}

#[test]
fn the_fence_is_made_before_any_pod_and_the_broker_before_the_runner() {
    let cases: [(&str, &[&str]); 2] = [
        ("Sidecar", &["apply NetworkPolicy/POD", "create Pod/POD"]),
        (
            "Pod",
            &[
                "apply NetworkPolicy/POD-broker",
                "apply NetworkPolicy/POD",
                "apply Service/POD-broker",
                "create Pod/POD-broker",
                "create Pod/POD",
                "apply NetworkPolicy/cloister-runners",
            ],
        ),
    ];
    for (placement, expected) in cases {
        let world = started(json!({"egress": {"broker": placement}}), json!({"command": ["true"]}));
        let requests = world.requests.iter().filter(|request| !request.starts_with("status"));
        let requests = Vec::from_iter(requests.map(|request| request.replace(&world.pod_of("box"), "POD")));
        assert_eq!(requests, expected);
        assert_eq!(world.standing("box"), "Running/Running");
        assert_eq!(world.status("box")["broker"], placement);
        assert_eq!(
            world.count("status Sandbox"),
            1 + world.names(Kind::Pod).len(),
            "one, and one as each pod starts"
        );
    }
}

#[test]
fn auto_leaves_the_sidecar_where_it_would_be_refused() {
    let cases = [
        (None, json!({}), "Sidecar"),
        (Some("privileged"), json!({}), "Sidecar"),
        (Some("baseline"), json!({}), "Pod"),
        (Some("restricted"), json!({"egress": {"broker": "Auto"}}), "Pod"),
        (Some("restricted"), json!({"egress": {"broker": "Sidecar"}}), "Sidecar"),
        (None, json!({"runtimeClassName": "gvisor"}), "Pod"),
    ];
    for (level, agent, expected) in cases {
        let mut world = World::new();
        world.patch(
            Kind::Namespace,
            NAMESPACE,
            json!({"metadata": {"labels": {"pod-security.kubernetes.io/enforce": level}}}),
        );
        world.agent("coder", agent.clone());
        world.sandbox("box", json!({}));
        world.settle();
        assert_eq!(world.status("box")["broker"], expected, "{level:?} {agent}");
    }
}

#[test]
fn each_missing_piece_is_named_and_nothing_is_made_until_the_last_is_there() {
    let mut world = World::new();
    world.put_secret(NAMESPACE, "api", &[]);
    type Piece = fn(&mut World);
    let pieces: [(Piece, &str); 4] = [
        (|world| world.sandbox("box", json!({})), "Pending/AgentNotFound"),
        (|world| world.agent("coder", json!({"secrets": ["TOKEN"]})), "Pending/BindingNotFound"),
        (|world| world.binding("api", "TOKEN"), "Pending/SecretNotFound"),
        (|world| world.put_secret(NAMESPACE, "api", &[("other", "x")]), "Pending/SecretKeyNotFound"),
    ];
    for (add, expected) in pieces {
        add(&mut world);
        world.settle();
        assert_eq!(world.standing("box"), expected);
        assert_eq!(world.names(Kind::Pod).len() + world.names(Kind::NetworkPolicy).len(), 0);
    }
    world.put_secret(NAMESPACE, "api", &[("value", "sesame")]);
    world.settle();
    assert_eq!(world.standing("box"), "Running/Running");
}

#[test]
fn an_object_whose_secret_cannot_be_read_is_not_left_blank() {
    let mut world = World::new();
    world.binding("api", "TOKEN");
    world.agent("coder", json!({"secrets": ["TOKEN"]}));
    world.sandbox("box", json!({}));
    world.settle();
    assert_eq!(world.count("status"), 0);

    world.wait(5);

    for (kind, name) in [(Kind::SecretBinding, "api"), (Kind::Agent, "coder"), (Kind::Sandbox, "box")] {
        assert_eq!(world.condition(kind, name, "Reconciling")["reason"], "Progressing", "{kind}");
    }
}

#[test]
fn only_a_pod_whose_fence_holds_and_that_nothing_has_altered_is_admitted() {
    let from_secret = json!({"name": "KEY", "valueFrom": {"secretKeyRef": {"name": "keys", "key": "key"}}});
    let cases = [
        ("Holds", json!({}), "Running/Running"),
        ("Open", json!({}), "Pending/NetworkPolicyNotEnforced"),
        ("holds", json!({}), "Pending/NetworkPolicyNotEnforced"),
        ("Holds", json!({"env": [from_secret]}), "Pending/PodAltered"),
        ("Holds", json!({"envFrom": [{"secretRef": {"name": "keys"}}]}), "Pending/PodAltered"),
        (
            "Holds",
            json!({"volumeMounts": [{"name": "cloister-token", "mountPath": "/token"}]}),
            "Pending/PodAltered",
        ),
    ];
    for (report, addition, expected) in cases {
        let mut world = unstarted(json!({}));
        let pod = world.pod_of("box");
        let mut runner = world.get(Kind::Pod, &pod)["spec"]["containers"][0].clone();
        crate::world::merge(&mut runner, &addition);
        world.patch(Kind::Pod, &pod, json!({"spec": {"containers": [runner]}}));
        (world.starts_pods, world.fence_report) = (true, report);
        world.settle();

        assert_eq!(world.standing("box"), expected, "{report} {addition}");
        let is_admitted = expected == "Running/Running";
        assert_eq!(world.status("box")["podUid"].is_string(), is_admitted);
        assert_eq!(world.status("box")["command"].is_string(), is_admitted);
    }
}

#[test]
fn a_pod_that_cannot_run_shows_the_reason_of_its_scheduler_or_kubelet() {
    fn warn(world: &mut World, step: SetupStep, message: &str) {
        let pod_name = world.pod_of("box");
        let pod_uid = world.get(Kind::Pod, &pod_name)["metadata"]["uid"].as_str().unwrap().into();
        world.state.put_pod_warning(PodWarning {
            namespace: NAMESPACE.into(),
            pod_name,
            pod_uid,
            step,
            message: message.into(),
        });
    }
    fn wait(world: &mut World, reason: &str, message: &str) {
        world.set_container(&world.pod_of("box"), json!({"waiting": {"reason": reason, "message": message}}));
    }
    type Trouble = fn(&mut World);
    let cases: [(Trouble, &str, &str); 5] = [
        (
            |world| {
                let message = "0/1 nodes are available: 1 Insufficient cpu. preemption: no victims";
                let condition = json!({"type": "PodScheduled", "status": "False", "reason": "Unschedulable", "message": message});
                world.patch(Kind::Pod, &world.pod_of("box"), json!({"status": {"conditions": [condition]}}));
            },
            "Unschedulable",
            "1 Insufficient cpu. See",
        ),
        (
            |world| warn(world, SetupStep::Volumes, "configmap \"notes\" not found"),
            "MountFailed",
            "\"notes\" not found",
        ),
        (
            |world| warn(world, SetupStep::Runtime, "no runtime for \"runsc\""),
            "PodSetupFailed",
            "no runtime for",
        ),
        (|world| wait(world, "ImagePullBackOff", ""), "ImagePullFailed", "The image tools:1"),
        (|world| wait(world, "CreateContainerError", "no such user"), "ContainerFailed", "no such user"),
    ];
    for (trouble, reason, words) in cases {
        let mut world = unstarted(json!({}));
        assert_eq!(world.standing("box"), "Pending/Starting");
        trouble(&mut world);
        world.settle();
        assert_eq!(world.standing("box"), format!("Pending/{reason}"));
        assert!(
            world.message(Kind::Sandbox, "box").contains(words),
            "{}",
            world.message(Kind::Sandbox, "box")
        );

        world.patch(Kind::Pod, &world.pod_of("box"), json!({"status": null}));
        world.starts_pods = true;
        world.settle();
        assert_eq!(world.standing("box"), "Running/Running", "after {reason}");
    }
}

/// Each ending has the reason that it gives, and how it reads in an idle sandbox that keeps its volume.
type Ending = (fn(&mut World, &str), &'static str, &'static str);
const ENDINGS: [Ending; 6] = [
    (|world, pod| world.exit(pod, 3), "Failed", "The runner exited with code 3."),
    (
        |world, pod| {
            world.set_container(pod, json!({"terminated": {"exitCode": 137, "reason": "OOMKilled"}}))
        },
        "OOMKilled",
        "The runner ran out of memory.",
    ),
    (
        |world, pod| {
            world.patch(Kind::Pod, pod, json!({"status": {"reason": "Terminated", "message": "Shutdown."}}))
        },
        "Evicted",
        "The pod was evicted: Shutdown.",
    ),
    (
        |world, pod| world.patch(Kind::Pod, pod, json!({"status": {"phase": "Failed"}})),
        "PodFailed",
        "The pod failed before the command started.",
    ),
    (|world, pod| world.delete(Kind::Pod, pod), "PodLost", "The pod was deleted."),
    (
        |world, pod| {
            world.delete(Kind::Pod, pod);
            world.exit(pod, 0);
        },
        "PodLost",
        "The pod was deleted.",
    ),
];

#[test]
fn a_command_that_ends_badly_fails_for_good() {
    for placement in PLACEMENTS {
        for (end, reason, _) in ENDINGS {
            let mut world = started(json!({"egress": {"broker": placement}}), json!({"command": ["work"]}));
            let pod = world.pod_of("box");
            world.forget_history();
            end(&mut world, &pod);
            world.wait(600);
            assert_eq!(world.standing("box"), format!("Failed/{reason}"));
            assert_eq!(world.events, [format!("{reason} box")]);
            assert_eq!((world.count("create"), world.names(Kind::Service).len()), (0, 0));
        }
    }
}

#[test]
fn exit_code_0_is_a_success_if_it_came_before_the_deletion_of_the_pod() {
    let mut world = started(json!({}), json!({"command": ["work"]}));
    let pod = world.pod_of("box");
    world.exit(&pod, 0);
    world.now += jiff::SignedDuration::from_secs(1);
    world.delete(Kind::Pod, &pod);
    world.settle();
    assert_eq!(world.standing("box"), "Succeeded/Succeeded");
    assert_eq!(world.status("box")["exitCode"], 0);
}

#[test]
fn an_idle_sandbox_with_a_volume_outlives_its_pod_and_a_call_resumes_it() {
    for (end, reason, cause) in ENDINGS {
        let mut world = started(with_volume(), json!({"idle": true}));
        let pod = world.pod_of("box");
        end(&mut world, &pod);
        world.settle();
        assert_eq!(world.standing("box"), format!("Suspended/{reason}"));
        assert_eq!(
            world.message(Kind::Sandbox, "box"),
            format!("{cause} The volume is kept, and the next call resumes it")
        );

        world.patch(Kind::Sandbox, "box", json!({"status": {"lastActivity": "2027-01-01T00:00:00.000000Z"}}));
        world.settle();
        assert_eq!(world.standing("box"), "Running/Running");
        assert_eq!(world.count("create PersistentVolumeClaim"), 1);
    }
}

#[test]
fn a_pod_that_the_watch_has_lost_is_not_taken_for_deleted() {
    let mut world = started(json!({}), json!({"command": ["work"]}));
    let pod = world.pod_of("box");
    world.failing.push(("get Pod", failure(500, "etcd is away")));
    world.patch(Kind::Pod, &pod, json!({"metadata": {"labels": null}}));
    world.settle();
    assert_eq!(world.standing("box"), "Running/RequestFailed");

    world.failing.clear();
    world.wait(1);
    assert_eq!(world.standing("box"), "Running/Running");
    assert_eq!((world.names(Kind::Pod), &world.status("box")["broker"]), (vec![pod], &json!("Sidecar")));
}

#[test]
fn a_suspension_takes_the_pod_from_the_status_first_and_its_command_never_runs_again() {
    for placement in PLACEMENTS {
        let mut agent = with_volume();
        agent["egress"] = json!({"broker": placement});
        let mut world = started(agent, json!({"command": ["work"]}));
        let first_pod = world.status("box")["podUid"].clone();
        world.forget_history();
        world.stops_pods = false;
        world.patch(Kind::Sandbox, "box", json!({"spec": {"suspend": true}}));
        world.settle();
        assert_eq!(world.requests[0], "status Sandbox/box");
        assert_eq!(world.standing("box"), "Suspended/Suspending");

        world.patch(Kind::Sandbox, "box", json!({"spec": {"suspend": null}}));
        world.settle();
        assert_eq!(world.standing("box"), "Suspended/Resuming");

        world.stops_pods = true;
        world.settle();
        assert_eq!(world.standing("box"), "Running/Running");
        assert_ne!(world.status("box")["podUid"], first_pod);
        assert_eq!(world.status("box")["command"], "Interrupted");
    }
}

#[test]
fn only_a_sandbox_with_no_command_falls_asleep() {
    for (spec, expected) in
        [(json!({"idle": true}), "Suspended/Idle"), (json!({"command": ["work"]}), "Running/Running")]
    {
        let mut spec = spec;
        spec["idleTimeout"] = "60s".into();
        let mut world = started(json!({}), spec);
        world.wait(74);
        assert_eq!(world.standing("box"), "Running/Running");
        world.wait(1);
        assert_eq!(world.standing("box"), expected);
    }
}

#[test]
fn a_lost_volume_is_not_replaced_by_an_empty_one() {
    let mut world = started(with_volume(), json!({"idle": true}));
    world.patch(Kind::Sandbox, "box", json!({"spec": {"suspend": true}}));
    world.settle();
    world.delete(Kind::PersistentVolumeClaim, &world.pod_of("box"));
    world.patch(Kind::Sandbox, "box", json!({"spec": {"suspend": null}}));
    world.settle();
    assert_eq!(world.standing("box"), "Pending/VolumeLost");
    assert_eq!(world.names(Kind::Pod).len() + world.names(Kind::PersistentVolumeClaim).len(), 0);
}

#[test]
fn an_expired_sandbox_is_deleted_unless_something_would_create_it_again() {
    let marks = [
        (json!({}), false),
        (json!({"labels": {"kustomize.toolkit.fluxcd.io/name": "apps"}}), true),
        (json!({"annotations": {"argocd.argoproj.io/tracking-id": "apps"}}), true),
    ];
    for (metadata, stays) in marks {
        let mut world = started(with_volume(), json!({"idle": true, "ttl": "1h"}));
        world.patch(Kind::Sandbox, "box", json!({"metadata": metadata}));
        world.wait(3599);
        assert_eq!(world.standing("box"), "Running/Running");
        world.wait(1);
        assert_eq!(world.standing("box"), if stays { "Failed/Expired" } else { "/" });
        for kind in [Kind::Pod, Kind::NetworkPolicy, Kind::PersistentVolumeClaim] {
            assert_eq!(world.names(kind), [""; 0]);
        }
    }
}

#[test]
fn a_changed_agent_replaces_only_a_pod_in_which_nothing_has_run() {
    let mut waiting = unstarted(json!({}));
    let mut running = started(json!({}), json!({}));
    for world in [&mut waiting, &mut running] {
        world.agent("coder", json!({"image": "tools:2"}));
        world.settle();
    }
    let image =
        |world: &World| world.get(Kind::Pod, &world.pod_of("box"))["spec"]["containers"][0]["image"].clone();
    assert_eq!((image(&waiting), image(&running)), (json!("tools:2"), json!("tools:1")));
    assert_eq!(waiting.condition(Kind::Sandbox, "box", "Drifted"), &Value::Null);
    assert_eq!(running.condition(Kind::Sandbox, "box", "Drifted")["reason"], "AgentChanged");
}

#[test]
fn a_sandbox_whose_broker_lacks_a_capability_says_that_it_needs_a_new_pod() {
    for placement in PLACEMENTS {
        let mut world = started(json!({"egress": {"broker": placement}}), json!({}));
        let broker = world.status("box")["brokerPodName"].as_str().unwrap().to_owned();
        assert_eq!(world.condition(Kind::Sandbox, "box", "Drifted"), &Value::Null);
        world.patch(
            Kind::Pod,
            &broker,
            json!({"metadata": {"annotations": {MISSING_CAPABILITIES_ANNOTATION: "rule-paths"}}}),
        );
        world.settle();
        let drifted = world.condition(Kind::Sandbox, "box", "Drifted");
        assert_eq!(drifted["reason"], "BrokerOutdated");
        assert!(drifted["message"].as_str().unwrap().contains("lacks rule-paths"));
    }
}

#[test]
fn a_running_sandbox_that_loses_its_agent_stays_fenced_and_loses_its_rules() {
    let mut world = started(json!({"egress": {"allow": [{"host": "api.example.com"}]}}), json!({}));
    let rules =
        |world: &World| world.get(Kind::NetworkPolicy, &world.pod_of("box"))["spec"]["egress"].to_string();
    assert!(rules(&world).contains("0.0.0.0/0"));
    world.delete(Kind::Agent, "coder");
    world.settle();
    assert_eq!(world.standing("box"), "Running/AgentNotFound");
    assert!(rules(&world).contains("kube-dns") && !rules(&world).contains("0.0.0.0/0"));
}

#[test]
fn a_sandbox_never_writes_over_the_fence_of_another() {
    let mut world = started(json!({}), json!({}));
    let pod = world.pod_of("box");
    world.sandbox("intruder", json!({"agentRef": {"name": "absent"}}));
    world.patch(
        Kind::Sandbox,
        "intruder",
        json!({"spec": {"agentRef": {"name": "coder"}}, "status": {"podName": pod}}),
    );
    world.forget_history();
    world.settle();
    assert_eq!(world.standing("intruder"), "Pending/NameTaken");
    assert_eq!(world.count("apply") + world.count("create"), 0);
}

#[test]
fn invalid_resources_start_no_sandbox_and_stop_none() {
    let mut world = started(json!({}), json!({}));
    world.agent("coder", json!({"resources": {"limits": {"memory": "2GB"}}}));
    world.sandbox("later", json!({}));
    world.settle();
    assert_eq!([world.standing("box"), world.standing("later")], ["Running/Running", "Pending/InvalidSpec"]);
}
