//! The store against an API server that fails at each of its writes.

use std::sync::Arc;

use cloister_api::resources::Scope;
use cloister_auth::Seed;
use cloister_core::{
    meta::MASTER_KEY_SECRET,
    secrets::{Value, resolve_key},
    state::Observed,
};
use jiff::SignedDuration;
use k8s_openapi::ByteString;
use parking_lot::Mutex;
use secrecy::ExposeSecret;
use serde_json::json;

use super::*;
use crate::testing::{PROJECT, SYSTEM, TestCluster};

fn place() -> Place {
    Place { scope: Scope::Project, namespace: PROJECT.into(), user: None }
}

async fn set(test: &TestCluster, value: &str, host: Option<&str>) -> Result<(Entry, bool), Error> {
    let inject = host.map(|host| serde_json::from_value(json!([{"hosts": [host], "bearer": {}}])).unwrap());
    let options = Options { inject, ..Default::default() };
    SecretStore::new(test.cluster.clone()).set(&place(), "TOKEN", value.as_bytes(), &options).await
}

/// Returns what a sandbox would be served, as `VALUE to HOST`, or the reason why nothing.
fn served(observed: &Observed) -> String {
    let resolved = match resolve_key(observed, PROJECT, None, "TOKEN") {
        Ok(resolved) => resolved,
        Err(problem) => return problem.reason.to_string(),
    };
    let Value::Stored { for_headers: Some(value), .. } = &resolved.value else {
        panic!("it is not injected")
    };
    format!("{} to {}", value.expose(), json!(resolved.binding.spec.inject)[0]["hosts"][0].as_str().unwrap())
}

const OLD: &str = "old to old.example.com";
const NEW: &str = "new to new.example.com";

async fn with_old_value() -> TestCluster {
    let test = TestCluster::new();
    let key = ByteString(Seed::generate().unwrap().encode().expose_secret().into());
    test.put(SYSTEM, "secrets", json!({"metadata": {"name": MASTER_KEY_SECRET}, "data": {"key": key}}));
    crate::keys::follow(&test.cluster);
    assert!(set(&test, "old", Some("old.example.com")).await.unwrap().1);
    test
}

fn secret_names(test: &TestCluster) -> Vec<String> {
    let of_project =
        test.all("secrets").into_iter().filter(|secret| secret["metadata"]["namespace"] == PROJECT);
    of_project.map(|secret| secret["metadata"]["name"].as_str().unwrap().into()).collect()
}

async fn sweep_in(test: &TestCluster, minutes: i64) {
    leftovers::sweep(&test.cluster, Timestamp::now() + SignedDuration::from_mins(minutes)).await.unwrap();
}

#[tokio::test]
async fn a_new_value_keeps_its_destinations_and_its_secret() {
    let test = with_old_value().await;

    assert!(!set(&test, "new", None).await.unwrap().1);

    assert_eq!(test.cluster.observe(served), "new to old.example.com");
    assert_eq!(secret_names(&test), [place().object_name("TOKEN")]);
}

#[tokio::test]
async fn new_destinations_leave_a_value_that_opens_whichever_write_fails() {
    type Fault = fn(&TestCluster);
    // Each case has the fault, whether the call succeeds, what is served, and how many Secrets it leaves.
    let cases: [(Fault, bool, &str, usize); 8] = [
        (|_| {}, true, NEW, 1),
        (|test| test.fail_next("POST", "secrets", 500), false, OLD, 1),
        (|test| test.fail_next("PUT", "secretbindings", 409), true, NEW, 1),
        (|test| test.fail_next("PUT", "secretbindings", 403), false, OLD, 1),
        (|test| test.fail_next("PUT", "secretbindings", 500), false, OLD, 2),
        (|test| test.fail_after_next("PUT", "secretbindings", 504), false, NEW, 2),
        (|test| test.fail_after_next("PUT", "secretbindings", 409), true, NEW, 2),
        (|test| test.fail_next("DELETE", "secrets", 500), true, NEW, 2),
    ];
    for (case, (fault, succeeds, outcome, secrets)) in cases.into_iter().enumerate() {
        let test = with_old_value().await;
        let history = Arc::<Mutex<Vec<String>>>::default();
        let noted = Arc::clone(&history);
        test.after_each_write(move |observed| noted.lock().push(served(observed)));
        fault(&test);

        assert_eq!(set(&test, "new", Some("new.example.com")).await.is_ok(), succeeds, "case {case}");

        sweep_in(&test, 9).await;
        assert_eq!(secret_names(&test).len(), secrets, "case {case}");
        sweep_in(&test, 11).await;
        assert_eq!(secret_names(&test).len(), 1, "case {case}");
        assert_eq!(test.cluster.observe(served), outcome, "case {case}");
        let history = history.lock().clone();
        assert!(history.iter().all(|served| [OLD, NEW].contains(&&**served)), "case {case}: {history:?}");
    }
}

#[tokio::test]
async fn a_value_that_has_moved_is_read_changed_and_deleted_with_its_leftovers() {
    let test = with_old_value().await;
    let store = SecretStore::new(test.cluster.clone());
    test.fail_next("DELETE", "secrets", 500);
    set(&test, "new", Some("new.example.com")).await.unwrap();

    set(&test, "newer", None).await.unwrap();
    assert_eq!(store.read(&place(), "TOKEN").await.unwrap().1.unwrap().expose_secret(), b"newer");

    store.delete(&place(), "TOKEN").await.unwrap();
    assert!(secret_names(&test).is_empty() && test.all("secretbindings").is_empty());
}

#[tokio::test]
async fn no_secret_is_swept_while_its_binding_is_broken_or_missing() {
    let test = with_old_value().await;
    test.fail_next("DELETE", "secrets", 500);
    let (entry, _) = set(&test, "new", Some("new.example.com")).await.unwrap();

    test.remove(PROJECT, "secrets", objects::secret_name(&entry.binding));
    sweep_in(&test, 60).await;
    test.remove(PROJECT, "secretbindings", entry.binding.metadata.name());
    sweep_in(&test, 60).await;

    assert_eq!(secret_names(&test), [place().object_name("TOKEN")]);
}

#[tokio::test]
async fn a_new_value_does_not_follow_a_binding_that_was_edited() {
    let test = with_old_value().await;
    let mut binding = test.all("secretbindings").remove(0);
    binding["spec"]["inject"][0]["hosts"] = json!(["edited.example.com"]);
    test.put(PROJECT, "secretbindings", binding);

    assert!(
        matches!(set(&test, "new", None).await, Err(Error::Conflict(why)) if why.contains("may have been edited"))
    );
    assert_eq!(test.cluster.observe(served), "SecretSealed");

    set(&test, "new", Some("new.example.com")).await.unwrap();
    assert_eq!(test.cluster.observe(served), NEW);
}
