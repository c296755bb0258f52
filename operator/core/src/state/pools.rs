//! What the leader remembers of warm pools.
//!
//! It only saves waste. That a pod has one owner, and a Sandbox one pod, rests on version-checked writes.

use std::collections::{HashMap, HashSet};

use jiff::{SignedDuration, Timestamp};

use crate::status::Condition;

/// Starting the replacement at once would take the node from the command that has just been started.
const REFILL_DELAY: SignedDuration = SignedDuration::from_millis(250);

/// What one reconcile of a pool leaves for the next, and for the Agent's status.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PoolMemory {
    /// The Agent's `Warm` condition, unless it has no pool.
    pub condition: Option<Condition>,
    /// The warm pod whose making failed half way, and is to be gone on with.
    pub unfinished: Option<String>,
    pub crashes: Option<Crashes>,
}

/// Warm pods that have died one after another, as the next is likely to.
#[derive(Clone, Debug, PartialEq)]
pub struct Crashes {
    /// The fingerprint of the pool that they were made for.
    pub fingerprint: String,
    pub count: u32,
    pub retry_at: Timestamp,
}

#[derive(Clone, Default)]
pub(super) struct Pools {
    /// These two are kept by the Agent's uid.
    pub memories: HashMap<String, PoolMemory>,
    pub refill_at: HashMap<String, Timestamp>,
    /// The uids of the pods for which a claim is on its way to the API server.
    pub reserved: HashSet<String>,
}

impl Pools {
    pub fn reserve(&mut self, agent_uid: &str, pod_uid: &str, now: Timestamp) -> bool {
        self.refill_at.retain(|_, time| *time > now);
        self.refill_at.entry(agent_uid.into()).or_insert(now + REFILL_DELAY);
        self.reserved.insert(pod_uid.into())
    }
}
