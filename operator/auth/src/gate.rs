//! The token that a caller shows to one Agent's gate. Whoever writes that Agent can see it, so it is short-lived,
//! and neither the API nor another gate accepts it.

use std::collections::BTreeSet;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{Claims, Error, KeyRing, Rejected, Token, TokenSubject, subject::verify_own};

const LIFETIME: SignedDuration = SignedDuration::from_mins(10);

#[derive(Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum GateClaims {
    /// `origin` has the claims of the API token that was exchanged, without its signature. They are judged at each
    /// use, so whatever ends that token ends this one.
    Gate { origin: Claims<TokenSubject>, agent: AgentTerms },
}

/// What a caller lends an Agent by calling it. A token records this, because the Agent's author sees the token and
/// could change the Agent while it lasts.
#[derive(Serialize, Deserialize)]
pub struct AgentTerms {
    pub uid: String,
    /// A runtime gets no Sandbox in its caller's name.
    pub has_runtime: bool,
    pub permissions: BTreeSet<String>,
}

impl AgentTerms {
    /// Whether a caller who took these terms has agreed to a Sandbox of the Agent as it is `now`.
    pub fn allow_session(&self, now: &Self) -> bool {
        self.uid == now.uid && !self.has_runtime && now.permissions.is_subset(&self.permissions)
    }
}

impl GateClaims {
    /// The token never outlives its origin.
    pub fn mint(
        origin: Claims<TokenSubject>,
        agent: AgentTerms,
        ring: &KeyRing,
        audience: &str,
        now: Timestamp,
    ) -> Result<Token, Error> {
        let left = SignedDuration::from_secs(origin.exp.saturating_sub(now.as_second()).max(0));
        // The prefix keeps a verifier that checks no audience from taking it for the user's own token.
        let (issuer, subject) = (origin.iss.clone(), format!("gate:{}", origin.sub));
        ring.mint([&issuer, audience, &subject], Self::Gate { origin, agent }, now, LIFETIME.min(left))
    }

    /// Returns the token's origin, and the Agent's terms at the exchange.
    pub fn verify(
        token: &str,
        ring: &KeyRing,
        [issuer, audience]: [&str; 2],
        now: Timestamp,
    ) -> Result<(Claims<TokenSubject>, AgentTerms), Rejected> {
        // Any namespace can get a sandbox's token with this audience, so the type decides.
        let Self::Gate { origin, agent } =
            serde_json::from_value(verify_own(token, ring, [issuer, audience], now)?)
                .map_err(|_| Rejected("this type of token is not for a gate"))?;
        Ok((origin, agent))
    }
}
