//! Asking again who a caller is, some time after their request was authenticated.

use axum::http::request::Parts;
use cloister_auth::{LoginMethod, jwt, nostr::Event};
use jiff::Timestamp;

use crate::{
    error::Result,
    identity::{
        Caller, Key, RequestContext,
        authenticators::{Authenticators, Presented, own},
    },
};

/// Returns the caller as `context` has them. That the credential has since expired or been spent does not count.
pub async fn caller_now(
    authenticators: &Authenticators,
    context: &RequestContext,
    head: &Parts,
    before: &Caller,
) -> Result<Caller> {
    let presented = Presented::new(head);
    if presented.signs_the_body() {
        let key = Key::parse(&Event::claimed_key(presented.credential).unwrap_or_default())?;
        return own::user(context, &before.name, &LoginMethod::Key { fingerprint: key.fingerprint });
    }
    let expiry = jwt::claimed_expiry(presented.credential);
    // The margin is for the clock of an API server that reviews the token.
    let has_expired = || expiry.is_some_and(|expiry| expiry <= Timestamp::now().as_second() + 1);
    if !has_expired() {
        let outcome = authenticators.authenticate(context, &presented).await;
        if outcome.is_ok() || !has_expired() {
            return outcome;
        }
    }
    match before.own_claims(&context.cluster.installation().settings.issuer) {
        None => Ok(before.clone()),
        Some(claims) => own::caller_of(context, claims).await,
    }
}

/// Says whether `caller_now` costs the API server a TokenReview.
pub fn takes_a_review(caller: &Caller) -> bool {
    caller.kubernetes.is_some() && caller.claims.is_empty()
}
