//! What the state holds of a Secret.

use std::sync::Arc;

use k8s_openapi::api::core::v1::Secret;

/// A Secret that the operator follows. It reads only its own, the sealed ones, and those that bindings name.
#[derive(Clone)]
pub enum Fetched {
    /// It has not been read yet, or is not followed.
    NotYet,
    Missing,
    Found(Arc<Secret>),
}

impl Fetched {
    pub fn found(self) -> Option<Arc<Secret>> {
        match self {
            Self::Found(secret) => Some(secret),
            Self::Missing | Self::NotYet => None,
        }
    }

    pub(super) fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Found(one), Self::Found(other)) => {
                one.metadata.resource_version == other.metadata.resource_version
            }
            both => matches!(both, (Self::Missing, Self::Missing) | (Self::NotYet, Self::NotYet)),
        }
    }
}
