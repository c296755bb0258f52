//! The three ways in which a refresh token is kept in a Secret, each with the access token that came with it.
//! That one lets other replicas, and the next operator, go on without spending the refresh token again.

use cloister_api::resources::{SecretBinding, SecretKeyRef};
use cloister_auth::{SealContext, Sealer, Seed, sha256};
use cloister_wire::Secret;
use k8s_openapi::api::core::v1::Secret as SecretObject;
use secrecy::ExposeSecret;

use super::{CodexLogin, StoredTokens};
use crate::{
    meta::MetaExt,
    reason::Reason,
    secrets::{data_of, parse_in, read::way_to_open, seal_context, stored::header_safe, unseal},
    state::Observed,
    status::Problem,
};

pub const CONNECTION_FIELD: &str = "tokens";
pub const CONNECTION_PREFIX: &str = "cloister-connection-";

/// A user is known only within an org: another org may give the same name to somebody else.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Principal {
    pub org: String,
    pub user: String,
}

#[derive(Clone)]
pub enum TokenStore {
    /// The key holds the refresh token, and `KEY.access` the sealed access token.
    Token(SecretKeyRef),
    Codex(SecretKeyRef),
    /// The operator makes a Secret for each user, and seals it for that user.
    Connection(Principal),
}

#[derive(Debug)]
pub enum Unloadable {
    NotSignedIn,
    Unusable(Problem),
}

/// Returns the sealer of values that can be lost at no cost, whose key therefore needs no backup or rotation.
pub fn short_lived_sealer(seed: &Seed) -> Result<Sealer, cloister_auth::Error> {
    Sealer::new(&seed.derive("short-lived values"), &[])
}

impl TokenStore {
    pub fn secret_name(&self, binding: &SecretBinding) -> String {
        match self {
            Self::Token(reference) | Self::Codex(reference) => reference.name.to_string(),
            Self::Connection(Principal { org, user }) => {
                format!(
                    "{CONNECTION_PREFIX}{:.32}",
                    sha256(format!("{}/{org}/{user}", binding.metadata.uid()))
                )
            }
        }
    }

    /// Returns the field of the Secret that has the refresh token in it.
    pub fn field(&self) -> &str {
        match self {
            Self::Token(reference) | Self::Codex(reference) => &reference.key,
            Self::Connection(_) => CONNECTION_FIELD,
        }
    }

    /// Returns what that field is sealed for, if it is sealed.
    pub fn seal_context(&self, binding: &SecretBinding) -> SealContext {
        let mut context = seal_context(binding);
        if let Self::Connection(Principal { org, user }) = self {
            let parts = [("purpose", "connection"), ("org", org), ("user", user)];
            context.extend(parts.map(|(part, value)| (part.into(), value.into())));
        }
        context
    }

    /// Returns the field that has the access token beside a plain refresh token, and what it is sealed for.
    pub fn access_field(&self, binding: &SecretBinding, refresh_token: &Secret) -> (String, SealContext) {
        let mut context = seal_context(binding);
        context.insert("purpose".into(), "access token".into());
        context.insert("refresh token".into(), sha256(refresh_token.expose()));
        (format!("{:.240}.access", self.field()), context)
    }

    /// Returns the tokens as the state has them, which may be behind the API server.
    pub(super) fn cached(
        &self,
        observed: &Observed,
        binding: &SecretBinding,
    ) -> Result<StoredTokens, Unloadable> {
        let secret = observed.secret(binding.metadata.namespace(), &self.secret_name(binding)).found();
        self.load(observed, binding, secret.as_deref())
    }

    pub fn load(
        &self,
        observed: &Observed,
        binding: &SecretBinding,
        secret: Option<&SecretObject>,
    ) -> Result<StoredTokens, Unloadable> {
        match self {
            Self::Token(reference) => {
                let token = parse_in(observed, secret, binding, reference, |bytes| {
                    header_safe(bytes).map(Secret::from)
                })
                .map_err(Unloadable::Unusable)?;
                let (field, context) = self.access_field(binding, &token);
                let access = || {
                    let json =
                        short_lived_sealer(observed.seed()).ok()?.open(data_of(secret?, &field)?, &context);
                    serde_json::from_slice(json.ok()?.expose_secret()).ok()
                };
                Ok(StoredTokens { access: access(), refresh_token: Some(token) })
            }
            Self::Codex(reference) => {
                let login = parse_in(observed, secret, binding, reference, CodexLogin::parse);
                Ok(login.map_err(Unloadable::Unusable)?.tokens())
            }
            Self::Connection(_) => {
                let sealed = secret.and_then(|secret| data_of(secret, self.field()));
                let opened =
                    unseal(observed, sealed.ok_or(Unloadable::NotSignedIn)?, &self.seal_context(binding));
                let json = opened.map_err(|why| match way_to_open(observed, &why) {
                    Some(remedy) => {
                        let message = format!("The user's connection {why}. {remedy}");
                        Unloadable::Unusable(Problem::waiting(Reason::SecretSealed, message))
                    }
                    None => Unloadable::NotSignedIn,
                })?;
                serde_json::from_slice(json.expose_secret()).map_err(|_| Unloadable::NotSignedIn)
            }
        }
    }
}
