//! Deleting the Secrets that an interrupted change of destinations has left behind.
//!
//! A Secret whose binding is missing or broken is never touched: it may be half of a backup that is being restored.

use std::time::Duration;

use cloister_api::resources::SecretBinding;
use cloister_cluster::{Cluster, Retry, writes};
use cloister_core::{meta::MetaExt, secrets::is_managed};
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::api::core::v1::Secret;
use kube::ResourceExt;

use super::objects;

/// A younger Secret may be one that a binding is about to be switched to.
const MIN_AGE: SignedDuration = SignedDuration::from_mins(10);
const BETWEEN_SWEEPS: Duration = Duration::from_secs(600);

/// The leader runs this until it is dropped.
pub async fn maintain(cluster: &Cluster) {
    let mut retry = Retry::on_error();
    loop {
        match sweep(cluster, Timestamp::now()).await {
            Ok(()) => {
                retry.reset();
                tokio::time::sleep(BETWEEN_SWEEPS).await;
            }
            Err(error) => {
                tracing::warn!("cannot delete unused Secrets: {error}");
                retry.wait().await;
            }
        }
    }
}

/// A Secret that cannot be deleted is an error once all others are done.
pub(super) async fn sweep(cluster: &Cluster, now: Timestamp) -> kube::Result<()> {
    let mut outcome = Ok(());
    for api in cluster.watched_apis() {
        for secret in objects::managed_secrets(&api).await? {
            if secret.creation_timestamp().is_some_and(|created| now.duration_since(created.0) > MIN_AGE) {
                outcome = outcome.and(delete_if_superseded(cluster, &secret).await);
            }
        }
    }
    outcome
}

async fn delete_if_superseded(cluster: &Cluster, secret: &Secret) -> kube::Result<()> {
    let namespace = secret.metadata.namespace();
    let name = secret.metadata.name();
    let binding_name = objects::binding_name(name);
    let names_another =
        |binding: &SecretBinding| is_managed(&binding.metadata) && objects::secret_name(binding) != name;

    // The state spares a request for each Secret that is in use. It may be behind, so the API server decides.
    let known = cluster.observe(|observed| observed.bindings().get(namespace, binding_name).cloned());
    if !known.is_some_and(|known| known.0.as_ref().is_ok_and(names_another)) {
        return Ok(());
    }
    let binding = objects::binding_named(cluster, namespace, binding_name).await?;
    let Some(binding) = binding.and_then(|binding| binding.0.ok()).filter(names_another) else {
        return Ok(());
    };
    let in_use = objects::secret_of(cluster, &binding).await?;
    if objects::open(cluster, &binding, in_use.as_ref()).is_some() {
        writes::delete(cluster, secret).await?;
        tracing::info!(namespace, secret = name, "Deleted a Secret that its binding no longer uses");
    }
    Ok(())
}
