//! The record of calls, which any replica adds to, and by which the leader suspends and wakes a sandbox.
//!
//! It is in the status, so no spec is written. It may be a little old, so that most calls write nothing.

use std::convert::Infallible;

use cloister_api::resources::Sandbox;
use cloister_cluster::{
    Cluster,
    writes::{as_operator, remember},
};
use cloister_core::{
    meta::MetaExt,
    sandbox::activity::{needs_record, record_every},
    state::Kind,
};
use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use kube::api::Patch;
use serde_json::json;

use super::latest;

/// Records a call, which resumes a sandbox that is asleep. It does not wait for the pod, and does not
/// override `spec.suspend`.
pub async fn wake(cluster: &Cluster, sandbox: &Sandbox) -> kube::Result<()> {
    let now = Timestamp::now();
    if !needs_record(sandbox, now) {
        return Ok(());
    }
    let metadata = &sandbox.metadata;
    let patch = json!({"metadata": {"uid": metadata.uid}, "status": {"lastActivity": MicroTime(now)}});
    let api = cluster.api::<Sandbox>(metadata.namespace());
    let written = api.patch_status(metadata.name(), &as_operator(), &Patch::Merge(patch)).await?;
    remember(cluster, Kind::Sandbox, &written);
    Ok(())
}

/// Keeps the sandbox awake until this is dropped. It runs beside any call that may last.
pub async fn keep_awake(cluster: &Cluster, sandbox: &Sandbox) -> Infallible {
    loop {
        let current = cluster.observe(|observed| latest(observed, sandbox).cloned());
        if let Some(current) = &current
            && let Err(error) = wake(cluster, current).await
        {
            let metadata = &sandbox.metadata;
            tracing::warn!(
                namespace = metadata.namespace(),
                name = metadata.name(),
                "cannot record a call: {error}"
            );
        }
        tokio::time::sleep(record_every(current.as_ref().unwrap_or(sandbox)).unsigned_abs()).await;
    }
}
