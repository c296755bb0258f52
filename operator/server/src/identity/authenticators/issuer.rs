//! Tokens of issuers that the installation trusts: OpenID Connect, and Supabase's HS256.

use async_trait::async_trait;
use cloister_auth::{
    Rejected,
    jwt::{self, Algorithm, DecodingKey, Expected, PUBLIC_KEY_ALGORITHMS},
};
use cloister_core::installation::{OidcSettings, SupabaseSettings};
use cloister_credentials::oauth::KeyCache;
use cloister_policy::access::user_id;
use cloister_wire::Secret;
use jiff::Timestamp;
use serde_json::{Map, Value};

use super::{Authenticator, Presented};
use crate::{
    error::Result,
    identity::{Caller, RequestContext},
};

const CLOCK_SKEW: i64 = 30;

pub struct Oidc {
    settings: OidcSettings,
    keys: KeyCache,
}

impl Oidc {
    pub fn new(settings: &OidcSettings) -> Self {
        Self { settings: settings.clone(), keys: KeyCache::new(&settings.issuer) }
    }
}

#[async_trait]
impl Authenticator for Oidc {
    fn name(&self) -> &'static str {
        "oidc"
    }

    async fn authenticate(
        &self,
        context: &RequestContext,
        presented: &Presented<'_>,
    ) -> Result<Option<Caller>> {
        let OidcSettings { issuer, audience, user_claim, allow_unverified_email } = &self.settings;
        let Some(token) = presented.bearer_from(issuer) else { return Ok(None) };
        let claims = jwt::verify(
            token,
            &self.keys.key_for(context.cluster.installation(), token).await?,
            &expected(&PUBLIC_KEY_ALGORITHMS, issuer, audience),
            Timestamp::now(),
        )?;
        let user_claim = user_claim.as_deref().unwrap_or("email");
        let is_silent = claims.contains_key("email") && jwt::is_email_verified(&claims).is_none();
        if user_claim == "email" && is_silent && !allow_unverified_email {
            return Err(Rejected(
                "the token lacks email_verified: true; if this issuer gives out only addresses that it has checked, add allowUnverifiedEmail: true to its entry in the chart's api.oidc",
            )
            .into());
        }
        Ok(Some(caller(self.name(), claims, user_claim)?))
    }
}

pub struct Supabase {
    settings: SupabaseSettings,
    key: DecodingKey,
}

impl Supabase {
    pub fn new(settings: &SupabaseSettings, secret: &Secret) -> anyhow::Result<Self> {
        Ok(Self { settings: settings.clone(), key: DecodingKey::from_secret(secret.expose().as_bytes())? })
    }
}

#[async_trait]
impl Authenticator for Supabase {
    fn name(&self) -> &'static str {
        "supabase"
    }

    async fn authenticate(&self, _: &RequestContext, presented: &Presented<'_>) -> Result<Option<Caller>> {
        let SupabaseSettings { issuer, audience } = &self.settings;
        let Some(token) = presented.bearer_from(issuer) else { return Ok(None) };
        let claims = jwt::verify(
            token,
            &self.key,
            &expected(&[Algorithm::HS256], issuer, audience),
            Timestamp::now(),
        )?;
        // Supabase states no verification of its own: a user can write the one in `user_metadata`.
        Ok(Some(caller(self.name(), claims, "email")?))
    }
}

fn expected<'a>(algorithms: &'a [Algorithm], issuer: &'a str, audience: &'a str) -> Expected<'a> {
    Expected {
        algorithms,
        issuer: Some(issuer),
        audience: Some(audience),
        early: CLOCK_SKEW,
        late: CLOCK_SKEW,
    }
}

fn caller(provider: &'static str, claims: Map<String, Value>, user_claim: &str) -> Result<Caller, Rejected> {
    if user_claim == "email" && jwt::is_email_verified(&claims) == Some(false) {
        return Err(Rejected(
            "the issuer has not verified this email address; verify it there. allowUnverifiedEmail admits only a token that does not say",
        ));
    }
    // Kubernetes keeps such names for its own service accounts and nodes.
    let name = claims
        .get(user_claim)
        .and_then(|name| user_id(name.as_str()?).ok())
        .filter(|name| !name.starts_with("system:"));
    let name = name.ok_or(Rejected(
        "the token has no claim that can serve as a user's name; see the chart's api.oidc",
    ))?;
    Ok(Caller { claims, ..Caller::user(&name, provider) })
}
