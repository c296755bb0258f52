//! The audit log: one record for each flow.

use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::Result;
use cloister_proxy::log::Log;

pub struct Audit {
    pub log: Log,
    /// Starts at random, so that ids differ between sandboxes and across restarts.
    next_id: AtomicU64,
}

impl Audit {
    pub fn new() -> Result<Self> {
        let mut first_id = [0; 8];
        aws_lc_rs::rand::fill(&mut first_id)?;
        Ok(Self { log: Log::default(), next_id: u64::from_ne_bytes(first_id).into() })
    }

    pub fn next_id(&self) -> u64 {
        self.next_id.fetch_add(1, Ordering::Relaxed)
    }
}
