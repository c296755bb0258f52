//! Rotated refresh tokens that could not be written back, and which this replica alone now knows.
//!
//! Each is kept under the place where it belongs, so that no edit of a binding parts the two.

use std::{
    collections::{HashMap, HashSet},
    time::Duration,
};

use cloister_core::{secrets::minted::Issued, state::Observed};
use cloister_wire::Secret;
use parking_lot::Mutex;
use tokio::time::Instant;

/// A token outlives its Secret and its binding by this long, since they may be deleted and applied again.
const ORPHAN_LIFETIME: Duration = Duration::from_secs(24 * 60 * 60);
/// Each of these has a task that keeps writing, and a tenant can make every write fail.
pub const MAX_PER_NAMESPACE: usize = 2000;
const MAX_BYTES_PER_NAMESPACE: usize = 32 << 20;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Location {
    pub namespace: String,
    pub secret: String,
    pub field: String,
}

#[derive(Clone)]
pub struct Unsaved {
    /// The Secret has this token, and its receipt may say that it is spent.
    pub stored: Secret,
    /// The latest tokens. With none, `stored` is not spent after all, and only the receipt is left to withdraw.
    pub successor: Option<Issued>,
    secret_seen_at: Instant,
}

impl Unsaved {
    fn size(&self) -> usize {
        let issued = self.successor.iter().flat_map(|issued| {
            [Some(&issued.access.value), issued.refresh_token.as_ref(), issued.id_token.as_ref()]
        });
        issued.flatten().chain([&self.stored]).map(|token| token.expose().len()).sum()
    }
}

/// Room for the outcome of one exchange, until this is dropped.
pub struct Reservation<'a> {
    tokens: &'a UnsavedTokens,
    location: Location,
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.tokens.reserved.lock().remove(&self.location);
    }
}

#[derive(Default)]
pub struct UnsavedTokens {
    tokens: Mutex<HashMap<Location, Unsaved>>,
    /// A task keeps trying to save each of these.
    attended: Mutex<HashSet<Location>>,
    reserved: Mutex<HashSet<Location>>,
}

impl UnsavedTokens {
    /// Returns nothing if the other places of this namespace have taken all its room. It needs the place's lock.
    pub fn reserve(&self, location: &Location) -> Option<Reservation<'_>> {
        let (mut reserved, tokens) = (self.reserved.lock(), self.tokens.lock());
        let is_neighbour = |other: &&Location| other.namespace == location.namespace && *other != location;
        let taken = HashSet::<_>::from_iter(tokens.keys().chain(reserved.iter()).filter(is_neighbour));
        let bytes: usize = taken.iter().filter_map(|other| tokens.get(*other)).map(Unsaved::size).sum();
        if taken.len() >= MAX_PER_NAMESPACE || bytes >= MAX_BYTES_PER_NAMESPACE {
            return None;
        }
        reserved.insert(location.clone());
        Some(Reservation { tokens: self, location: location.clone() })
    }

    pub fn get(&self, location: &Location) -> Option<Unsaved> {
        self.tokens.lock().get(location).cloned()
    }

    pub fn keep(&self, location: Location, stored: Secret, successor: Option<Issued>) {
        self.tokens.lock().insert(location, Unsaved { stored, successor, secret_seen_at: Instant::now() });
    }

    pub fn forget(&self, location: &Location) {
        self.tokens.lock().remove(location);
    }

    /// Returns whether there is something to save here, which is from now on the caller's task.
    pub fn attend(&self, location: &Location) -> bool {
        let mut attended = self.attended.lock();
        self.get(location).is_some() && attended.insert(location.clone())
    }

    /// Returns whether the task that attends this place is done.
    pub fn leave_if_saved(&self, location: &Location) -> bool {
        let mut attended = self.attended.lock();
        self.get(location).is_none() && attended.remove(location)
    }

    /// Drops the tokens whose Secret has long been gone, or named by no binding.
    pub fn drop_orphans(&self, observed: &Observed, now: Instant) {
        self.tokens.lock().retain(|location, unsaved| {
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

    #[test]
    fn large_tokens_fill_only_their_own_namespace() {
        let at = |namespace: &str, secret: &str| Location {
            namespace: namespace.into(),
            secret: secret.into(),
            field: "token".into(),
        };
        let tokens = UnsavedTokens::default();
        tokens.keep(at("full", "large"), "x".repeat(MAX_BYTES_PER_NAMESPACE).into(), None);
        let places = [at("full", "next"), at("full", "large"), at("other", "next")];
        assert_eq!(places.map(|place| tokens.reserve(&place).is_some()), [false, true, true]);
    }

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
            tokens.keep(at(secret), "spent".into(), None);
        }
        let after = |time| {
            test.cluster.observe(|observed| tokens.drop_orphans(observed, Instant::now() + time));
            ["present", "gone"].map(|secret| tokens.get(&at(secret)).is_some())
        };
        assert_eq!(after(ORPHAN_LIFETIME / 2), [true, true]);
        assert_eq!(after(ORPHAN_LIFETIME * 2), [true, false]);
    }
}
