//! The leader's loops and the follower together, against an API server.

use std::sync::Arc;

use cloister_core::{
    meta::{AUTHORITY_SECRET, KEY_COPIES_SECRET, MASTER_KEY_SECRET, SEALED_LABEL, SIGNING_KEYS_SECRET},
    secrets::data_of,
};
use k8s_openapi::ByteString;
use serde_json::json;

use super::*;
use crate::testing::{PROJECT, SYSTEM, TestCluster};

const ORIGINALS: [&str; 3] = [SIGNING_KEYS_SECRET, MASTER_KEY_SECRET, AUTHORITY_SECRET];

async fn installed() -> (TestCluster, LastMasterKey) {
    let test = TestCluster::new();
    let last = follow(&test.cluster);
    let is_copied = |name| test.cluster.observe(|observed| copies::copy_of(observed, name).is_some());
    test.run_until(maintain(&test.cluster, &last), || ORIGINALS.into_iter().all(is_copied)).await;
    (test, last)
}

#[tokio::test]
async fn the_restore_of_the_seed_is_tried_again_though_nothing_changes() {
    let test = TestCluster::new();
    test.fail_next("POST", "secrets", 500);

    test.run_until(seed::maintain(&test.cluster), || test.secret(SYSTEM, AUTHORITY_SECRET).is_some()).await;

    let restored = seed::load_or_create(test.cluster.client(), SYSTEM).await.unwrap();
    assert_eq!(restored.fingerprint(""), test.cluster.observe(|observed| observed.seed().fingerprint("")));
}

#[tokio::test]
async fn deleted_keys_are_put_back_from_memory_and_wake_nobody() {
    let (test, last) = installed().await;
    let contents = || ORIGINALS.map(|name| test.secret(SYSTEM, name).map(|secret| secret.data));
    let in_state = || {
        test.cluster.observe(|observed| {
            (observed.key_ring().cloned().unwrap(), observed.master_key().cloned().unwrap())
        })
    };
    let before = contents();
    let (ring, master_key) = in_state();

    ORIGINALS.iter().chain([&KEY_COPIES_SECRET]).for_each(|name| test.remove(SYSTEM, "secrets", name));
    test.run_until(maintain(&test.cluster, &last), || contents() == before).await;

    assert!(Arc::ptr_eq(&ring, &in_state().0) && Arc::ptr_eq(&master_key, &in_state().1));
}

#[tokio::test]
async fn a_rotation_of_the_master_key_seals_values_again() {
    let (test, last) = installed().await;
    let sealed =
        master_key::current(&test.cluster).await.unwrap().seal(b"sesame", &Default::default()).unwrap();
    let metadata = json!({"name": "value", "labels": {SEALED_LABEL: "true"}});
    test.put(
        PROJECT,
        "secrets",
        json!({"metadata": metadata, "data": {"value": ByteString(sealed.clone())}}),
    );
    let mut key = json!(test.secret(SYSTEM, MASTER_KEY_SECRET));
    key["metadata"]["annotations"] = json!({ROTATE_ANNOTATION: "graceful"});
    test.put(SYSTEM, "secrets", key);

    test.run_until(maintain(&test.cluster, &last), || test.event_reasons().contains(&"Resealed".into()))
        .await;

    let sealer = test.cluster.observe(|observed| observed.master_key().cloned()).unwrap();
    assert!(sealer.reseal(&sealed).unwrap().is_some());
    assert_eq!(sealer.reseal(data_of(&test.secret(PROJECT, "value").unwrap(), "value").unwrap()), Ok(None));
}

#[tokio::test]
async fn a_master_key_that_is_lost_or_unreadable_is_never_replaced() {
    let test = TestCluster::new();
    let last = follow(&test.cluster);
    let until_reported = async |reason: &str| {
        let is_reported = || test.event_reasons().contains(&reason.into());
        test.run_until(master_key::maintain(&test.cluster, &last), is_reported).await;
    };

    test.put(PROJECT, "secrets", json!({"metadata": {"name": "value", "labels": {SEALED_LABEL: "true"}}}));
    until_reported("MasterKeyMissing").await;
    assert_eq!(test.secret(SYSTEM, MASTER_KEY_SECRET), None);

    let metadata = json!({"name": MASTER_KEY_SECRET, "annotations": {ROTATE_ANNOTATION: "emergency"}});
    test.put(
        SYSTEM,
        "secrets",
        json!({"metadata": metadata, "data": {"key": ByteString(b"cut short".into())}}),
    );
    until_reported("MasterKeyUnreadable").await;
    assert_eq!(data_of(&test.secret(SYSTEM, MASTER_KEY_SECRET).unwrap(), "key").unwrap(), b"cut short");
}
