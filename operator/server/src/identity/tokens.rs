//! Issues Cloister's own tokens.

use cloister_api::http::login::Issued;
use cloister_auth::{Token, TokenSubject};
use cloister_credentials::keys;
use jiff::{SignedDuration, Timestamp};

use super::RequestContext;
use crate::error::{Error, Result};

pub fn lifetime(context: &RequestContext, days: Option<u32>) -> Result<SignedDuration> {
    let settings = &context.cluster.installation().settings.api;
    match days.unwrap_or(settings.token_days) {
        days if (1..=settings.max_token_days).contains(&days) => {
            Ok(SignedDuration::from_hours(24 * i64::from(days)))
        }
        _ => Err(Error::bad_request(format!("ttl_days must be 1 to {}", settings.max_token_days))),
    }
}

pub async fn issue(
    context: &RequestContext,
    subject: &TokenSubject,
    lifetime: SignedDuration,
) -> Result<Issued> {
    let ring = keys::ring_for(&context.cluster, lifetime).await?;
    let Token { value, id, expires_at, .. } =
        subject.mint(&ring, &context.cluster.installation().settings.issuer, Timestamp::now(), lifetime)?;
    let user_id = match subject {
        TokenSubject::ServicePrincipal { principal_id, .. } => principal_id.clone(),
        other => other.subject(),
    };
    Ok(Issued { access_token: value.into(), token_type: "Bearer".into(), token_id: id, user_id, expires_at })
}
