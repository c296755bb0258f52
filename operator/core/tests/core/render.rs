use cloister_core::{reason::Reason, state::Kind};
use serde_json::{Value, json};

use crate::{
    sandbox::started,
    world::{NAMESPACE, World, installation},
};

fn spec_of(world: &World, kind: Kind, suffix: &str) -> Value {
    world.get(kind, &(world.pod_of("box") + suffix))["spec"].clone()
}

#[test]
fn the_runner_has_no_privilege_no_token_and_no_secret() {
    for placement in ["Sidecar", "Pod"] {
        let mut world = World::new();
        world.put_secret(NAMESPACE, "api", &[("value", "sesame")]);
        world.binding("api", "TOKEN");
        let labels = json!({"team": "web", "cloister.dev/pod": "another"});
        world.agent(
            "coder",
            json!({"secrets": ["TOKEN"], "egress": {"broker": placement}, "podMetadata": {"labels": labels}}),
        );
        world.sandbox("box", json!({}));
        world.settle();

        let pod = world.get(Kind::Pod, &world.pod_of("box"));
        let runner = &pod["spec"]["containers"][0];
        let expected = json!({
            "runAsUser": 1000, "runAsGroup": 1000, "runAsNonRoot": true, "allowPrivilegeEscalation": false,
            "readOnlyRootFilesystem": true, "capabilities": {"drop": ["ALL"]},
        });
        assert_eq!(runner["securityContext"], expected);
        assert_eq!(pod["spec"]["automountServiceAccountToken"], false);
        assert!(!runner["volumeMounts"].to_string().contains("cloister-token"));
        assert!(runner["env"].to_string().contains("cloister-placeholder-TOKEN"));
        assert!(world.api.objects.values().all(|object| !object.to_string().contains("sesame")));
        assert_eq!(pod["metadata"]["labels"]["team"], "web");
        assert_eq!(pod["metadata"]["labels"]["cloister.dev/pod"], pod["metadata"]["name"]);
    }
}

#[test]
fn a_network_policy_opens_only_what_the_rules_need() {
    let ports = |rule: &Value| {
        Vec::from_iter(rule["ports"].as_array().unwrap().iter().map(|port| port["port"].clone()))
    };
    let cases = [
        (json!({}), json!([])),
        (
            json!({"allow": [{"host": "api.example.com"}, {"host": "db.example.com", "ports": [5432]}]}),
            json!([["0.0.0.0/0", [443, 5432]]]),
        ),
        (json!({"allow": [{"cidr": "192.0.2.0/24", "ports": [22]}]}), json!([["192.0.2.0/24", [22]]])),
        (json!({"allow": [{"service": {"name": "absent"}}]}), json!([])),
        (json!({"allow": [{"service": {"name": "db"}, "ports": [5432]}]}), json!([[null, ["postgres"]]])),
        (json!({"mode": "Audit"}), json!([["0.0.0.0/0", [null]]])),
    ];
    for (egress, expected) in cases {
        let mut world = started(json!({"egress": egress}), json!({}));
        let service = json!({"selector": {"app": "db"}, "ports": [{"port": 5432, "targetPort": "postgres"}, {"port": 9187}]});
        world.apply(json!({"kind": "Service", "metadata": {"name": "db"}, "spec": service}));
        world.settle();
        let rules = spec_of(&world, Kind::NetworkPolicy, "")["egress"].as_array().unwrap().clone();
        assert_eq!(json!([ports(&rules[0]), ports(&rules[1])]), json!([[53, 53], [8443]]));
        let further = Vec::from_iter(
            rules[2..].iter().map(|rule| json!([rule["to"][0]["ipBlock"]["cidr"], ports(rule)])),
        );
        assert_eq!(json!(further), expected, "{egress}");
    }
}

#[test]
fn a_runner_in_a_pod_of_its_own_reaches_its_broker_alone() {
    let world = started(
        json!({"egress": {"broker": "Pod", "allow": [{"host": "db.example.com", "ports": [5432]}]}}),
        json!({}),
    );
    let broker =
        json!({"podSelector": {"matchLabels": {"cloister.dev/pod": world.pod_of("box") + "-broker"}}});
    assert_eq!(spec_of(&world, Kind::NetworkPolicy, "")["egress"], json!([{"to": [broker]}]));
    let address = &spec_of(&world, Kind::Service, "-broker")["clusterIP"];
    assert_eq!(spec_of(&world, Kind::Pod, "")["dnsConfig"]["nameservers"], json!([address]));
    assert_eq!(world.names(Kind::Service).len(), 2, "plain TCP has a Service of its own");
}

#[test]
fn names_that_begin_alike_get_a_hash_long_enough_for_thousands() {
    let mut world = World::new();
    world.agent("coder", json!({}));
    let long = "a".repeat(60);
    for name in ["short.name", &long] {
        world.sandbox(name, json!({}));
    }
    world.settle();
    let shape =
        |name| world.pod_of(name).rsplit_once('-').map(|(stem, hash)| (stem.to_owned(), hash.len())).unwrap();
    assert_eq!(shape("short.name"), ("short-name".into(), 5));
    assert_eq!(shape(&long), ("a".repeat(39), 10));
}

#[test]
fn the_log_level_reaches_brokers_and_gates() {
    let mut world = World::new();
    world.upgrade(cloister_core::installation::Installation {
        log_level: Some("debug".into()),
        ..installation(json!({}))
    });
    world.agent("coder", json!({"ingress": {"auth": [{"none": {}}]}}));
    world.sandbox("box", json!({}));
    world.settle();
    let gate = &world.get(Kind::Deployment, "coder-gate")["spec"]["template"]["spec"]["containers"][0];
    for container in [&spec_of(&world, Kind::Pod, "")["initContainers"][0], gate] {
        assert!(
            container["env"]
                .as_array()
                .unwrap()
                .contains(&json!({"name": "CLOISTER_LOG_LEVEL", "value": "debug"}))
        );
    }
}

#[test]
fn only_what_goes_into_a_pod_makes_it_drift() {
    for (change, drifts) in [
        (json!({"command": ["a"], "ingress": {}, "egress": {"mode": "Audit"}}), false),
        (json!({"image": "two"}), true),
    ] {
        let mut world = started(json!({}), json!({"idle": true}));
        world.agent("coder", change);
        world.settle();
        assert_eq!(!world.condition(Kind::Sandbox, "box", "Drifted").is_null(), drifts);
    }
}

#[test]
fn the_troubleshooting_page_explains_every_reason_for_trouble() {
    let page = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/troubleshooting.md"))
        .unwrap();
    let first_cells =
        String::from_iter(page.lines().filter_map(|line| line.strip_prefix("| ")?.split('|').next()));
    let missing = Vec::from_iter(
        Reason::TROUBLED.iter().filter(|reason| !first_cells.contains(&format!("`{reason}`"))),
    );
    assert_eq!(missing, [&Reason::Failed; 0]);
}
