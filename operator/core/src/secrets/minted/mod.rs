//! What the operator mints tokens and signatures from. The `credentials` crate makes the requests.

mod codex;
mod sign_in;
mod sources;
mod token_store;
mod tokens;

use std::sync::Arc;

use cloister_api::resources::{Grant, OAuth2, SecretBinding, SecretKeyRef};
use cloister_auth::sha256;
use cloister_wire::Secret;
pub use codex::CodexLogin;
pub use sign_in::SIGN_IN_PATH;
pub use sources::{AwsAccessKey, GithubAppKey, OAuthClient, ServiceAccountKey};
pub(super) use token_store::{CONNECTION_FIELD, CONNECTION_PREFIX};
pub use token_store::{Principal, TokenStore, Unloadable, short_lived_sealer};
pub use tokens::{Issued, StoredTokens, claims_of, expiry_of_jwt, token_in};

use super::{
    destinations_digest, read,
    stored::{Fault, header_safe},
};
use crate::{
    meta::MetaExt,
    reason::Reason,
    state::{Fetched, Observed},
    status::Problem,
};

pub struct Minted {
    /// This names the binding, its destinations and, if the tokens are a user's own, that user.
    pub cache_key: String,
    /// This changes with the cache key, and with any Secret that the credential is minted from.
    pub version: String,
    pub binding: Arc<SecretBinding>,
    pub source: CredentialSource,
}

pub enum CredentialSource {
    ClientCredentials(OAuthClient),
    Refreshed(OAuthClient, TokenStore),
    GithubApp(GithubAppKey),
    Gcp(ServiceAccountKey),
    Aws(AwsAccessKey),
}

impl Minted {
    pub(super) fn new(
        observed: &Observed,
        binding: &Arc<SecretBinding>,
        principal: Option<Principal>,
    ) -> Result<Self, Problem> {
        let mut reader = SourceReader { observed, binding, digests: String::new() };
        let source = reader.source(principal)?;
        let owner = match &source {
            CredentialSource::Refreshed(_, TokenStore::Connection(Principal { org, user })) => {
                format!("{org}/{user}")
            }
            _ => String::new(),
        };
        // Running brokers and sign-in links hold these fingerprints, so their texts never change.
        let identity = format!("terms/{}/{}/{owner}", binding.metadata.uid(), destinations_digest(binding));
        let cache_key = observed.seed().fingerprint(&identity);
        let version = observed.seed().fingerprint(&format!("version/{cache_key}/{}", reader.digests));
        Ok(Self { cache_key, version, binding: Arc::clone(binding), source })
    }

    pub fn signs_for_aws(&self) -> bool {
        matches!(self.source, CredentialSource::Aws(_))
    }

    pub fn display_name(&self) -> &str {
        self.binding.spec.display_name.as_deref().unwrap_or(&self.binding.spec.key)
    }
}

/// Reads a binding's long-lived secrets, and remembers a digest of each.
struct SourceReader<'o, 'a> {
    observed: &'o Observed<'a>,
    binding: &'o SecretBinding,
    digests: String,
}

impl SourceReader<'_, '_> {
    fn source(&mut self, principal: Option<Principal>) -> Result<CredentialSource, Problem> {
        let source = &self.binding.spec.source;
        if let Some(spec) = &source.oauth2 {
            self.oauth2(spec, principal)
        } else if let Some(spec) = &source.codex {
            self.parse(&spec.auth_ref, CodexLogin::parse)?;
            Ok(CredentialSource::Refreshed(
                OAuthClient::of_codex(spec),
                TokenStore::Codex(spec.auth_ref.clone()),
            ))
        } else if let Some(spec) = &source.github_app {
            self.parse(&spec.private_key_ref, |pem| GithubAppKey::new(spec, pem))
                .map(CredentialSource::GithubApp)
        } else if let Some(spec) = &source.gcp {
            self.parse(&spec.key_ref, |json| ServiceAccountKey::new(spec, json)).map(CredentialSource::Gcp)
        } else if let Some(spec) = &source.aws {
            Ok(CredentialSource::Aws(AwsAccessKey {
                spec: spec.clone(),
                id: self.token(&spec.access_key_id_ref)?,
                secret: self.token(&spec.secret_access_key_ref)?,
                session_token: spec.session_token_ref.as_ref().map(|token| self.token(token)).transpose()?,
            }))
        } else {
            let message = format!("SecretBinding/{} needs exactly one source", self.binding.metadata.name());
            Err(Problem::stalled(Reason::InvalidSpec, message))
        }
    }

    fn oauth2(&mut self, spec: &OAuth2, principal: Option<Principal>) -> Result<CredentialSource, Problem> {
        let secret = spec.client_secret_ref.as_ref().map(|secret| self.token(secret)).transpose()?;
        let client = OAuthClient::new(spec, secret);
        match (spec.grant, &spec.refresh_token_ref) {
            (Grant::AuthorizationCode, _) => {
                let store = TokenStore::Connection(principal.ok_or_else(|| {
                    let name = self.binding.metadata.name();
                    let message = format!(
                        "SecretBinding/{name} has each user sign in. Create the Sandbox with spec.user"
                    );
                    Problem::stalled(Reason::UserRequired, message)
                })?);
                let name = store.secret_name(self.binding);
                // A connection that is not followed would go on serving after its user has ended it.
                if matches!(
                    self.observed.secret(self.binding.metadata.namespace(), &name),
                    Fetched::OverBudget
                ) {
                    return Err(read::over_budget(self.binding, &name));
                }
                let access = store.cached(self.observed, self.binding).ok().and_then(|tokens| tokens.access);
                self.digests += &sha256(access.as_ref().map_or("", |access| access.value.expose()));
                Ok(CredentialSource::Refreshed(client, store))
            }
            (_, Some(reference)) => {
                self.token(reference)?;
                Ok(CredentialSource::Refreshed(client, TokenStore::Token(reference.clone())))
            }
            (_, None) => Ok(CredentialSource::ClientCredentials(client)),
        }
    }

    fn parse<T>(
        &mut self,
        reference: &SecretKeyRef,
        parse: impl FnOnce(&[u8]) -> Result<T, Fault>,
    ) -> Result<T, Problem> {
        read::parse(self.observed, self.binding, reference, |bytes| {
            self.digests += &sha256(bytes);
            parse(bytes)
        })
    }

    fn token(&mut self, reference: &SecretKeyRef) -> Result<Secret, Problem> {
        self.parse(reference, |bytes| header_safe(bytes).map(Secret::from))
    }
}
