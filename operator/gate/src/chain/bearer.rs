//! The entries that take a bearer JWT. A token that has been accepted is not verified again for a while.

use std::{sync::Arc, time::Duration};

use cloister_auth::{
    API_AUDIENCE, EcdsaKey, Rejected,
    jwt::{self, Algorithm, DecodingKey, Expected, PUBLIC_KEY_ALGORITHMS},
};
use cloister_proxy::client::Network;
use cloister_wire::gate::{Caller, Entry, Expectations, Refusal, Rpc, VERCEL_ISSUER};
use jiff::Timestamp;

use super::{
    Outcome,
    claims::{self, Claims, Vercel},
};
use crate::{Gate, cache::Cache, identity::Identity, limits};

const KEPT_FOR: Duration = Duration::from_mins(5);
/// Somebody who has just been given a role waits no longer than this.
const REFUSED_FOR: Duration = Duration::from_secs(2);
const DEFAULT_SKEW: i64 = 30;

pub struct Bearer {
    key: Key,
    requirements: Requirements,
    accepted: Cache<String, Arc<Identity>>,
    /// What the operator has refused, by the digest of the token.
    refused: Cache<String, Refusal>,
}

enum Key {
    Shared(Algorithm, DecodingKey),
    Ecdsa(EcdsaKey),
    PublishedBy(String),
}

enum Requirements {
    Matching { authenticator: &'static str, expected: Expectations },
    Vercel(Vercel),
    Cloister { permission: String, audiences: [String; 2] },
}

enum Failure {
    Skip(&'static str),
    Reject(Refusal),
}

impl From<Rejected> for Failure {
    fn from(Rejected(why): Rejected) -> Self {
        Self::Skip(why)
    }
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        match refusal.status {
            401 if refusal.code != Refusal::NEEDS_GATE_TOKEN => {
                Self::Skip("the operator does not accept the token")
            }
            _ => Self::Reject(refusal),
        }
    }
}

impl Bearer {
    pub fn new(entry: Entry, audience: &str) -> Option<Self> {
        let matching = |authenticator, expected| Requirements::Matching { authenticator, expected };
        let (key, requirements) = match entry {
            Entry::JwtHmac { algorithm, secret, expected } => {
                let key = DecodingKey::from_secret(secret.expose().as_bytes()).ok()?;
                (Key::Shared(algorithm.parse().ok()?, key), matching("jwt-hmac", expected))
            }
            Entry::JwtEcdsa { algorithm, public_key, expected } => {
                (Key::Ecdsa(EcdsaKey::parse(&algorithm, &public_key)?), matching("jwt-ecdsa", expected))
            }
            Entry::Oidc { expected } => {
                (Key::PublishedBy(expected.issuer.clone()), matching("oidc", expected))
            }
            Entry::VercelOidc { project_id, environment, subjects } => (
                Key::PublishedBy(VERCEL_ISSUER.into()),
                Requirements::Vercel(Vercel { project_id, environment, subjects }),
            ),
            Entry::Cloister { issuer, permission } => {
                let audiences = [audience.into(), API_AUDIENCE.into()];
                (Key::PublishedBy(issuer), Requirements::Cloister { permission, audiences })
            }
            _ => return None,
        };
        Some(Self { key, requirements, accepted: Cache::default(), refused: Cache::default() })
    }

    pub async fn check(&self, gate: &'static Gate, client: Network, token: &str) -> Result<Outcome, Refusal> {
        if let Some(identity) = self.accepted.get(token) {
            return Ok(Outcome::Accept(identity));
        }
        match Box::pin(self.verify(gate, client, token)).await {
            Ok((identity, good_for)) => {
                self.accepted.keep(token.into(), Arc::clone(&identity), good_for);
                Ok(Outcome::Accept(identity))
            }
            Err(Failure::Skip(why)) => Ok(Outcome::Skip(Some(why))),
            Err(Failure::Reject(refusal)) => Err(refusal),
        }
    }

    async fn verify(
        &self,
        gate: &'static Gate,
        client: Network,
        token: &str,
    ) -> Result<(Arc<Identity>, Duration), Failure> {
        if token.len() > limits::TOKEN_BYTES {
            return Err(Failure::Skip("the token is longer than 8 KiB"));
        }
        let skew = match &self.requirements {
            Requirements::Matching { expected, .. } => expected.clock_skew_seconds,
            _ => DEFAULT_SKEW,
        };
        let (claims, key_good_for) = self.signed_claims(gate, token, skew).await?;
        let good_for = claims::time_left(&claims, skew, Timestamp::now().as_second())?.min(key_good_for);
        let caller = match &self.requirements {
            Requirements::Matching { authenticator, expected } => {
                claims::matching(&claims, expected, authenticator)?
            }
            Requirements::Vercel(vercel) => vercel.caller(&claims)?,
            // Its signature has held, so anonymous clients cannot make the gate trouble the operator.
            Requirements::Cloister { permission, audiences } => {
                claims::check_audience(&claims, audiences)?;
                let caller = self.introspect(gate, client, token, permission).await?;
                return Ok((gate.identities.of(caller, Some(token))?, good_for.min(limits::POLICY_AGE)));
            }
        };
        Ok((gate.identities.of(caller, None)?, good_for))
    }

    async fn introspect(
        &self,
        gate: &'static Gate,
        client: Network,
        token: &str,
        permission: &str,
    ) -> Result<Caller, Refusal> {
        let digest = cloister_auth::sha256(token);
        if let Some(refusal) = self.refused.get(&digest) {
            return Err(refusal);
        }
        let rpc = Rpc::Introspect { token: token.into(), permission: permission.into() };
        gate.operator.ask(client, &rpc).await.inspect_err(|refusal| {
            if matches!(refusal.status, 401 | 403) {
                self.refused.keep(digest, refusal.clone(), REFUSED_FOR);
            }
        })
    }

    async fn signed_claims(
        &self,
        gate: &'static Gate,
        token: &str,
        skew: i64,
    ) -> Result<(Claims, Duration), Failure> {
        let verify = |key: &DecodingKey, algorithms: &[Algorithm]| {
            let expected = Expected { algorithms, issuer: None, audience: None, early: skew, late: skew };
            jwt::verify(token, key, &expected, Timestamp::now())
        };
        match &self.key {
            Key::Shared(algorithm, key) => Ok((verify(key, &[*algorithm])?, KEPT_FOR)),
            Key::Ecdsa(key) => {
                Ok((key.signed_claims(token).ok_or(Rejected("the token's signature is wrong"))?, KEPT_FOR))
            }
            Key::PublishedBy(issuer) => {
                // An issuer that is down then holds up only its own tokens.
                let is_its = |claimed: String| match self.requirements {
                    Requirements::Vercel(_) => crate::path::under(issuer, &claimed).is_some(),
                    _ => claimed == *issuer,
                };
                if !jwt::claimed_issuer(token).is_some_and(is_its) {
                    return Err(claims::OTHER_ISSUER.into());
                }
                let (key, good_for) =
                    gate.issuers.key_for(gate, issuer, token).await?.ok_or(jwt::UNKNOWN_KEY)?;
                Ok((verify(&key, &PUBLIC_KEY_ALGORITHMS)?, good_for))
            }
        }
    }
}
