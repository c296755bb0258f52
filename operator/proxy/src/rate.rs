//! Keyed rate limits. Each key has a token bucket, kept in one number: the time at which it will be full again.

use std::{
    collections::HashMap,
    hash::Hash,
    time::{Duration, Instant},
};

use parking_lot::Mutex;

const DEFAULT_CAPACITY: usize = 1 << 16;
/// A sweep reads every key, so a flood of new keys must not cause one each.
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

/// Allows `burst` requests at once, and then one in each `interval`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rate {
    pub interval: Duration,
    pub burst: u32,
}

impl Rate {
    /// Allows `requests` in each `period`, which may all come at once.
    pub fn per(requests: u32, period: Duration) -> Self {
        let burst = requests.max(1);
        Self { interval: period / burst, burst }
    }
}

/// Holds at most `capacity` buckets. While all of them are in use, further keys share one more.
pub struct RateLimiter<K>(Mutex<Buckets<K>>);

struct Buckets<K> {
    full_at: HashMap<K, Instant>,
    capacity: usize,
    overflow_full_at: Option<Instant>,
    swept_at: Option<Instant>,
}

impl<K: Hash + Eq> Default for RateLimiter<K> {
    fn default() -> Self {
        Self::with_capacity(DEFAULT_CAPACITY)
    }
}

impl<K: Hash + Eq> RateLimiter<K> {
    pub fn with_capacity(capacity: usize) -> Self {
        Self(Mutex::new(Buckets {
            full_at: HashMap::new(),
            capacity,
            overflow_full_at: None,
            swept_at: None,
        }))
    }

    /// Counts one request, or returns how long it would have to wait.
    pub fn take(&self, key: K, rate: Rate, now: Instant) -> Result<(), Duration> {
        self.reserve(key, rate, now, Duration::ZERO).map(drop)
    }

    /// Counts one request that is willing to wait, and returns its wait. A wait over `longest` is an error, and
    /// counts nothing.
    pub fn reserve(&self, key: K, rate: Rate, now: Instant, longest: Duration) -> Result<Duration, Duration> {
        let mut buckets = self.0.lock();
        buckets.sweep(now);
        let (full_at, wait) = buckets.after_one_more(&key, rate, now);
        if wait > longest {
            return Err(wait);
        }
        buckets.set(key, full_at);
        Ok(wait)
    }

    /// Counts one request against all of `limits` or none. The error has the label of a spent limit, and the wait.
    pub fn take_all<L>(
        &self,
        limits: impl IntoIterator<Item = (L, K, Rate)>,
        now: Instant,
    ) -> Result<(), (L, Duration)> {
        let mut buckets = self.0.lock();
        buckets.sweep(now);
        let mut taken = Vec::new();
        for (label, key, rate) in limits {
            let (full_at, wait) = buckets.after_one_more(&key, rate, now);
            if !wait.is_zero() {
                return Err((label, wait));
            }
            taken.push((key, full_at));
        }
        for (key, full_at) in taken {
            buckets.set(key, full_at);
        }
        Ok(())
    }
}

impl<K: Hash + Eq> Buckets<K> {
    /// Forgets the buckets that are full, which are the same as new ones.
    fn sweep(&mut self, now: Instant) {
        if self.swept_at.is_none_or(|swept_at| now >= swept_at + SWEEP_INTERVAL) {
            self.swept_at = Some(now);
            self.full_at.retain(|_, full_at| *full_at > now);
            self.full_at.shrink_to(self.full_at.len() * 2);
        }
    }

    fn overflows(&self, key: &K) -> bool {
        self.full_at.len() >= self.capacity && !self.full_at.contains_key(key)
    }

    /// Returns when the bucket would be full after one more request, and how long that request must wait.
    fn after_one_more(&self, key: &K, rate: Rate, now: Instant) -> (Instant, Duration) {
        let before = if self.overflows(key) { self.overflow_full_at } else { self.full_at.get(key).copied() };
        let full_at = before.map_or(now, |before| before.max(now)) + rate.interval;
        (full_at, (full_at - now).saturating_sub(rate.interval.saturating_mul(rate.burst)))
    }

    fn set(&mut self, key: K, full_at: Instant) {
        if self.overflows(&key) {
            self.overflow_full_at = Some(full_at);
        } else {
            self.full_at.insert(key, full_at);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);
    const MINUTE: Duration = Duration::from_secs(60);

    #[test]
    fn a_burst_passes_and_then_one_request_for_each_share_of_the_period() {
        let limiter = RateLimiter::default();
        let start = Instant::now();
        let wait_at = |seconds| {
            limiter.take("a", Rate::per(3, MINUTE), start + SECOND * seconds).err().map(|wait| wait.as_secs())
        };
        assert_eq!(
            [0, 0, 0, 0, 15, 20, 20].map(wait_at),
            [None, None, None, Some(20), Some(5), None, Some(20)]
        );
        assert!(limiter.take("b", Rate::per(3, MINUTE), start + SECOND * 20).is_ok());
    }

    #[test]
    fn a_refused_request_costs_the_other_limit_nothing() {
        let limiter = RateLimiter::default();
        let now = Instant::now();
        let wide = ("wide", 0, Rate::per(2, MINUTE));
        let narrow = ("narrow", 1, Rate::per(1, MINUTE));
        assert!(limiter.take_all([wide, narrow], now).is_ok());
        assert_eq!(limiter.take_all([wide, narrow], now), Err(("narrow", MINUTE)));
        assert!(limiter.take_all([wide], now).is_ok());
    }

    #[test]
    fn reservations_queue_up_to_the_longest_wait() {
        let limiter = RateLimiter::default();
        let now = Instant::now();
        let waits = [(); 4].map(|()| limiter.reserve((), Rate::per(1, SECOND), now, SECOND));
        assert_eq!(waits, [Ok(Duration::ZERO), Ok(SECOND), Err(SECOND * 2), Err(SECOND * 2)]);
    }

    #[test]
    fn keys_beyond_the_capacity_share_a_bucket_until_room_is_free() {
        let limiter = RateLimiter::with_capacity(2);
        let now = Instant::now();
        let passes = |key, now| limiter.take(key, Rate::per(1, MINUTE), now).is_ok();
        assert_eq!([1, 2, 3, 4, 1].map(|key| passes(key, now)), [true, true, true, false, false]);
        assert_eq!(limiter.0.lock().full_at.len(), 2);
        assert_eq!([4, 5, 6].map(|key| passes(key, now + MINUTE)), [true; 3]);
    }
}
