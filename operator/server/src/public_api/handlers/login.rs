//! Logging in by challenge and response.

use std::sync::Arc;

use base64::prelude::*;
use cloister_api::http::login::{Challenge, Issued, Nonce, Verify};
use cloister_auth::{LoginMethod, Rejected, TokenSubject, is_same_secret, nostr, random_id, sha256};
use cloister_policy::access::user_id;
use jiff::{SignedDuration, Timestamp};
use secrecy::ExposeSecret;
use serde_json::json;

use crate::{
    error::{Error, Result},
    identity::{
        RequestContext,
        authenticators::{Answer, Authenticator, Authenticators, PendingChallenge},
        proofs, tokens,
    },
    public_api::routes::{Routes, with},
};

/// Such a token is short-lived because it carries the user's Kubernetes groups, which nobody can look up again.
const KUBERNETES_SESSION: SignedDuration = SignedDuration::from_mins(15);

pub fn add(routes: &mut Routes, authenticators: &Arc<Authenticators>) {
    routes.public(with(authenticators, challenge));
    routes.public(with(authenticators, verify)).detached();
}

fn challenger<'a>(authenticators: &'a Authenticators, name: &str) -> Result<&'a dyn Authenticator> {
    let name = if name == "ssh" { "github_ssh" } else { name };
    authenticators
        .challenger(name)
        .ok_or_else(|| Error::bad_request("provider must be github_ssh, nostr or kubernetes"))
}

fn seal(context: &RequestContext, payload: &str) -> String {
    let seed = context.cluster.observe(|observed| observed.seed().derive("challenges"));
    sha256(seed.derive(payload).encode().expose_secret())
}

/// A challenge looks nobody up, so it cannot tell who is registered.
async fn challenge(
    authenticators: Arc<Authenticators>,
    context: RequestContext,
    Challenge { provider: name, email, pubkey }: Challenge,
) -> Result<Nonce> {
    let authenticator = challenger(
        &authenticators,
        name.as_deref().unwrap_or(if pubkey.is_some() { "nostr" } else { "ssh" }),
    )?;
    let lifetime = context.cluster.installation().settings.api.challenge_lifetime;
    let pending = PendingChallenge {
        provider: authenticator.name().into(),
        nonce: authenticator.nonce(&(random_id()? + &random_id()?)).unwrap_or_default(),
        user: email.as_deref().map(user_id).transpose()?,
        fingerprint: pubkey.as_deref().map(nostr::public_key).transpose().map_err(Error::bad_request)?,
        expires_at: Timestamp::now().saturating_add(lifetime).map_err(anyhow::Error::from)?,
    };
    let payload = BASE64_URL_SAFE_NO_PAD.encode(json!(pending).to_string());
    let challenge_id = format!("{payload}.{}", seal(&context, &payload));
    Ok(Nonce { challenge_id, nonce: pending.nonce, expires_at: format!("{:.0}", pending.expires_at) })
}

fn open(context: &RequestContext, challenge_id: &str) -> Result<PendingChallenge> {
    let sealed =
        challenge_id.split_once('.').filter(|(payload, tag)| is_same_secret(seal(context, payload), tag));
    let pending: Option<PendingChallenge> = sealed
        .and_then(|(payload, _)| serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(payload).ok()?).ok());
    let pending = pending.filter(|pending| pending.expires_at > Timestamp::now());
    Ok(pending.ok_or(Rejected("the challenge is unknown or has expired; ask for another"))?)
}

async fn verify(
    authenticators: Arc<Authenticators>,
    context: RequestContext,
    request: Verify,
) -> Result<Issued> {
    let pending = open(&context, &request.challenge_id)
        .inspect_err(|error| context.audit_login("challenge", Err(error)))?;
    let issued = log_in(&authenticators, &context, &pending, &request).await;
    context.audit_login(&pending.provider, issued.as_ref().map(|issued| issued.user_id.as_str()));
    issued
}

async fn log_in(
    authenticators: &Authenticators,
    context: &RequestContext,
    pending: &PendingChallenge,
    request: &Verify,
) -> Result<Issued> {
    let lifetime = tokens::lifetime(context, request.ttl_days)?;
    let answer = Answer {
        signature: &request.signature,
        invite_code: request.invite_code.as_ref().map(|code| code.expose().trim()),
    };
    let (email, proof) =
        challenger(authenticators, &pending.provider)?.verify(context, pending, &answer).await?;
    let lifetime = match (&proof, request.ttl_days) {
        (LoginMethod::Kubernetes { .. }, None) => KUBERNETES_SESSION,
        (LoginMethod::Kubernetes { .. }, Some(_)) => {
            return Err(Error::bad_request(
                "a login by kubeconfig lasts 15 minutes; for longer, log in with a key or mint a token",
            ));
        }
        _ => lifetime,
    };
    proofs::spend(&context.records, &pending.nonce, pending.expires_at).await?;
    tokens::issue(context, &TokenSubject::User { email, proof }, lifetime).await
}
