//! Exponential back-off with jitter. The caller supplies the random number, so that this stays pure.

use std::time::Duration;

/// A schedule of waits between attempts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Backoff {
    /// The longest wait after the first failure.
    pub first: Duration,
    /// No wait is longer than this.
    pub longest: Duration,
}

impl Backoff {
    /// Returns how long to wait after `failures` failures in a row, counted from 1.
    ///
    /// The ceiling doubles with each failure. `random` picks a point between half of the ceiling and all of it, so
    /// that clients which failed together do not retry together. Any `u64` will do.
    pub fn delay(&self, failures: u32, random: u64) -> Duration {
        let factor = 1_u32.checked_shl(failures.saturating_sub(1));
        let doubled = factor.and_then(|factor| self.first.checked_mul(factor));
        let ceiling = doubled.map_or(self.longest, |doubled| doubled.min(self.longest));
        let half = ceiling / 2;
        let span = u64::try_from((ceiling - half).as_nanos()).unwrap_or(u64::MAX);
        half + Duration::from_nanos(random % span.saturating_add(1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BACKOFF: Backoff = Backoff { first: Duration::from_secs(2), longest: Duration::from_secs(60) };

    #[test]
    fn the_wait_doubles_up_to_the_longest() {
        let shortest = [0, 1, 2, 3, 5, 6, 33, u32::MAX].map(|failures| BACKOFF.delay(failures, 0).as_secs());
        assert_eq!(shortest, [1, 1, 2, 4, 16, 30, 30, 30]);
    }

    #[test]
    fn the_wait_lies_between_half_the_ceiling_and_all_of_it() {
        assert_eq!(BACKOFF.delay(1, 1_000_000_000), Duration::from_secs(2));
        assert_eq!(BACKOFF.delay(1, 500_000_000), Duration::from_millis(1500));
        for random in [1, 1_000_000_001, u64::MAX / 3, u64::MAX] {
            assert!((30..=60).contains(&BACKOFF.delay(9, random).as_secs()));
        }
    }
}
