//! How many of something each Agent, or each of its callers, has under way on this replica.

use std::{collections::BTreeMap, sync::Arc};

use parking_lot::Mutex;

/// One thing counts for as long as its guard lives.
pub type Guard = Arc<()>;

#[derive(Default)]
pub struct InFlight(Mutex<BTreeMap<String, Guard>>);

impl InFlight {
    /// Counts one more, if `has_room` says so of the number that there are.
    pub fn add(&self, key: &str, has_room: impl FnOnce(usize) -> bool) -> Option<Guard> {
        let mut guards = self.0.lock();
        guards.retain(|_, guard| Arc::strong_count(guard) > 1);
        let guard = guards.entry(key.into()).or_default();
        has_room(Arc::strong_count(guard) - 1).then(|| Arc::clone(guard))
    }
}
