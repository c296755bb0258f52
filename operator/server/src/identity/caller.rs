//! Somebody whom an authenticator has recognised.

use cloister_api::http::login::CallerKind;
use cloister_auth::{Claims, TokenSubject};
use cloister_policy::access::{Principal, Subject};
use jiff::Timestamp;
use k8s_openapi::api::authentication::v1::UserInfo;
use serde_json::{Map, Value};

/// A caller's name, and the namespaces that trust their login.
pub type RateKey = (String, Option<Vec<String>>);

#[derive(Clone)]
pub struct Caller {
    /// The audit log has this name.
    pub name: String,
    pub kind: CallerKind,
    pub provider: &'static str,
    pub principal: Principal,
    /// This is set if Kubernetes has authenticated them.
    pub kubernetes: Option<UserInfo>,
    /// The user has logged in themselves. A token that somebody made in their name is not interactive.
    pub is_interactive: bool,
    /// This is the fingerprint of the key with which they logged in, if they did.
    pub key: Option<String>,
    /// The claims of their token, if they have one.
    pub claims: Map<String, Value>,
    /// A proof that works once, and until when it could be used.
    pub single_use: Option<(String, Timestamp)>,
}

impl Caller {
    pub(super) fn user(name: &str, provider: &'static str) -> Self {
        let subject = Subject::user(name);
        Self {
            name: subject.id.clone(),
            kind: CallerKind::User,
            provider,
            principal: Principal::new(subject),
            kubernetes: None,
            is_interactive: true,
            key: None,
            claims: Map::new(),
            single_use: None,
        }
    }

    /// Another org can list a key under this name, and must not use up its bearer's allowance.
    pub fn rate_key(&self) -> RateKey {
        (self.name.clone(), self.principal.trusted_in.clone())
    }

    /// Returns the claims of their token, if it is Cloister's own. Another issuer's token can have any claims but
    /// the name `issuer`.
    pub fn own_claims(&self, issuer: &str) -> Option<Claims<TokenSubject>> {
        self.decoded_claims().filter(|claims| claims.iss == issuer)
    }

    /// Returns the claims of a token that is no login in person. Only Cloister issues those, so they are its own.
    pub fn delegated_claims(&self) -> Option<Claims<TokenSubject>> {
        if self.is_interactive { None } else { self.decoded_claims() }
    }

    fn decoded_claims(&self) -> Option<Claims<TokenSubject>> {
        serde_json::from_value(self.claims.clone().into()).ok()
    }
}
