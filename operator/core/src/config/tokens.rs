//! The tokens that a configuration carries. Signing is slow, so it happens apart from reading the state.

use std::sync::Arc;

use cloister_auth::{Error, KeyRing, SandboxIdentity, Token, TokenSubject};
use cloister_wire::{Credential, Injection};
use jiff::Timestamp;

use crate::installation::Installation;

/// A credential whose value is yet to be signed.
pub struct TokenRequest {
    pub key: Arc<str>,
    pub(super) injections: Vec<Injection>,
    pub(super) claims: Claims,
    pub(super) ring: Arc<KeyRing>,
    /// This many of the stored credentials come before it. Their order is the Agent's, and decides ties.
    pub(super) position: usize,
}

pub(super) enum Claims {
    Identity { identity: SandboxIdentity, audience: String },
    Job(TokenSubject),
}

/// What tells one of a broker's tokens from another. A job token is replaced when its user or its org changes.
#[derive(PartialEq)]
enum Purpose {
    Audience(String),
    Job(TokenSubject),
}

impl TokenRequest {
    fn purpose(&self) -> Purpose {
        match &self.claims {
            Claims::Identity { audience, .. } => Purpose::Audience(audience.clone()),
            Claims::Job(subject) => Purpose::Job(subject.clone()),
        }
    }

    fn sign(&self, installation: &Installation, now: Timestamp) -> Result<Token, Error> {
        let lifetime = installation.schedule().token_lifetime;
        match &self.claims {
            Claims::Identity { identity, audience } => identity.mint(&self.ring, audience, now, lifetime),
            Claims::Job(subject) => subject.mint(&self.ring, &installation.settings.issuer, now, lifetime),
        }
    }
}

/// The tokens that one broker holds.
#[derive(Default)]
pub struct TokenCache(Vec<(Purpose, Token)>);

impl TokenCache {
    /// Adds the requested tokens to `credentials`, and forgets all others. A token is signed again only once it
    /// is due, or its key is no longer the active one. One that cannot be signed is left out, and is the error.
    pub fn fulfil(
        &mut self,
        requests: Vec<TokenRequest>,
        credentials: &mut Vec<Credential>,
        installation: &Installation,
        now: Timestamp,
    ) -> Result<(), Error> {
        self.0.retain(|(purpose, token)| {
            let request = requests.iter().find(|request| request.purpose() == *purpose);
            token.renew_at > now
                && request.is_some_and(|request| token.key_id == request.ring.active_key_id())
        });
        let mut outcome = Ok(());
        // Going backwards keeps the positions of the earlier requests true.
        for request in requests.into_iter().rev() {
            match self.token(&request, installation, now) {
                Ok(token) => {
                    let TokenRequest { key, injections, position, .. } = request;
                    credentials.insert(position, Credential { key, value: token.value.into(), injections });
                }
                Err(error) => outcome = Err(error),
            }
        }
        self.0.shrink_to_fit();
        outcome
    }

    /// Returns when the first of the tokens is due to be replaced.
    pub fn renew_at(&self) -> Option<Timestamp> {
        self.0.iter().map(|(_, token)| token.renew_at).min()
    }

    fn token(
        &mut self,
        request: &TokenRequest,
        installation: &Installation,
        now: Timestamp,
    ) -> Result<Token, Error> {
        if let Some((_, token)) = self.0.iter().find(|(purpose, _)| *purpose == request.purpose()) {
            return Ok(token.clone());
        }
        let token = request.sign(installation, now)?;
        self.0.push((request.purpose(), token.clone()));
        Ok(token)
    }
}
