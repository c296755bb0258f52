//! The token by which a runtime knows whom its gate has admitted. No part of Cloister accepts it.

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use crate::{Error, KeyRing, Token};

const LIFETIME: SignedDuration = SignedDuration::from_mins(5);

#[derive(Serialize)]
#[serde(tag = "type", rename = "caller")]
pub struct CallerClaims<'a, C> {
    pub caller: &'a C,
    /// This is present only if the operator has itself verified a token of this Cloister user.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<&'a str>,
}

impl<C: Serialize> CallerClaims<'_, C> {
    /// The subject has a prefix, so that no name that a caller chose reads as a user's or a sandbox's.
    pub fn mint(
        &self,
        ring: &KeyRing,
        [issuer, audience, name]: [&str; 3],
        now: Timestamp,
    ) -> Result<Token, Error> {
        ring.mint([issuer, audience, &format!("caller:{name}")], self, now, LIFETIME)
    }
}
