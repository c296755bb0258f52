//! Tokens in memory, by binding and principal. One caller at a time mints each; the others wait for it.

use std::{collections::HashMap, sync::Arc, time::Duration};

use cloister_wire::{AccessToken, Secret};
use jiff::Timestamp;
use tokio::{sync::Mutex, time::Instant};

use super::Error;

/// A sandbox can provoke a 401 at will, and must not use up the account's allowance of tokens.
const BETWEEN_EVICTIONS: Duration = Duration::from_secs(10);
/// A failure is the answer for this long, so that a busy sandbox does not hammer the token endpoint.
const FAILURE_LIFETIME: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct TokenCache(parking_lot::Mutex<HashMap<String, Arc<Mutex<Slot>>>>);

#[derive(Default)]
pub struct Slot {
    version: String,
    token: Option<AccessToken>,
    failure: Option<(Instant, Arc<Error>)>,
    evicted_at: Option<Instant>,
}

impl TokenCache {
    /// A new key is the occasion to drop the slots that nobody is using and that have nothing left to give.
    pub fn slot(&self, cache_key: &str) -> Arc<Mutex<Slot>> {
        let mut slots = self.0.lock();
        if !slots.contains_key(cache_key) {
            let is_useful = |slot: &Slot| slot.unexpired().is_some() || slot.recent_failure().is_some();
            slots.retain(|_, slot| {
                Arc::strong_count(slot) > 1 || slot.try_lock().is_ok_and(|slot| is_useful(&slot))
            });
        }
        Arc::clone(slots.entry(cache_key.into()).or_default())
    }
}

impl Slot {
    /// Forgets what is of another version, and a token that an upstream has rejected. Returns the rejected token
    /// if the rejection counts.
    pub fn evict(&mut self, version: &str, rejected: Option<Secret>) -> Option<Secret> {
        if self.version != version {
            *self = Self { version: version.into(), evicted_at: self.evicted_at, ..Self::default() };
        }
        let rejected = rejected?;
        let is_too_soon = self.evicted_at.is_some_and(|last| last.elapsed() <= BETWEEN_EVICTIONS);
        let is_replaced = self.token.as_ref().is_some_and(|token| token.value != rejected);
        if is_too_soon || is_replaced {
            return None;
        }
        self.token = None;
        self.evicted_at = Some(Instant::now());
        Some(rejected)
    }

    /// Returns nothing if it is time to ask the token endpoint.
    pub fn cached(&self) -> Option<Result<AccessToken, Arc<Error>>> {
        match &self.token {
            Some(token) if token.renew_at > Timestamp::now() => Some(Ok(token.clone())),
            _ => Some(self.fall_back(Arc::clone(self.recent_failure()?))),
        }
    }

    pub fn fill(&mut self, token: AccessToken) -> AccessToken {
        self.failure = None;
        self.token.insert(token).clone()
    }

    /// Says whether this error is worth an event.
    pub fn is_news(&self, error: &Error) -> bool {
        !matches!(error, Error::NotSignedIn)
            && self.failure.as_ref().is_none_or(|(_, earlier)| earlier.to_string() != error.to_string())
    }

    pub fn fail(&mut self, error: Error) -> Result<AccessToken, Arc<Error>> {
        let error = Arc::new(error);
        if matches!(*error, Error::NotSignedIn) {
            self.token = None;
        } else {
            self.failure = Some((Instant::now(), Arc::clone(&error)));
        }
        self.fall_back(error)
    }

    /// A token that could not be renewed early serves until it expires.
    fn fall_back(&self, error: Arc<Error>) -> Result<AccessToken, Arc<Error>> {
        let token = self.unexpired().ok_or(error)?;
        Ok(AccessToken {
            renew_at: token.expires_at.min(Timestamp::now() + FAILURE_LIFETIME),
            ..token.clone()
        })
    }

    fn unexpired(&self) -> Option<&AccessToken> {
        self.token.as_ref().filter(|token| token.expires_at > Timestamp::now())
    }

    fn recent_failure(&self) -> Option<&Arc<Error>> {
        let (failed_at, error) = self.failure.as_ref()?;
        (failed_at.elapsed() < FAILURE_LIFETIME).then_some(error)
    }
}

#[cfg(test)]
mod tests {
    use jiff::SignedDuration;

    use super::*;

    fn holding(value: &str, renew_in_seconds: i64) -> Slot {
        let renew_at = Timestamp::now() + SignedDuration::from_secs(renew_in_seconds);
        let expires_at = renew_at + SignedDuration::from_secs(60);
        let token = AccessToken { value: value.into(), renew_at, expires_at, companions: Vec::new() };
        Slot { version: "1".into(), token: Some(token), ..Slot::default() }
    }

    #[test]
    fn a_rejection_evicts_only_the_token_that_it_names_and_not_twice_running() {
        let mut slot = holding("first", 60);
        assert!(slot.evict("1", Some("other".into())).is_none() && slot.cached().is_some());
        assert!(slot.evict("1", Some("first".into())).is_some() && slot.cached().is_none());
        slot.fill(holding("second", 60).token.unwrap());
        assert!(slot.evict("1", Some("second".into())).is_none() && slot.cached().is_some());
        assert!(slot.evict("2", None).is_none() && slot.cached().is_none());
    }

    #[test]
    fn a_token_outlasts_a_failed_renewal_but_not_a_sign_out() {
        let mut slot = holding("first", -1);
        assert!(slot.cached().is_none() && slot.is_news(&Error::TimedOut));
        assert!(slot.fail(Error::TimedOut).is_ok());
        assert!(slot.cached().unwrap().is_ok() && !slot.is_news(&Error::TimedOut));
        assert!(slot.fail(Error::NotSignedIn).is_err());
    }
}
