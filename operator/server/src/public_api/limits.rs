//! The API's rate limits. Each replica counts for itself.

use std::{
    hash::Hash,
    num::NonZeroU32,
    time::{Duration, Instant},
};

use cloister_proxy::rate::{Rate, RateLimiter};

use crate::error::{Error, Result};

/// The requests of this many seconds may come at once.
const BURST_SECONDS: u32 = 4;

pub struct Limit<K> {
    limiter: RateLimiter<K>,
    per_second: u32,
}

impl<K: Hash + Eq> Limit<K> {
    pub fn new(per_second: NonZeroU32) -> Self {
        Self { limiter: RateLimiter::default(), per_second: per_second.get() }
    }

    pub fn admit(&self, key: K) -> Result<()> {
        let burst = self.per_second.saturating_mul(BURST_SECONDS);
        let rate = Rate { burst, ..Rate::per(self.per_second, Duration::from_secs(1)) };
        self.limiter.take(key, rate, Instant::now()).map_err(|_| {
            Error::rate_limited(format!(
                "the limit is {} requests a second; wait, and try again",
                self.per_second
            ))
        })
    }
}
