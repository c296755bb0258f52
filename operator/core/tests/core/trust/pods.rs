//! Somebody who can create pods or Services can copy every mark of the operator's but a sandbox's component.

use cloister_core::meta::COMPONENT_LABEL;

use super::*;

/// A pod with no component is not watched, and is met only when the API server is asked.
const FOREIGN: [Option<&str>; 2] = [None, Some("gate")];

fn plant(world: &mut World, original: &Value, component: Option<&str>) {
    let mut copy = original.clone();
    let fresh = json!({"uid": null, "resourceVersion": null, "labels": {COMPONENT_LABEL: component}});
    merge(&mut copy, &json!({"metadata": fresh, "status": null}));
    world.apply(copy);
}

#[test]
fn a_copy_of_a_runner_or_a_broker_is_not_taken_at_a_resume() {
    let cases = [("Sidecar", "podName"), ("Pod", "podName"), ("Pod", "brokerPodName")];
    for (placement, field) in cases {
        for (component, pool) in FOREIGN.into_iter().flat_map(|component| [(component, 0), (component, 1)]) {
            let case = format!("{placement} {field} {component:?} {pool}");
            let mut world = project(json!({"egress": {"broker": placement}, "warmPool": {"size": pool}}));
            world.settle();
            world.sandbox("box", json!({"user": ALICE}));
            world.settle();
            let name = world.status("box")[field].as_str().unwrap().to_owned();
            let original = world.get(Kind::Pod, &name).clone();
            suspend(&mut world, true);
            plant(&mut world, &original, component);
            suspend(&mut world, false);
            assert_eq!(world.standing("box"), "Pending/NameTaken", "{case}");

            world.patch(Kind::Pod, &name, json!({"metadata": {"labels": {COMPONENT_LABEL: "gate"}}}));
            world.wait(120);
            assert_eq!(world.standing("box"), "Pending/NameTaken", "{case}");
            assert_eq!(world.status("box")["podUid"], Value::Null, "{case}");
            assert_eq!(world.condition(Kind::Sandbox, "box", "Fenced")["status"], "False", "{case}");

            world.delete(Kind::Pod, &name);
            world.wait(120);
            assert_eq!(Stream::open(&world).values(&world), "hers", "{case}");
        }
    }
}

#[test]
fn a_copy_of_a_warm_pod_is_not_claimed_and_names_no_group() {
    for placement in PLACEMENTS {
        let mut world = project(json!({"egress": {"broker": placement}, "warmPool": {"size": 1}}));
        world.settle();
        let name = world.names(Kind::Pod).remove(0);
        let original = world.get(Kind::Pod, &name).clone();
        world.api.remove(&(Kind::Pod, NAMESPACE.into(), name.clone()));
        plant(&mut world, &original, Some("gate"));
        world.settle();
        world.sandbox("box", json!({"user": ALICE}));
        world.settle();
        assert_ne!(world.pod_of("box"), name);
        assert_eq!(Stream::open(&world).values(&world), "hers");

        world.sandbox("waiting", json!({"user": ALICE}));
        let uid = &world.get(Kind::Sandbox, "waiting")["metadata"]["uid"];
        let owner =
            json!({"apiVersion": "cloister.dev/v1alpha1", "kind": "Sandbox", "name": "waiting", "uid": uid});
        let mut claimed = original.clone();
        let marks =
            json!({"labels": {"cloister.dev/warm": "planted"}, "annotations": {"cloister.dev/user": ALICE}});
        merge(&mut claimed["metadata"], &marks);
        merge(&mut claimed["metadata"], &json!({"name": "planted", "ownerReferences": [owner]}));
        plant(&mut world, &claimed, Some("gate"));
        world.settle();
        assert_ne!(world.pod_of("waiting"), "planted");
        assert_eq!(world.standing("waiting"), "Running/Running");
    }
}

#[test]
fn a_foreign_pod_that_the_release_admitted_loses_the_credentials() {
    let mut world = project(placed("Pod"));
    world.sandbox("box", json!({"user": ALICE}));
    world.settle();
    let mut stream = Stream::open(&world);
    assert_eq!(stream.values(&world), "hers");
    world.patch(Kind::Pod, &world.pod_of("box"), json!({"metadata": {"labels": {COMPONENT_LABEL: "gate"}}}));
    let configuration = stream.next(&world);
    assert!(!configuration.admitted && configuration.credentials.is_empty());
    assert!(configuration.services.unwrap().clients.is_empty());
}

#[test]
fn a_foreign_service_is_neither_used_nor_written_over() {
    let mut world = project(placed("Pod"));
    world.sandbox("box", json!({"user": ALICE}));
    world.settle();
    let name = world.names(Kind::Service).remove(0);
    world.apply(
        json!({"kind": "Service", "metadata": {"name": name}, "spec": {"selector": {"app": "other"}}}),
    );
    world.settle();
    assert_eq!(world.standing("box"), "Running/NameTaken");
    assert_eq!(world.get(Kind::Service, &name)["spec"]["selector"], json!({"app": "other"}));
    assert_eq!(Stream::open(&world).next(&world).services, None);

    world.delete(Kind::Service, &name);
    world.settle();
    assert_eq!(world.standing("box"), "Running/Running");
}

#[test]
fn a_foreign_volume_is_not_adopted() {
    let mut world = project(json!({"workspace": {"volume": {"size": "1Gi"}}}));
    world.failing.push(("create Persistent", crate::world::failure(500, "not yet")));
    world.sandbox("box", json!({"user": ALICE}));
    world.settle();
    let name =
        world.requests.iter().find_map(|request| request.strip_prefix("create PersistentVolumeClaim/"));
    let metadata = json!({"name": name.unwrap(), "labels": {"cloister.dev/warm": "planted"}});
    world.apply(json!({"kind": "PersistentVolumeClaim", "metadata": metadata}));
    world.failing.clear();
    world.wait(60);
    assert_eq!(world.standing("box"), "Pending/NameTaken");
    assert_eq!(world.count("adopt") + world.count("create Pod"), 0);
}

#[test]
fn a_pool_fills_although_a_foreign_pod_takes_the_name_of_the_runner_that_it_is_making() {
    let mut world = project(json!({"egress": {"broker": "Pod"}, "warmPool": {"size": 1}}));
    while world.names(Kind::Pod).is_empty() {
        let key = world.runnable().remove(0);
        world.step(&key);
    }
    let name = world.names(Kind::Pod)[0].strip_suffix("-broker").unwrap().to_owned();
    world.apply(json!({"kind": "Pod", "metadata": {"name": name}, "spec": {"containers": []}}));
    world.wait(60);
    assert_eq!(world.condition(Kind::Agent, "coder", "Warm")["reason"], "PodReady");
    assert_eq!(world.names(Kind::Pod).len(), 3, "the foreign pod, and another runner with its broker");
}
