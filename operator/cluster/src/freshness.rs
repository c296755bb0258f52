//! Whether the watches are alive.
//!
//! A watch that the API server refuses fails aloud, again and again. One whose packets are lost is merely
//! silent, so the API server is also asked for a sign of life.

use std::time::{Duration, Instant};

use kube::Client;
use parking_lot::Mutex;
use tokio::{sync::watch, time::timeout};

/// An API server that restarts is back sooner than this.
const STALE_AFTER: Duration = Duration::from_secs(10);
/// A watch that still fails does so again within this time, since its pauses are shorter.
const RECOVERED_AFTER: Duration = Duration::from_secs(6);
const PROBE_EVERY: Duration = Duration::from_secs(2);
const PROBE_TIMEOUT: Duration = Duration::from_secs(5);

/// A run of failures with no long gap between them.
#[derive(Clone, Copy, Default)]
struct Streak(Option<(Instant, Instant)>);

impl Streak {
    fn fail(&mut self, now: Instant) {
        let first = self.0.filter(|(_, last)| now - *last < RECOVERED_AFTER).map_or(now, |(first, _)| first);
        self.0 = Some((first, now));
    }

    fn is_long(self, now: Instant) -> bool {
        self.0.is_some_and(|(first, last)| last - first >= STALE_AFTER && now - last < RECOVERED_AFTER)
    }
}

#[derive(Default)]
pub struct Freshness {
    /// Each watch has its own, so that one error in each of many is no streak.
    watches: Mutex<Vec<Streak>>,
    is_stale: watch::Sender<bool>,
}

impl Freshness {
    /// Returns the number by which a new watch reports.
    pub fn register(&self) -> usize {
        let mut watches = self.watches.lock();
        watches.push(Streak::default());
        watches.len() - 1
    }

    pub fn report(&self, watch: usize, is_ok: bool) {
        match self.watches.lock().get_mut(watch) {
            Some(streak) if is_ok => *streak = Streak::default(),
            Some(streak) => streak.fail(Instant::now()),
            None => {}
        }
    }

    pub fn is_stale(&self) -> bool {
        *self.is_stale.borrow()
    }

    pub async fn reaches(&self, is_stale: bool) {
        let _ = self.is_stale.subscribe().wait_for(|now| *now == is_stale).await;
    }

    pub async fn monitor(&self, client: &Client) {
        let mut answered_at = Instant::now();
        loop {
            // A refusal is an answer too: a cluster may close this route to service accounts.
            if let Ok(Ok(_) | Err(kube::Error::Api(_))) =
                timeout(PROBE_TIMEOUT, client.apiserver_version()).await
            {
                answered_at = Instant::now();
            }
            let now = Instant::now();
            let is_stale = now - answered_at >= STALE_AFTER
                || self.watches.lock().iter().any(|streak| streak.is_long(now));
            match (self.is_stale.send_replace(is_stale), is_stale) {
                (false, true) => {
                    tracing::warn!("the watches are dead, so what this replica knows may be out of date")
                }
                (true, false) => tracing::info!("the watches are alive again"),
                _ => {}
            }
            tokio::time::sleep(PROBE_EVERY).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_watch_that_has_failed_for_long_and_still_does_is_dead() {
        let start = Instant::now();
        let at = |seconds| start + Duration::from_secs(seconds);
        let is_dead = |failures: &[u64], now| {
            let mut streak = Streak::default();
            failures.iter().for_each(|time| streak.fail(at(*time)));
            streak.is_long(at(now))
        };
        assert!(is_dead(&[0, 4, 8, 12], 13));
        assert!(!is_dead(&[0, 4, 8], 11), "too short");
        assert!(!is_dead(&[0, 4, 8, 12], 19), "it has recovered");
        assert!(!is_dead(&[0, 12], 13), "two separate errors");
    }
}
