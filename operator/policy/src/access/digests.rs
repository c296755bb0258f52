//! What a valid policy granted, in a form that is small enough for its status.

use std::{collections::BTreeSet, sync::Arc};

use base64::{Engine, engine::general_purpose::STANDARD};
use sha2::{Digest, Sha256};

/// They take 171 KiB of a status, and an object may have 1.5 MiB in all.
const MAX_DIGESTS: usize = 16_384;

/// One digest for each fact, such as that a user is an admin. A digest only lets through what the policy declares
/// anyway, so 64 bits are enough: whoever could search for a collision could also mend the policy.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Digests(Arc<[u64]>);

/// The facts beyond the limit are left out, and so do not outlast a fault.
#[derive(Default)]
pub(super) struct Recorder(BTreeSet<u64>);

fn digest(fact: &[&str]) -> u64 {
    let mut hasher = Sha256::new();
    for word in fact {
        hasher.update((word.len() as u64).to_be_bytes());
        hasher.update(word);
    }
    hasher.finalize().iter().take(8).fold(0, |bits, byte| bits << 8 | u64::from(*byte))
}

impl Digests {
    /// This is stored. It must change with the way that any fact is worded or digested.
    pub const VERSION: i32 = 1;

    /// What cannot be read holds no fact.
    pub fn decode(version: i32, text: &str) -> Self {
        let is_readable = version == Self::VERSION && text.len() <= MAX_DIGESTS * 11;
        let bytes = is_readable.then(|| STANDARD.decode(text).ok()).flatten().unwrap_or_default();
        let digests = BTreeSet::from_iter(bytes.as_chunks().0.iter().copied().map(u64::from_be_bytes));
        Recorder(digests).finish()
    }

    pub fn encode(&self) -> String {
        STANDARD.encode(Vec::from_iter(self.0.iter().flat_map(|digest| digest.to_be_bytes())))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn contains(&self, fact: &[&str]) -> bool {
        !self.is_empty() && self.0.binary_search(&digest(fact)).is_ok()
    }
}

impl Recorder {
    /// Returns whether there was room.
    pub fn record(&mut self, fact: &[&str]) -> bool {
        let has_room = self.0.len() < MAX_DIGESTS;
        self.0.extend(has_room.then(|| digest(fact)));
        has_room
    }

    pub fn contains(&self, fact: &[&str]) -> bool {
        self.0.contains(&digest(fact))
    }

    pub fn finish(self) -> Digests {
        Digests(self.0.into_iter().collect())
    }
}
