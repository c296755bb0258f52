use cloister_core::{
    meta::MetaExt,
    state::{Kind, Object, Source},
};
use serde_json::{Value, json};

use crate::world::{NAMESPACE, World};

fn pod(namespace: &str, name: &str, owner: &str, version: u64) -> Value {
    let owners = json!([{"apiVersion": "v1", "kind": "Any", "name": "any", "uid": owner}]);
    let version = version.to_string();
    json!({"metadata": {"namespace": namespace, "name": name, "uid": name, "resourceVersion": version, "ownerReferences": owners}})
}

fn put(world: &mut World, pod: Value, source: Source) {
    world.state.put(Object::decode(Kind::Pod, pod).unwrap(), source);
}

fn owned(world: &World, namespace: &str, uid: &str) -> Vec<String> {
    world.observe(|observed| {
        observed.pods().owned_by(namespace, uid).map(|pod| pod.metadata.name().into()).collect()
    })
}

fn listed(world: &World, namespace: &str) -> Vec<String> {
    world.observe(|observed| observed.pods().list(namespace).map(|pod| pod.metadata.name().into()).collect())
}

#[test]
fn a_name_that_begins_another_is_kept_apart() {
    let mut world = World::new();
    for (namespace, name, owner) in [("a", "y", "1"), ("a", "x", "12"), ("ab", "z", "1"), ("a", "w", "1/")] {
        put(&mut world, pod(namespace, name, owner, 1), Source::List);
    }
    assert_eq!(listed(&world, "a"), ["w", "x", "y"]);
    assert_eq!(owned(&world, "a", "1"), ["y"]);
    assert_eq!(world.observe(|observed| observed.pods().all().count()), 4);
}

#[test]
fn an_object_is_found_only_under_the_owner_that_it_has_now() {
    let mut world = World::new();
    put(&mut world, pod("a", "x", "agent", 1), Source::Watch);
    put(&mut world, pod("a", "x", "sandbox", 2), Source::Watch);
    assert_eq!((owned(&world, "a", "agent").len(), owned(&world, "a", "sandbox").len()), (0, 1));
}

#[test]
fn the_newest_version_stands_whether_a_write_or_the_watch_brings_it_first() {
    let cases = [
        ([(2, Source::Write), (1, Source::Watch)], "2"),
        ([(2, Source::Watch), (1, Source::Write)], "2"),
        ([(1, Source::Watch), (2, Source::Write)], "2"),
        ([(2, Source::Watch), (1, Source::List)], "1"),
    ];
    for (arrivals, expected) in cases {
        let mut world = World::new();
        for (version, source) in arrivals {
            put(&mut world, pod("a", "x", &version.to_string(), version), source);
        }
        assert_eq!(owned(&world, "a", expected), ["x"], "{arrivals:?}");
    }
}

#[test]
fn a_late_answer_to_a_write_does_not_bring_back_what_the_watch_has_seen_deleted() {
    let mut world = World::new();
    put(&mut world, pod("a", "x", "1", 1), Source::Watch);
    world
        .state
        .remove(Kind::Pod, &serde_json::from_value(pod("a", "x", "1", 2)["metadata"].clone()).unwrap());

    put(&mut world, pod("a", "x", "1", 1), Source::Write);
    put(&mut world, pod("a", "y", "1", 3), Source::Write);

    assert_eq!(listed(&world, "a"), ["y"]);
}

#[test]
fn a_binding_is_found_by_its_own_key_alone() {
    let mut world = World::new();
    world.binding("api", "OWN");
    let owner = json!({"apiVersion": "v1", "kind": "Any", "name": "any", "uid": "key=OTHER"});
    world.patch(Kind::SecretBinding, "api", json!({"metadata": {"ownerReferences": [owner]}}));
    let found = |key| world.observe(|observed| observed.bindings().with_key(NAMESPACE, key).count());
    assert_eq!((found("OWN"), found("OTHER")), (1, 0));
}

#[test]
fn a_label_does_not_pass_for_an_owner_or_for_a_failure_to_decode() {
    let mut world = World::new();
    world.binding("api", "OWN");
    let labels = json!({"cloister.dev/component": "unreadable", "cloister.dev/warm": "uid"});
    world.patch(Kind::SecretBinding, "api", json!({"metadata": {"labels": labels}}));
    world.observe(|observed| {
        assert_eq!(observed.bindings().unreadable(NAMESPACE).count(), 0);
        assert_eq!(observed.bindings().owned_by(NAMESPACE, "uid").count(), 0);
    });
}
