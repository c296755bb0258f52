//! The one way in which the operator tries something again.

use std::time::Duration;

use cloister_wire::backoff::Backoff;

const AFTER_CONFLICT: Backoff =
    Backoff { first: Duration::from_millis(2), longest: Duration::from_millis(100) };
/// Of the callers that write one object at once, one wins each round. This is room for a crowd of them.
const CONFLICT_RETRIES: u32 = 64;
const AFTER_ERROR: Backoff = Backoff { first: Duration::from_millis(500), longest: Duration::from_secs(30) };

pub fn random() -> u64 {
    let mut bytes = [0; 8];
    match aws_lc_rs::rand::fill(&mut bytes) {
        Ok(()) => u64::from_le_bytes(bytes),
        // The time still spreads retries, and makes a name new.
        Err(_) => jiff::Timestamp::now().as_nanosecond() as u64,
    }
}

/// Pauses that grow, with jitter.
///
/// ```text
/// let mut retry = Retry::on_conflict();
/// loop {
///     match write(read().await?).await {
///         Err(error) if is_conflict(&error) && retry.wait().await => {}
///         outcome => return outcome,
///     }
/// }
/// ```
pub struct Retry {
    backoff: Backoff,
    failures: u32,
    limit: u32,
}

impl Retry {
    /// This is for a write that has lost a race. It gives up after about five seconds.
    pub fn on_conflict() -> Self {
        Self { backoff: AFTER_CONFLICT, failures: 0, limit: CONFLICT_RETRIES }
    }

    /// This is for background work, which never gives up.
    pub fn on_error() -> Self {
        Self::with(AFTER_ERROR)
    }

    pub fn with(backoff: Backoff) -> Self {
        Self { backoff, failures: 0, limit: u32::MAX }
    }

    /// Counts a failure, and returns the pause that follows it.
    pub fn next_delay(&mut self) -> Duration {
        self.failures = self.failures.saturating_add(1);
        self.backoff.delay(self.failures, random())
    }

    /// Counts a failure and pauses. Returns false at once if it is time to give up.
    pub async fn wait(&mut self) -> bool {
        if self.failures >= self.limit {
            return false;
        }
        tokio::time::sleep(self.next_delay()).await;
        true
    }

    pub fn reset(&mut self) {
        self.failures = 0;
    }
}
