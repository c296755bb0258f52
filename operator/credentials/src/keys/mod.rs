//! The Secrets that hold the operator's keys. Every replica follows them, and the leader maintains them.

mod copies;
mod displaced;
mod follow;
pub(crate) mod master_key;
mod reseal;
mod retire;
mod ring;
pub mod seed;
mod set_aside;
#[cfg(test)]
mod tests;
mod upkeep;

use cloister_cluster::Cluster;
use cloister_core::state::Observed;
pub use follow::{LastMasterKey, follow};
pub use ring::{ask_for_rotation, have_been_made, ring_for};

/// An annotation on a key's Secret asks the leader for a rotation.
const ROTATE_ANNOTATION: &str = "cloister.dev/rotate";

/// No variant holds key material.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Kubernetes(#[from] kube::Error),
    #[error(transparent)]
    Key(#[from] cloister_auth::Error),
    #[error("the operator is stopping")]
    Interrupted,
}

/// Does all that the leader does for the keys, until it is dropped.
pub async fn maintain(cluster: &Cluster, last_master_key: &LastMasterKey) {
    tokio::join!(
        ring::maintain(cluster),
        master_key::maintain(cluster, last_master_key),
        seed::maintain(cluster),
        copies::maintain(cluster),
        displaced::maintain(cluster),
    );
}

/// Returns the name of each key Secret, and whether it is there and can be used.
pub fn usable_secrets(observed: &Observed) -> [(&'static str, bool); 3] {
    copies::originals(observed).map(|(name, usable)| (name, usable.is_some()))
}
