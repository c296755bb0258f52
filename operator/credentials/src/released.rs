//! What release 0.1.0 has stored still opens.

use cloister_api::resources::{Sandbox, Scope};
use cloister_core::{
    meta::{AUTHORITY_SECRET, MASTER_KEY_SECRET, MetaExt, SIGNING_KEYS_SECRET},
    secrets::{Value as Credential, resolve_key},
};
use secrecy::ExposeSecret;
use serde_json::Value;

use crate::{
    keys,
    secret_store::{Place, SecretStore},
    testing::{SYSTEM, TestCluster},
};

const FOLDER: &str = "../../tests/released";

fn recorded(path: &str) -> Value {
    serde_json::from_slice(&std::fs::read(format!("{FOLDER}/{path}")).unwrap()).unwrap()
}

fn load(test: &TestCluster, folder: &str, left_out: &[&str]) {
    for file in std::fs::read_dir(format!("{FOLDER}/stored/{folder}")).unwrap() {
        let object = recorded(&format!("stored/{folder}/{}", file.unwrap().file_name().display()));
        let kind = object["kind"].as_str().unwrap().to_lowercase();
        let namespace = object["metadata"]["namespace"].as_str().unwrap_or_default().to_owned();
        if !left_out.contains(&object["metadata"]["name"].as_str().unwrap()) {
            test.put(&namespace, &format!("{kind}s"), object);
        }
    }
}

/// Starts as a replica does, among the recorded objects.
async fn started(left_out: &[&str]) -> TestCluster {
    let before_start = TestCluster::new();
    load(&before_start, "system", left_out);
    let test = TestCluster::with_seed(
        keys::seed::load_or_create(before_start.cluster.client(), SYSTEM).await.unwrap(),
    );
    for folder in ["system", "org", "sidecar"] {
        load(&test, folder, left_out);
    }
    keys::follow(&test.cluster);
    test
}

#[tokio::test]
async fn the_keys_and_their_copies_each_open_sealed_values_and_connections() {
    let sandbox: Sandbox = serde_json::from_value(recorded("stored/sidecar/sandbox-running.json")).unwrap();
    let org = recorded("stored/org/secretbinding-connected.json")["metadata"]["namespace"]
        .as_str()
        .unwrap()
        .to_owned();
    let place = Place { scope: Scope::Org, namespace: org, user: None };
    let sent_to_broker = &recorded("wire/broker/configuration-sidecar.jsonl")["minted"][0];
    let mut active_keys = Vec::new();

    for left_out in [&[][..], &[AUTHORITY_SECRET, MASTER_KEY_SECRET, SIGNING_KEYS_SECRET]] {
        let test = started(left_out).await;
        let (_, value) = SecretStore::new(test.cluster.clone()).read(&place, "SEALED").await.unwrap();
        assert_eq!(value.unwrap().expose_secret(), b"sealed-by-the-release");

        test.cluster.observe(|observed| {
            assert_eq!(
                keys::usable_secrets(observed).map(|(_, is_usable)| is_usable),
                [left_out.is_empty(); 3]
            );
            active_keys.push(observed.key_ring().unwrap().active_key_id().to_owned());

            let resolved =
                resolve_key(observed, sandbox.metadata.namespace(), sandbox.user().as_deref(), "CONNECTED");
            let Credential::Minted(minted) = resolved.unwrap().value else { panic!("it is not minted") };
            assert!(!minted.awaits_sign_in(observed));
            assert_eq!(sent_to_broker["terms"], minted.cache_key);
            assert_eq!(sent_to_broker["version"], minted.version);
        });
    }
    assert_eq!(active_keys[0], active_keys[1]);
}
