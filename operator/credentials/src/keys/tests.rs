//! The leader's loops and the follower together, against an API server.

use std::sync::Arc;

use cloister_auth::{KeyRing, Seed};
use cloister_core::{
    meta::{
        AUTHORITY_SECRET, DISPLACED_KEYS_SECRET, KEY_COPIES_SECRET, MASTER_KEY_SECRET, SEALED_LABEL,
        SIGNING_KEYS_SECRET,
    },
    secrets::data_of,
};
use k8s_openapi::ByteString;
use secrecy::ExposeSecret;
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

fn put_bound_value(test: &TestCluster, sealed: Vec<u8>, is_immutable: bool) {
    let secret = json!({"metadata": {"name": "value"}, "data": {"value": ByteString(sealed)}, "immutable": is_immutable});
    test.put(PROJECT, "secrets", secret);
    let spec = json!({"key": "TOKEN", "source": {"secretKeyRef": {"name": "value", "key": "value"}}});
    test.put(PROJECT, "secretbindings", json!({"metadata": {"name": "value"}, "spec": spec}));
}

async fn seal(test: &TestCluster) -> Vec<u8> {
    master_key::current(&test.cluster).await.unwrap().seal(b"sesame", &Default::default()).unwrap()
}

fn change(test: &TestCluster, name: &str, edit: impl FnOnce(&mut serde_json::Value)) {
    let mut secret = json!(test.secret(SYSTEM, name));
    edit(&mut secret);
    test.put(SYSTEM, "secrets", secret);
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

    put_bound_value(&test, b"cloister-sealed:{}".into(), false);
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

#[tokio::test]
async fn a_label_alone_does_not_keep_the_master_key_from_being_made() {
    let test = TestCluster::new();
    let metadata = json!({"name": "stray", "labels": {SEALED_LABEL: "true"}});
    let data = json!({"value": ByteString(b"cloister-sealed:{}".into())});
    test.put(PROJECT, "secrets", json!({"metadata": metadata, "data": data}));

    let is_made = || test.secret(SYSTEM, MASTER_KEY_SECRET).is_some();
    test.run_until(master_key::maintain(&test.cluster, &follow(&test.cluster)), is_made).await;
}

#[tokio::test]
async fn only_the_displaced_master_keys_that_no_value_needs_are_dropped() {
    let (test, _) = installed().await;
    put_bound_value(&test, seal(&test).await, false);
    let displaced = || test.cluster.observe(displaced::keys);
    let mut keys = Vec::new();
    for count in 1..=2 {
        keys.push(data_of(&test.secret(SYSTEM, MASTER_KEY_SECRET).unwrap(), "key").unwrap().to_vec());
        let wrong = ByteString(Seed::generate().unwrap().encode().expose_secret().into());
        change(&test, MASTER_KEY_SECRET, |secret| secret["data"]["key"] = json!(wrong));
        test.run_until(copies::maintain(&test.cluster), || displaced().len() == count).await;
    }

    assert!(displaced::unneeded(&test.cluster, displaced()).await.unwrap() == [keys.remove(1)].into());
}

#[tokio::test(start_paused = true)]
async fn only_an_emergency_drops_a_key_that_a_value_needs_and_says_so() {
    let (test, last) = installed().await;
    put_bound_value(&test, seal(&test).await, true);
    let has_previous = || data_of(&test.secret(SYSTEM, MASTER_KEY_SECRET).unwrap(), "previous").is_some();

    for (request, reason) in
        [("graceful", "Rotated"), ("retire", "RotationRefused"), ("emergency", "Retired")]
    {
        assert!(has_previous());
        change(&test, MASTER_KEY_SECRET, |key| {
            key["metadata"]["annotations"] = json!({ROTATE_ANNOTATION: request})
        });
        test.run_until(maintain(&test.cluster, &last), || test.event_reasons().contains(&reason.into()))
            .await;
    }

    assert!(!has_previous());
    let events = test.all("events");
    let retired = events.iter().find(|event| event["reason"] == "Retired").unwrap();
    assert!(retired["type"] == "Warning" && retired["note"].as_str().unwrap().contains("shop/value"));
}

#[tokio::test]
async fn another_ring_or_seed_is_set_aside_but_not_a_rotation() {
    let (test, _) = installed().await;
    let (now, schedule) = (jiff::Timestamp::now(), test.cluster.installation().schedule());
    let rotated =
        ring::decode(&test.secret(SYSTEM, SIGNING_KEYS_SECRET).unwrap()).unwrap().rotated(now, &schedule);
    let rings = [rotated, KeyRing::generate(now, &schedule)].map(|ring| ring.unwrap().encode().unwrap());
    // The replica has started with another seed than the copy's.
    let seed = Seed::generate().unwrap().encode().expose_secret().as_bytes().to_vec();
    change(&test, KEY_COPIES_SECRET, |copies| {
        copies["data"]["cloister-authority.seed"] = json!(ByteString(seed.clone()))
    });
    let copied = |field| data_of(&test.secret(SYSTEM, KEY_COPIES_SECRET).unwrap(), field).map(Vec::from);

    for ring in &rings {
        change(&test, SIGNING_KEYS_SECRET, |secret| {
            secret["data"]["keyring.json"] = json!(ByteString(ring.clone()))
        });
        let is_copied = || copied("cloister-signing-keys.keyring.json").as_ref() == Some(ring);
        test.run_until(copies::maintain(&test.cluster), is_copied).await;
    }

    let kept = |field| data_of(&test.secret(SYSTEM, DISPLACED_KEYS_SECRET).unwrap(), field).map(Vec::from);
    assert!(kept("1.cloister-signing-keys.keyring.json").as_ref() == Some(&rings[0]));
    assert!(kept("1.cloister-authority.seed") == Some(seed));
}

#[tokio::test]
async fn a_displaced_key_survives_a_failed_write_and_a_leader_that_rebuilds_the_copies() {
    let (test, _) = installed().await;
    let key_in = |name, field| data_of(&test.secret(SYSTEM, name)?, field).map(Vec::from);
    let right = key_in(MASTER_KEY_SECRET, "key").unwrap();
    let wrong = ByteString(Seed::generate().unwrap().encode().expose_secret().into());
    change(&test, MASTER_KEY_SECRET, |secret| secret["data"]["key"] = json!(wrong));
    let is_copied = || key_in(KEY_COPIES_SECRET, "cloister-master-key.key").as_ref() == Some(&wrong.0);

    test.fail_next("PUT", "secrets", 500);
    test.run_until(copies::maintain(&test.cluster), is_copied).await;
    test.remove(SYSTEM, "secrets", KEY_COPIES_SECRET);
    test.run_until(copies::maintain(&test.cluster), is_copied).await;

    assert!(test.cluster.observe(displaced::keys) == [right].into());
}
