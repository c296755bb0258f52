//! The keys of an issuer that the installation trusts for logins.

use std::{sync::Arc, time::Duration};

use cloister_auth::{
    Rejected,
    jwt::{self, DecodingKey, JwkSet},
};
use cloister_core::installation::Installation;
use tokio::{sync::Mutex, time::Instant};

use super::{discovery, outbound::NamedBy};

/// A key that its issuer has withdrawn verifies for no longer than this.
const MAX_AGE: Duration = Duration::from_secs(300);
/// This keeps tokens with made-up key ids from making the operator hammer the issuer.
const BETWEEN_FETCHES: Duration = Duration::from_secs(5);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum KeyError {
    /// The token is at fault.
    #[error(transparent)]
    Rejected(Rejected),
    /// Nothing is known of the token, which may be good.
    #[error("the issuer's keys cannot be fetched; the operator's log says why")]
    Unavailable,
}

pub struct KeyCache {
    issuer: String,
    keys: parking_lot::Mutex<Option<(Instant, Arc<JwkSet>)>>,
    /// Whoever holds this lock has the turn to fetch.
    last_fetch: Mutex<Option<Fetch>>,
}

#[derive(Clone, Copy)]
struct Fetch {
    ended_at: Instant,
    has_failed: bool,
}

impl KeyCache {
    pub fn new(issuer: &str) -> Self {
        Self { issuer: issuer.into(), keys: Default::default(), last_fetch: Default::default() }
    }

    /// Returns the key that a token names. The issuer is asked again if that key is not known.
    pub async fn key_for(&self, installation: &Installation, token: &str) -> Result<DecodingKey, KeyError> {
        let discover = discovery::discover(installation, NamedBy::Installation, &self.issuer, None);
        self.key_with(token, async { Ok(discover.await?.keys) }).await
    }

    async fn key_with(
        &self,
        token: &str,
        fetch: impl Future<Output = Result<JwkSet, discovery::Error>>,
    ) -> Result<DecodingKey, KeyError> {
        if let Ok(key) = self.cached_key(token) {
            return Ok(key);
        }
        let mut last_fetch = self.last_fetch.lock().await;
        if last_fetch.is_none_or(|last| last.ended_at.elapsed() >= BETWEEN_FETCHES) {
            let fetched = fetch.await;
            *last_fetch = Some(Fetch { ended_at: Instant::now(), has_failed: fetched.is_err() });
            match fetched {
                Ok(keys) => *self.keys.lock() = Some((Instant::now(), Arc::new(keys))),
                Err(error) => tracing::warn!(issuer = self.issuer, "cannot fetch an issuer's keys: {error}"),
            }
        }
        match self.cached_key(token) {
            // The issuer may have published that key since it last answered.
            Err(KeyError::Rejected(jwt::UNKNOWN_KEY)) if last_fetch.is_some_and(|last| last.has_failed) => {
                Err(KeyError::Unavailable)
            }
            outcome => outcome,
        }
    }

    fn cached_key(&self, token: &str) -> Result<DecodingKey, KeyError> {
        let cached = self.keys.lock().clone().filter(|(fetched_at, _)| fetched_at.elapsed() < MAX_AGE);
        let (_, keys) = cached.ok_or(KeyError::Unavailable)?;
        jwt::key_for(token, &keys).map_err(KeyError::Rejected)
    }
}

#[cfg(test)]
mod tests {
    use base64::prelude::*;
    use serde_json::json;

    use super::*;
    use crate::oauth::outbound;

    /// Returns the error, if any, for a token with this key id while the issuer has the key `known`, or is down.
    async fn error_for(cache: &KeyCache, key_id: &str, is_up: bool) -> Option<KeyError> {
        let header = BASE64_URL_SAFE_NO_PAD.encode(json!({"alg": "RS256", "kid": key_id}).to_string());
        let keys = jwt::key_set(&json!({"keys": [{"kty": "RSA", "kid": "known", "n": "AQAB", "e": "AQAB"}]}));
        let down = discovery::Error::Unreachable { what: "jwks_uri", cause: outbound::Error::TimedOut };
        cache
            .key_with(&format!("{header}.e30.c2ln"), async { if is_up { Ok(keys) } else { Err(down) } })
            .await
            .err()
    }

    #[tokio::test]
    async fn an_issuer_that_is_down_is_not_taken_for_a_bad_token() {
        let cache = KeyCache::new("https://login.example.com");
        assert_eq!(error_for(&cache, "known", false).await, Some(KeyError::Unavailable));
        assert_eq!(
            error_for(&cache, "known", true).await,
            Some(KeyError::Unavailable),
            "it is not asked at once"
        );

        *cache.last_fetch.lock().await = None;
        assert_eq!(error_for(&cache, "known", true).await, None);
        assert_eq!(error_for(&cache, "other", true).await, Some(KeyError::Rejected(jwt::UNKNOWN_KEY)));

        *cache.last_fetch.lock().await = None;
        assert_eq!(error_for(&cache, "other", false).await, Some(KeyError::Unavailable));
        assert_eq!(error_for(&cache, "known", false).await, None);
    }
}
