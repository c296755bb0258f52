//! What the state holds of a Secret.

use std::{collections::BTreeSet, sync::Arc};

use k8s_openapi::api::core::v1::Secret;

/// A Secret that the operator follows: one of its own keys, one that a binding names, or a user's connection.
#[derive(Clone)]
pub enum Fetched {
    /// It has not been read yet, or is not followed.
    NotYet,
    Missing,
    Found(Arc<Secret>),
    /// Only these fields were looked for, so nothing is known of any other.
    Excerpt(Arc<Secret>, BTreeSet<String>),
    /// It exists, and its namespace has no room for it.
    OverBudget,
}

impl Fetched {
    pub fn found(self) -> Option<Arc<Secret>> {
        match self {
            Self::Found(secret) | Self::Excerpt(secret, _) => Some(secret),
            Self::Missing | Self::NotYet | Self::OverBudget => None,
        }
    }

    pub(super) fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Found(one), Self::Found(other)) => {
                one.metadata.resource_version == other.metadata.resource_version
            }
            (Self::Excerpt(one, fields), Self::Excerpt(other, others)) => (one, fields) == (other, others),
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }
}
