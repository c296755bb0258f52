//! The authenticator chain: an Agent's auth entries, tried in order.

mod bearer;
mod claims;

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    sync::Arc,
};

use base64::prelude::*;
use bearer::Bearer;
use cloister_auth::is_same_secret;
use cloister_wire::{
    Secret,
    gate::{Caller, Entry, Refusal, Verifier},
};
use http::{
    HeaderValue, Uri,
    header::{AUTHORIZATION, ORIGIN},
};

use crate::{cookie, headers, identity::Identity, reply, route::RequestContext, sign_in::SignIn, verifier};

pub enum Authenticator {
    Basic { username: String, login: Secret },
    Bearer(Box<Bearer>),
    External(Verifier),
    SignIn(Box<SignIn>),
    LocalDev,
    Placeholder,
    Anonymous,
    Unavailable,
}

/// An entry that rejects gives an `Err` instead.
pub enum Outcome {
    Accept(Arc<Identity>),
    /// The entry does not admit the request. It gives a reason if the credential was of its kind.
    Skip(Option<&'static str>),
}

/// `None` for an entry that cannot be used. `audience` is that of this gate's own tokens.
pub fn prepare(entry: Entry, audience: &str) -> Option<Authenticator> {
    Some(match entry {
        Entry::HttpBasic { username, password } => {
            Authenticator::Basic { login: format!("{username}:{}", password.expose()).into(), username }
        }
        Entry::External(verifier) => Authenticator::External(verifier),
        Entry::SignIn { issuer, client_id, scopes, cookie_seed } => {
            Authenticator::SignIn(SignIn::new(issuer, client_id, &scopes, &cookie_seed)?.into())
        }
        Entry::LocalDev => Authenticator::LocalDev,
        Entry::Placeholder => Authenticator::Placeholder,
        Entry::None => Authenticator::Anonymous,
        other => Authenticator::Bearer(Bearer::new(other, audience)?.into()),
    })
}

pub fn exhausted() -> Refusal {
    Refusal::unauthorized("Authorization is required for this route.")
}

/// `None` if every entry skips.
pub async fn authenticate(context: &mut RequestContext<'_>) -> Result<Option<Arc<Identity>>, Refusal> {
    for (position, authenticator) in context.settings.authenticators.iter().enumerate() {
        match check(context, authenticator).await? {
            Outcome::Accept(identity) => return Ok(Some(identity)),
            Outcome::Skip(why) => context.skipped.extend(why.map(|why| format!("auth[{position}]: {why}"))),
        }
    }
    Ok(None)
}

pub fn withhold_credentials(context: &mut RequestContext<'_>) {
    if context.settings.reads_authorization {
        context.head.headers.remove(AUTHORIZATION);
    }
    cookie::remove_own(&mut context.head.headers);
}

async fn check(context: &RequestContext<'_>, authenticator: &Authenticator) -> Result<Outcome, Refusal> {
    let accept = |caller| context.gate.identities.of(caller, None).map(Outcome::Accept);
    match authenticator {
        Authenticator::Basic { username, login } => match credential(context, "Basic") {
            Some(given)
                if BASE64_STANDARD.decode(given).is_ok_and(|given| is_same_secret(given, login.expose())) =>
            {
                accept(Caller::new("http-basic", "user", username))
            }
            given => Ok(Outcome::Skip(given.map(|_| "the user name or the password is wrong"))),
        },
        Authenticator::Bearer(bearer) => match credential(context, "Bearer") {
            Some(token) => bearer.check(context.gate, context.network, token).await,
            None => Ok(Outcome::Skip(None)),
        },
        Authenticator::External(verifier) => match Box::pin(verifier::identify(context, verifier)).await? {
            Some(caller) => accept(caller),
            None => Ok(Outcome::Skip(None)),
        },
        Authenticator::SignIn(sign_in) => Box::pin(sign_in.check(context)).await,
        Authenticator::LocalDev if is_local(context) => {
            accept(Caller::new("local-dev", "local-dev", "local-dev"))
        }
        Authenticator::LocalDev => Ok(Outcome::Skip(None)),
        Authenticator::Placeholder => Err(Refusal::new(
            401,
            "eve_production_auth_not_configured",
            "Auth is not set up for this agent yet. Replace placeholder in its spec.ingress.auth.",
        )),
        Authenticator::Anonymous => accept(Caller::new("none", "anonymous", "anonymous")),
        Authenticator::Unavailable => Err(reply::not_set_up()),
    }
}

fn credential<'a>(context: &'a RequestContext, scheme: &str) -> Option<&'a str> {
    let (given, credential) = headers::single(&context.head.headers, AUTHORIZATION)?.split_once(' ')?;
    given.eq_ignore_ascii_case(scheme).then(|| credential.trim())
}

/// Whether the client is on loopback. The rest of 127/8 does not count, since Istio's sidecar relays
/// everybody from there. Nor another site's page, which the developer's browser would send down the
/// port-forward.
fn is_local(context: &RequestContext) -> bool {
    [IpAddr::from(Ipv4Addr::LOCALHOST), Ipv6Addr::LOCALHOST.into()].contains(&context.peer.address)
        && !context.is_forwarded
        && context.head.headers.get("sec-fetch-site").is_none_or(|site| site != "cross-site")
        // Some of a browser's requests have no Sec-Fetch-Site.
        && context.head.headers.get_all(ORIGIN).iter().all(is_local_page)
}

fn is_local_page(origin: &HeaderValue) -> bool {
    let origin = Uri::try_from(origin.as_bytes()).ok();
    matches!(origin.as_ref().and_then(Uri::host), Some("localhost" | "127.0.0.1" | "[::1]"))
}
