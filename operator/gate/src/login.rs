//! A person's login must never reach an Agent. It works wherever they may act, for up to 90 days, and the Agent's
//! author could keep it.

use std::borrow::Cow;

use base64::prelude::*;
use cloister_auth::{API_AUDIENCE, LoginMethod};
use cloister_wire::gate::{Configuration, Refusal};
use http::{HeaderMap, header::AUTHORIZATION};
use serde::Deserialize;
use serde_json::Value;

#[derive(Deserialize)]
struct Claimed<'a> {
    #[serde(borrow)]
    iss: Cow<'a, str>,
    aud: &'a str,
    proof: Value,
}

/// This comes before the chain, where a verifier or the runtime would be sent the header. The signature is not
/// checked, since a forged login may as well be refused.
pub fn refuse(headers: &HeaderMap, declared: &Configuration) -> Result<(), Refusal> {
    if headers.get_all(AUTHORIZATION).iter().any(|value| is_login(value.as_bytes(), &declared.issuer)) {
        return Err(Refusal::needs_gate_token(&declared.namespace, &declared.agent));
    }
    Ok(())
}

fn is_login(value: &[u8], issuer: &str) -> bool {
    let payload = value.split(|byte| *byte == b'.').nth(1);
    let Some(json) = payload.and_then(|payload| BASE64_URL_SAFE_NO_PAD.decode(payload).ok()) else {
        return false;
    };
    serde_json::from_slice(&json).is_ok_and(|Claimed { iss, aud, proof }| {
        // A later release may have a way to log in that this gate cannot read.
        iss == issuer
            && aud == API_AUDIENCE
            && LoginMethod::deserialize(proof).ok().is_none_or(|proof| proof.is_login())
    })
}
