//! What the leader's loops for the key Secrets share.

use std::time::Duration;

use cloister_cluster::{
    Cluster, Listener, Retry,
    events::{self, EventType},
    writes::is_conflict,
};
use cloister_core::{meta::MetaExt, reason::Reason, state::Observed};
use k8s_openapi::api::core::v1::Secret;
use kube::{Resource, ResourceExt, api::ObjectMeta};

use super::Error;

/// A timer does not count the time for which a machine was suspended.
const LONGEST_SLEEP: Duration = Duration::from_secs(600);

/// When a loop is to look at its Secret again, if nothing that it has read changes before.
pub enum Next {
    OnChange,
    After(Duration),
}

/// Paces the loop for one Secret.
pub struct Upkeep {
    secret: &'static str,
    listener: Listener,
    retry: Retry,
}

impl Upkeep {
    pub fn new(cluster: &Cluster, secret: &'static str) -> Self {
        Self { secret, listener: cluster.listen(), retry: Retry::on_error() }
    }

    pub fn observe<T>(&self, read: impl FnOnce(&Observed) -> T) -> T {
        self.listener.observe(read)
    }

    /// Waits until it is time for the next pass. One that has failed is always tried again.
    pub async fn wait(&mut self, outcome: Result<Next, Error>) {
        if outcome.is_ok() {
            self.retry.reset();
        }
        let pause = match outcome {
            Ok(Next::OnChange) => return self.listener.changed().await,
            Ok(Next::After(pause)) => pause.min(LONGEST_SLEEP),
            // The state is behind, and is about to change.
            Err(Error::Kubernetes(error)) if is_conflict(&error) => self.retry.next_delay(),
            Err(error) => {
                tracing::warn!("cannot maintain Secret/{}: {error}", self.secret);
                self.retry.next_delay()
            }
        };
        let _ = tokio::time::timeout(pause, self.listener.changed()).await;
    }
}

pub fn new_secret(cluster: &Cluster, name: &str) -> Secret {
    let namespace = Some(cluster.installation().namespace.clone());
    Secret {
        metadata: ObjectMeta { name: Some(name.into()), namespace, ..Default::default() },
        ..Default::default()
    }
}

/// Creates a new Secret, or replaces the very version that was read.
pub async fn write(cluster: &Cluster, secret: &Secret) -> kube::Result<Secret> {
    let api = cluster.own_api();
    match secret.resource_version() {
        Some(_) => api.replace(secret.metadata.name(), &Default::default(), secret).await,
        None => api.create(&Default::default(), secret).await,
    }
}

/// Says what was done to a Secret, in the log and in an event.
pub async fn report(cluster: &Cluster, secret: &Secret, reason: Reason, note: &str) {
    tracing::info!(secret = secret.metadata.name(), %reason, "{note}");
    events::publish(cluster, secret.object_ref(&()), EventType::Normal, reason, note).await;
}

/// Says what is wrong with a Secret, in the log and in an event.
pub async fn warn(cluster: &Cluster, secret: &Secret, reason: Reason, note: &str) {
    tracing::warn!(secret = secret.metadata.name(), %reason, "{note}");
    events::publish(cluster, secret.object_ref(&()), EventType::Warning, reason, note).await;
}

/// Returns the rotation that a Secret's annotation asks for.
pub fn rotation_request(secret: &Secret) -> Option<String> {
    Some(secret.metadata.annotation(super::ROTATE_ANNOTATION)?.trim().to_ascii_lowercase())
}
