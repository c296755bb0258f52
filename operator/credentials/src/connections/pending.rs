//! The cookie of a sign-in that is under way.

use base64::prelude::*;
use cloister_auth::{SealContext, Seed};
use cloister_core::secrets::minted::short_lived_sealer;
use jiff::Timestamp;
use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};

/// The query of a sign-in URL.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Link {
    pub(super) namespace: String,
    pub(super) sandbox: String,
    pub(super) key: String,
    pub(super) ticket: String,
}

#[derive(Serialize, Deserialize)]
pub struct Pending {
    pub link: Link,
    pub verifier: String,
    pub expires_at: Timestamp,
    /// This is the version that the connection's Secret had, if it existed.
    pub secret_version: Option<String>,
}

fn context(state: &str) -> SealContext {
    [("purpose".into(), "sign-in".into()), ("state".into(), state.into())].into()
}

impl Pending {
    pub fn seal(&self, seed: &Seed, state: &str) -> Result<String, cloister_auth::Error> {
        let json = serde_json::json!(self).to_string();
        Ok(BASE64_URL_SAFE_NO_PAD.encode(short_lived_sealer(seed)?.seal(json.as_bytes(), &context(state))?))
    }

    /// Returns nothing for a cookie that is of another sign-in, or has expired.
    pub fn open(seed: &Seed, state: &str, cookie: &str, now: Timestamp) -> Option<Self> {
        let sealed = BASE64_URL_SAFE_NO_PAD.decode(cookie).ok()?;
        let json = short_lived_sealer(seed).ok()?.open(&sealed, &context(state)).ok()?;
        serde_json::from_slice::<Self>(json.expose_secret()).ok().filter(|pending| pending.expires_at > now)
    }
}
