//! The ways to prove who one is: by answering a challenge, or with each request.

mod issuer;
mod keys;
mod kubernetes;
pub mod own;

use std::sync::Arc;

use anyhow::Context;
use async_trait::async_trait;
use axum::{
    body::Bytes,
    http::{header::AUTHORIZATION, request::Parts},
};
use cloister_api::http::PROXIED_AUTHORIZATION;
use cloister_auth::{LoginMethod, jwt};
use cloister_core::installation::Installation;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Caller, RequestContext};
use crate::{
    error::{Error, Result},
    internal_tls::InternalTls,
};

#[async_trait]
pub trait Authenticator: Send + Sync {
    /// The API calls this the provider.
    fn name(&self) -> &'static str;

    /// Makes a challenge's nonce from random text, or nothing if this authenticator takes no challenge.
    fn nonce(&self, _random: &str) -> Option<String> {
        None
    }

    /// Returns who has answered the challenge.
    async fn verify(
        &self,
        _: &RequestContext,
        _: &PendingChallenge,
        _answer: &Answer<'_>,
    ) -> Result<(String, LoginMethod)> {
        Err(Error::unauthorized("this provider takes no challenge"))
    }

    /// Returns who has sent the request, or nobody if the credential is not of this authenticator's kind.
    async fn authenticate(&self, _: &RequestContext, _: &Presented<'_>) -> Result<Option<Caller>> {
        Ok(None)
    }
}

/// A challenge's id is this struct, signed, so that asking for one stores nothing.
#[derive(Serialize, Deserialize)]
pub struct PendingChallenge {
    pub provider: String,
    pub nonce: String,
    pub user: Option<String>,
    pub fingerprint: Option<String>,
    pub expires_at: Timestamp,
}

pub struct Answer<'a> {
    pub signature: &'a str,
    pub invite_code: Option<&'a str>,
}

/// The credential of a request.
pub struct Presented<'a> {
    head: &'a Parts,
    scheme: &'a str,
    pub credential: &'a str,
    /// The issuer that a bearer token names, which nothing has verified yet.
    issuer: Option<String>,
    /// The body is read beforehand only if the credential signs it.
    pub body: Bytes,
}

impl<'a> Presented<'a> {
    pub fn new(head: &'a Parts) -> Self {
        let header = head.headers.get(PROXIED_AUTHORIZATION).or(head.headers.get(AUTHORIZATION));
        let (scheme, credential) =
            header.and_then(|value| value.to_str().ok()?.split_once(' ')).unwrap_or_default();
        Self::of(head, scheme, credential)
    }

    pub fn of(head: &'a Parts, scheme: &'a str, credential: &'a str) -> Self {
        let credential = credential.trim();
        Self { head, scheme, credential, issuer: jwt::claimed_issuer(credential), body: Bytes::new() }
    }

    pub fn signs_the_body(&self) -> bool {
        self.scheme.eq_ignore_ascii_case("nostr")
    }

    fn bearer(&self) -> Option<&'a str> {
        self.scheme.eq_ignore_ascii_case("bearer").then_some(self.credential)
    }

    /// A token goes only to the verifier of the issuer that it names.
    fn bearer_from(&self, issuer: &str) -> Option<&'a str> {
        if self.issuer.as_deref() == Some(issuer) { self.bearer() } else { None }
    }
}

/// The authenticators, in the order in which they are asked.
pub struct Authenticators(Vec<Box<dyn Authenticator>>);

impl Authenticators {
    pub fn new(installation: &Installation, tls: &Arc<InternalTls>) -> anyhow::Result<Self> {
        let nostr = keys::Nostr { tls: Arc::clone(tls) };
        let mut chain: Vec<Box<dyn Authenticator>> =
            vec![Box::new(own::Own), Box::new(keys::Ssh), Box::new(nostr)];
        let api = &installation.settings.api;
        for settings in &api.oidc {
            chain.push(Box::new(issuer::Oidc::new(settings)));
        }
        if !api.supabase.issuer.is_empty()
            && let Some(secret) = &installation.supabase_secret
        {
            chain.push(Box::new(issuer::Supabase::new(&api.supabase, secret).context("api.supabase")?));
        }
        // Kubernetes is last, since only it knows its own issuers.
        chain.push(Box::new(kubernetes::Kubernetes::new()));
        Ok(Self(chain))
    }

    /// Returns the authenticator of this name, if it takes challenges.
    pub fn challenger(&self, name: &str) -> Option<&dyn Authenticator> {
        self.0.iter().map(AsRef::as_ref).find(|one| one.name() == name && one.nonce("").is_some())
    }

    pub async fn authenticate(&self, context: &RequestContext, presented: &Presented<'_>) -> Result<Caller> {
        for authenticator in &self.0 {
            if let Some(caller) =
                authenticator.authenticate(context, presented).await.map_err(as_failed_login)?
            {
                return Ok(caller);
            }
        }
        Err(Error::unauthorized(
            "this route needs a bearer token or a NIP-98 event; get a token with: cloister auth login",
        ))
    }
}

/// A credential that could not be checked may be good, so an outage stays an outage. The caller has proved
/// nothing yet, and is not told which part is down.
fn as_failed_login(error: Error) -> Error {
    if error.status.is_server_error() {
        tracing::debug!("cannot check a credential: {}", error.message);
        return Error::unavailable(
            "the credential cannot be checked now, and the operator's log says why; try again",
        );
    }
    Error::unauthorized(error.message)
}

#[cfg(test)]
mod tests {
    use axum::http::StatusCode;

    use super::*;

    #[test]
    fn every_outage_gives_the_same_503() {
        let [issuer, keys] = ["the issuer is down", "there are no signing keys"]
            .map(|cause| as_failed_login(Error::unavailable(cause)));
        assert_eq!(issuer.status, StatusCode::SERVICE_UNAVAILABLE);
        assert_eq!(issuer.message, keys.message);
    }

    #[test]
    fn every_fault_of_the_credential_gives_401() {
        for error in
            [Error::bad_request("no"), Error::forbidden("no"), Error::not_found("no"), Error::conflict("no")]
        {
            let error = as_failed_login(error);
            assert_eq!((error.status, &*error.message), (StatusCode::UNAUTHORIZED, "no"));
        }
    }
}
