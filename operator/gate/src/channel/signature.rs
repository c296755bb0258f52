//! Each platform's proof. Every comparison takes constant time.

use aws_lc_rs::hmac::{
    self, Algorithm, HMAC_SHA1_FOR_LEGACY_USE_ONLY as HMAC_SHA1, HMAC_SHA256, HMAC_SHA512,
};
use base64::prelude::*;
use cloister_auth::{is_same_secret, sha256};
use cloister_wire::{
    Secret,
    gate::{Check, HmacCheck},
};
use http::{Method, request::Parts};

use crate::headers::single;

const SLACK: &str = "x-slack-signature";
const GITHUB: &str = "x-hub-signature-256";
const TWILIO: &str = "x-twilio-signature";
const TELEGRAM: &str = "x-telegram-bot-api-secret-token";
const WINDOW_SECONDS: u64 = 300;
/// Twilio's fields are sorted before anything is verified. It sends a few dozen.
const MAX_FIELDS: usize = 1024;

pub struct Unverified<'a> {
    pub head: &'a Parts,
    pub body: &'a [u8],
    /// The gate's public URL.
    pub origin: &'a str,
}

/// Only `verify` makes one, so no sender is read from a request that has not passed.
pub struct Verified<'a>(Unverified<'a>);

impl<'a> std::ops::Deref for Verified<'a> {
    type Target = Unverified<'a>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

pub fn headers_of(check: &Check) -> Vec<&str> {
    match check {
        Check::Slack { .. } => vec![SLACK],
        Check::Github { .. } => vec![GITHUB, "x-hub-signature"],
        Check::Twilio { .. } => vec![TWILIO],
        Check::Telegram { .. } => vec![TELEGRAM],
        Check::Hmac(check) => vec![&check.header],
        Check::Delegated(_) | Check::Unavailable => Vec::new(),
    }
}

fn signs(algorithm: Algorithm, secret: &Secret, parts: &[&[u8]], given: &[u8]) -> bool {
    let mut context = hmac::Context::with_key(&hmac::Key::new(algorithm, secret.expose().as_bytes()));
    parts.iter().for_each(|part| context.update(part));
    is_same_secret(context.sign(), given)
}

impl<'a> Unverified<'a> {
    pub fn header(&self, name: &str) -> Option<&'a str> {
        single(&self.head.headers, name)
    }

    pub fn verify(self, check: &Check, now: i64) -> Option<Verified<'a>> {
        let holds = match check {
            Check::Slack { secret } => {
                let time = self.recent_time("x-slack-request-timestamp", now)?;
                let given = hex::decode(self.header(SLACK)?.strip_prefix("v0=")?).ok()?;
                signs(HMAC_SHA256, secret, &[b"v0:", time, b":", self.body], &given)
            }
            Check::Github { secret, .. } => {
                let given = hex::decode(self.header(GITHUB)?.strip_prefix("sha256=")?).ok()?;
                signs(HMAC_SHA256, secret, &[self.body], &given)
            }
            Check::Twilio { secret } => self.is_from_twilio(secret)?,
            Check::Telegram { secret } => is_same_secret(self.header(TELEGRAM)?, secret.expose()),
            Check::Hmac(check) => self.has_hmac(check, now)?,
            Check::Delegated(_) | Check::Unavailable => false,
        };
        holds.then_some(Verified(self))
    }

    fn recent_time(&self, header: &str, now: i64) -> Option<&'a [u8]> {
        let text = self.header(header)?;
        (text.parse::<i64>().ok()?.abs_diff(now) <= WINDOW_SECONDS).then_some(text.as_bytes())
    }

    fn has_hmac(&self, check: &HmacCheck, now: i64) -> Option<bool> {
        let algorithm = match &*check.algorithm {
            "SHA1" => HMAC_SHA1,
            "SHA256" => HMAC_SHA256,
            "SHA512" => HMAC_SHA512,
            _ => return None,
        };
        let text = self.header(&check.header)?.strip_prefix(&check.prefix)?;
        let given =
            if check.is_base64 { BASE64_STANDARD.decode(text).ok()? } else { hex::decode(text).ok()? };
        Some(match &check.timestamp_header {
            Some(name) => {
                signs(algorithm, &check.secret, &[self.recent_time(name, now)?, b".", self.body], &given)
            }
            None => signs(algorithm, &check.secret, &[self.body], &given),
        })
    }

    /// A body that is not a form is signed by way of its hash in the URL.
    pub fn twilio_body_hash(&self) -> Option<String> {
        let mut query = form_urlencoded::parse(self.head.uri.query()?.as_bytes());
        query.find(|(name, _)| name == "bodySHA256").map(|(_, hash)| hash.into())
    }

    fn is_from_twilio(&self, secret: &Secret) -> Option<bool> {
        let mut fields = Vec::new();
        match self.twilio_body_hash() {
            Some(hash) if !is_same_secret(&hash, sha256(self.body)) => return None,
            Some(_) => {}
            None if self.head.method == Method::GET && !self.body.is_empty() => return None,
            None => fields.extend(form_urlencoded::parse(self.body).take(MAX_FIELDS + 1)),
        }
        if fields.len() > MAX_FIELDS {
            return None;
        }
        fields.sort();
        fields.dedup();
        let fields = String::from_iter(fields.iter().flat_map(|(name, value)| [&**name, value]));
        let (given, target) =
            (BASE64_STANDARD.decode(self.header(TWILIO)?).ok()?, self.head.uri.path_and_query()?);
        // Twilio signs the port for some products and not for others.
        let (bare, port) = match self.origin.rsplit_once(':').filter(|(_, port)| !port.starts_with('/')) {
            Some((bare, port)) => (bare, port),
            None => (self.origin, "443"),
        };
        Some([bare.to_owned(), format!("{bare}:{port}")].iter().any(|origin| {
            signs(HMAC_SHA1, secret, &[origin, target.as_str(), &fields].map(str::as_bytes), &given)
        }))
    }
}

#[cfg(test)]
#[path = "vectors.rs"]
mod vectors;
