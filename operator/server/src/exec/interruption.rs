//! Why a call broke off: its pod has ended, its person has been removed, or the way to it has failed.

use std::time::Duration;

use cloister_api::resources::Sandbox;
use cloister_cluster::Cluster;
use cloister_core::{
    meta::{MetaExt, RUNNER_CONTAINER},
    view::{ContainerState, PodView},
};
use tokio::time::timeout;

use super::check_not_removed;
use crate::error::Error;

/// The kubelet reports the end of a container within about this time of its connections closing.
const STATUS_DELAY: Duration = Duration::from_secs(5);

/// Waits until the pod is gone, or is such that `is_over` holds.
async fn wait_for(cluster: &Cluster, pod: &PodView, is_over: impl Fn(&PodView) -> bool) {
    let metadata = &pod.metadata;
    let listener = cluster.listen();
    while listener.observe(|observed| {
        let now = observed.pods().get(metadata.namespace(), metadata.name());
        now.is_some_and(|now| now.metadata.uid == metadata.uid && !is_over(now))
    }) {
        listener.changed().await;
    }
}

fn is_ending(pod: &PodView) -> bool {
    pod.metadata.is_deleting()
        || pod.has_stopped
        || pod.eviction.is_some()
        || matches!(
            pod.container(RUNNER_CONTAINER),
            Some(ContainerState::Exited(_) | ContainerState::Failing { .. })
        )
}

fn went_away() -> Error {
    Error::conflict("the sandbox's pod went away during the call; see why with: cloister ls")
}

/// Waits until the pod no longer exists. A node that fails closes no connection, so only this would tell.
pub async fn pod_is_gone(cluster: &Cluster, pod: &PodView) -> Error {
    wait_for(cluster, pod, |_| false).await;
    went_away()
}

/// Waits until the sandbox is due to be suspended for a removal, which its pod may outlast by its grace period.
pub async fn person_is_removed(cluster: &Cluster, sandbox: &Sandbox) -> Error {
    let listener = cluster.listen();
    loop {
        if let Err(error) = listener.observe(|observed| check_not_removed(observed, sandbox)) {
            return error;
        }
        listener.changed().await;
    }
}

/// Explains a connection that has broken. If the pod lives on, the fault is the network's or the node's.
pub async fn explain(cluster: &Cluster, pod: &PodView) -> Error {
    match timeout(STATUS_DELAY, wait_for(cluster, pod, is_ending)).await {
        Ok(()) => went_away(),
        Err(_) => Error::unavailable(
            "the operator lost its connection to the sandbox's pod during the call; check what was done, and try again",
        ),
    }
}
