//! Rotated refresh tokens that could not be written back, and which this replica alone now knows.
//!
//! Each is kept under the place where it belongs, so that no edit of a binding parts the two.

use std::{collections::HashMap, time::Duration};

use cloister_core::state::Observed;
use cloister_wire::Secret;
use parking_lot::Mutex;
use tokio::time::Instant;

/// A token outlives its Secret and its binding by this long, since they may be deleted and applied again.
const ORPHAN_LIFETIME: Duration = Duration::from_secs(24 * 60 * 60);

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Location {
    pub namespace: String,
    pub secret: String,
    pub field: String,
}

struct Unsaved {
    /// The Secret still has this token, which is spent.
    stored: Secret,
    latest: Secret,
    secret_seen_at: Instant,
}

#[derive(Default)]
pub struct UnsavedTokens(Mutex<HashMap<Location, Unsaved>>);

impl UnsavedTokens {
    /// Returns the token to spend while the Secret has `stored`. What somebody has put there since is newer.
    pub fn latest(&self, location: &Location, stored: &Secret) -> Secret {
        let mut tokens = self.0.lock();
        if let Some(unsaved) = tokens.get(location).filter(|unsaved| unsaved.stored == *stored) {
            return unsaved.latest.clone();
        }
        tokens.remove(location);
        stored.clone()
    }

    pub fn keep(&self, location: Location, stored: Secret, latest: Secret) {
        self.0.lock().insert(location, Unsaved { stored, latest, secret_seen_at: Instant::now() });
    }

    pub fn forget(&self, location: &Location) {
        self.0.lock().remove(location);
    }

    /// Drops the tokens whose Secret has long been gone, or named by no binding.
    pub fn drop_orphans(&self, observed: &Observed, now: Instant) {
        self.0.lock().retain(|location, unsaved| {
            if observed.secret(&location.namespace, &location.secret).found().is_some() {
                unsaved.secret_seen_at = now;
            }
            now.duration_since(unsaved.secret_seen_at) < ORPHAN_LIFETIME
        });
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::testing::{PROJECT, TestCluster};

    #[tokio::test]
    async fn a_token_is_dropped_a_day_after_its_secret() {
        let test = TestCluster::new();
        test.put(PROJECT, "secrets", json!({"metadata": {"name": "present"}}));
        let at = |secret: &str| Location {
            namespace: PROJECT.into(),
            secret: secret.into(),
            field: "token".into(),
        };
        let tokens = UnsavedTokens::default();
        for secret in ["present", "gone"] {
            tokens.keep(at(secret), "spent".into(), "latest".into());
        }
        let after = |time| {
            test.cluster.observe(|observed| tokens.drop_orphans(observed, Instant::now() + time));
            ["present", "gone"].map(|secret| tokens.latest(&at(secret), &"spent".into()).expose().to_owned())
        };
        assert_eq!(after(ORPHAN_LIFETIME / 2), ["latest", "latest"]);
        assert_eq!(after(ORPHAN_LIFETIME * 2), ["latest", "spent"]);
    }
}
