//! Replacing the signature that an AWS client made with placeholders.

use base64::prelude::*;
use cloister_auth::{
    sha256,
    sigv4::{self, Claim},
};
use cloister_wire::{AwsKey, AwsScope};
use http::{HeaderName, HeaderValue, StatusCode, header::AUTHORIZATION, request::Parts};
use jiff::Timestamp;

use super::RequestBody;
use crate::{flow::Stop, limits};

const DATE: HeaderName = HeaderName::from_static("x-amz-date");
const SESSION_TOKEN: HeaderName = HeaderName::from_static("x-amz-security-token");
const PAYLOAD_HASH: HeaderName = HeaderName::from_static("x-amz-content-sha256");
const TEMPORARY_KEY_PREFIX: &str = "ASIA";

/// All that a signature needs but the key.
pub struct Signing {
    pub scope: AwsScope,
    time: String,
    signed_headers: String,
    payload_hash: String,
}

impl Signing {
    /// `None` for a request that the client has not signed, which goes on as it is.
    pub async fn of(head: &Parts, body: &mut RequestBody) -> Result<Option<Self>, Stop> {
        let text = |name| head.headers.get(name).and_then(|value| value.to_str().ok());
        let Some(claim) = text(AUTHORIZATION).and_then(Claim::parse) else { return Ok(None) };
        // Signed again, it would silently run as the binding's identity, and not as the role's.
        if claim.access_key_id.starts_with(TEMPORARY_KEY_PREFIX) {
            let reason = "it is signed with an assumed role's key; sign with the placeholder, and bind that role's own key";
            return Err(Stop::Refused(StatusCode::BAD_REQUEST, reason.into()));
        }
        let payload_hash = match text(PAYLOAD_HASH) {
            Some(hash) if hash.starts_with("STREAMING-AWS4-") => {
                let reason = "each chunk of its body is signed, and bodies are never changed; turn chunked signing off in the client";
                return Err(Stop::Refused(StatusCode::BAD_REQUEST, reason.into()));
            }
            Some(hash) => hash.into(),
            None => sha256(body.gather(limits::SIGNED_BODY).await?),
        };
        // The broker's own time, so that no signature is good for longer than AWS's few minutes.
        let now = Timestamp::now();
        let scope = AwsScope {
            day: now.strftime("%Y%m%d").to_string(),
            region: claim.region.into(),
            service: claim.service.into(),
        };
        let time = now.strftime("%Y%m%dT%H%M%SZ").to_string();
        Ok(Some(Self { scope, time, signed_headers: claim.signed_headers.into(), payload_hash }))
    }

    pub fn sign(&self, key: &AwsKey, host: &str, head: &mut Parts) -> Option<()> {
        let sensitive = |text: &str| {
            let mut value = HeaderValue::try_from(text).ok()?;
            value.set_sensitive(true);
            Some(value)
        };
        head.headers.insert(DATE, self.time.parse().ok()?);
        match &key.session_token {
            Some(token) => head.headers.insert(SESSION_TOKEN, sensitive(token.expose())?),
            None => head.headers.remove(SESSION_TOKEN),
        };
        let is_signed = |name: &str| match name {
            // The upstream's version of HTTP decides whether these are sent.
            "host" | "transfer-encoding" | "connection" | "authorization" => false,
            _ => name.starts_with("x-amz-") || self.signed_headers.split(';').any(|signed| signed == name),
        };
        let headers = head.headers.iter().map(|(name, value)| (name.as_str(), value.as_bytes()));
        let request = sigv4::Request {
            method: head.method.as_str(),
            target: head.uri.path_and_query().map_or("/", |target| target.as_str()),
            headers: headers.filter(|(name, _)| is_signed(name)).chain([("host", host.as_bytes())]).collect(),
            payload_hash: &self.payload_hash,
            time: &self.time,
            region: &self.scope.region,
            service: &self.scope.service,
        };
        let signing_key = BASE64_STANDARD.decode(key.signing_key.expose()).ok()?;
        let authorization = request.authorization(key.access_key_id.expose(), &signing_key);
        head.headers.insert(AUTHORIZATION, sensitive(&authorization)?);
        Some(())
    }
}
