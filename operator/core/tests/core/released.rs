//! The objects that release 0.1.0 left in a cluster open whole, and its running sandboxes are left alone.

use std::{fs, path::Path, sync::Arc};

use cloister_api::resources::{AccessPolicy, Agent, Sandbox, SecretBinding};
use cloister_auth::{KeyRing, Sealer, Seed};
use cloister_core::{
    group::PodGroup,
    meta::{MASTER_KEY_SECRET, MetaExt, SIGNING_KEYS_SECRET, without_nulls},
    secrets::data_of,
    state::{Fetched, Kind},
};
use k8s_openapi::api::core::v1::Secret;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::world::{World, id_of};

const STORED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/released/stored");

fn objects_in(folder: &Path) -> Vec<Value> {
    let files = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    files.map(|path| serde_json::from_slice(&fs::read(path).unwrap()).unwrap()).collect()
}

#[test]
fn every_object_of_the_four_kinds_opens_whole() {
    fn reopened<K: DeserializeOwned + Serialize>(object: &Value) -> Value {
        without_nulls(json!(serde_json::from_value::<K>(object.clone()).unwrap()))
    }
    let folders =
        fs::read_dir(STORED).unwrap().map(|entry| entry.unwrap().path()).filter(|path| path.is_dir());
    let mut opened = 0;
    for object in folders.flat_map(|folder| objects_in(&folder)) {
        let again = match object["kind"].as_str().unwrap() {
            "AccessPolicy" => reopened::<AccessPolicy>(&object),
            "Agent" => reopened::<Agent>(&object),
            "Sandbox" => reopened::<Sandbox>(&object),
            "SecretBinding" => reopened::<SecretBinding>(&object),
            _ => continue,
        };
        assert_eq!((&again["spec"], &again["status"]), (&object["spec"], &object["status"]));
        opened += 1;
    }
    assert!(opened >= 30, "{opened}");
}

/// Returns a world that has just been upgraded, with the objects of one placement, and their namespace.
fn upgraded(placement: &str) -> (World, String) {
    let mut world = World::new();
    let objects =
        [placement, "org", "system"].map(|folder| objects_in(&Path::new(STORED).join(folder))).concat();
    let namespace =
        objects.iter().find_map(|object| object["metadata"]["namespace"].as_str()).unwrap().to_owned();
    let is_kept =
        |object: &&Value| !["ConfigMap", "Lease", "Secret"].contains(&object["kind"].as_str().unwrap());
    for object in objects.iter().filter(is_kept) {
        world.api.objects.insert(id_of(object), object.clone());
    }
    world.now = "2026-12-24T19:58:00Z".parse().unwrap();
    world.restart();
    for object in objects.iter().filter(|object| object["kind"] == "Secret") {
        let secret: Arc<Secret> = serde_json::from_value(object.clone()).unwrap();
        let field = |name| data_of(&secret, name).unwrap();
        match secret.metadata.name() {
            MASTER_KEY_SECRET => world
                .state
                .set_master_key(Sealer::new(&Seed::decode(field("key")).unwrap(), &[]).unwrap().into()),
            SIGNING_KEYS_SECRET => {
                world.state.set_key_ring(KeyRing::decode(field("keyring.json")).unwrap().into())
            }
            name => {
                world.state.put_secret(secret.metadata.namespace(), name, Fetched::Found(Arc::clone(&secret)))
            }
        }
    }
    (world, namespace)
}

#[test]
fn an_upgrade_only_adds_its_records_to_the_sandboxes_of_the_release() {
    for placement in ["sidecar", "pod"] {
        let (world, namespace) = upgraded(placement);
        for name in ["running", "pooled", "finished", "suspended"] {
            let plan = world.observe(|observed| {
                cloister_core::sandbox::plan(observed, &namespace, name, &Default::default(), world.now)
            });
            let plan = plan.unwrap();
            assert_eq!(plan.actions, [], "{placement} {name}");
            let stored = &world.api.objects[&(Kind::Sandbox, namespace.clone(), name.into())]["status"];
            let mut status = plan.status.map_or(stored.clone(), |update| update.merge);
            assert_eq!(status["exposedDigest"].is_string(), ["running", "pooled"].contains(&name));
            for record in ["userOrg", "member", "orgMember", "permissions", "exposedDigest"] {
                status.as_object_mut().unwrap().remove(record);
            }
            assert_eq!(&status, stored, "{placement} {name}");
        }
    }
}

#[test]
fn the_pods_of_the_release_keep_their_names_and_their_authorities() {
    for placement in ["sidecar", "pod"] {
        let (world, namespace) = upgraded(placement);
        for name in ["running", "pooled"] {
            let stored = &world.api.objects[&(Kind::Sandbox, namespace.clone(), name.into())];
            let sandbox: Sandbox = serde_json::from_value(stored.clone()).unwrap();
            let pod = stored["status"]["podName"].as_str().unwrap();
            let expected = match name {
                "pooled" => format!("warm/{namespace}/{pod}"),
                _ => format!("sandbox/{}", sandbox.metadata.uid.as_ref().unwrap()),
            };
            assert_eq!(PodGroup::of_sandbox(&sandbox).authority_name(), expected);
        }
    }
}

#[test]
fn a_long_name_of_the_release_is_still_known_as_the_sandboxs_own() {
    let stored: Value =
        serde_json::from_slice(&fs::read(format!("{STORED}/pod/sandbox-running.json")).unwrap()).unwrap();
    let hash = stored["status"]["podName"].as_str().unwrap().rsplit('-').next().unwrap();
    let mut sandbox: Sandbox = serde_json::from_value(stored.clone()).unwrap();
    sandbox.metadata.name = Some("a".repeat(60));
    sandbox.status.as_mut().unwrap().pod_name = Some(format!("{}-{hash}", "a".repeat(44)));
    assert!(!PodGroup::of_sandbox(&sandbox).began_warm());
    assert!(PodGroup::of_sandbox(&sandbox).authority_name().starts_with("sandbox/"));

    // The release derives the CA of a pod of any other name from that name.
    sandbox.status = None;
    let group = PodGroup::of_sandbox(&sandbox);
    assert_eq!(group.authority_name(), format!("warm/{}/{}", group.namespace, group.name));
}
