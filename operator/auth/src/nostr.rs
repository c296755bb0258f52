//! Nostr keys and events (NIP-01), as proof for a login (NIP-42) or for one request (NIP-98).

use base64::{
    Engine, alphabet,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig},
};
use jiff::Timestamp;
use k256::schnorr::{Signature, SigningKey, VerifyingKey};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{Rejected, random_bytes, sha256};

pub const LOGIN_KIND: u32 = 22242;
const REQUEST_KIND: u32 = 27235;
/// How far from the server's clock a request's event may be, either way.
pub const REQUEST_WINDOW: i64 = 60;
/// NIP-98's own example has no padding, and clients write it.
const ANY_PADDING: GeneralPurpose = GeneralPurpose::new(
    &alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Event {
    pub id: String,
    pub pubkey: String,
    pub created_at: i64,
    pub kind: u32,
    pub tags: Vec<Vec<String>>,
    pub content: String,
    pub sig: String,
}

/// A public key in lower-case hex, from hex or an npub. A label may follow it.
pub fn public_key(text: &str) -> Result<String, Rejected> {
    if text.contains("nsec1") {
        return Err(Rejected("this is a private key; give the npub that goes with it"));
    }
    let key = key_bytes(text, "npub").filter(|key| VerifyingKey::from_slice(key).is_ok());
    let key = key.filter(|_| !text.trim().contains(char::is_control));
    key.map(hex::encode).ok_or(Rejected("a Nostr public key is 64 hex digits, or an npub"))
}

fn key_bytes(text: &str, prefix: &str) -> Option<[u8; 32]> {
    let word = text.trim_start_matches('\u{feff}').split_whitespace().next()?;
    let from_bech32 = || bech32::decode(word).ok().filter(|(found, _)| found.to_lowercase() == prefix);
    hex::decode(word).ok().or_else(|| from_bech32().map(|(_, bytes)| bytes))?.try_into().ok()
}

/// BIP-340, over a message that is not hashed first.
pub fn is_signature(public_key: &[u8], message: &[u8], signature: &[u8]) -> bool {
    VerifyingKey::from_slice(public_key)
        .and_then(|key| key.verify_raw(message, &Signature::from_slice(signature)?))
        .is_ok()
}

impl Event {
    /// Makes an event that is signed with a secret key in hex or as an nsec.
    pub fn signed(secret: &str, kind: u32, tags: Vec<Vec<String>>, now: Timestamp) -> Result<Self, Rejected> {
        const UNUSABLE: Rejected = Rejected("a Nostr secret key is 64 hex digits, or an nsec");
        let key =
            key_bytes(secret, "nsec").and_then(|key| SigningKey::from_slice(&key).ok()).ok_or(UNUSABLE)?;
        let (pubkey, (id, content, sig)) = (hex::encode(key.verifying_key().to_bytes()), Default::default());
        let mut event = Self { id, pubkey, created_at: now.as_second(), kind, tags, content, sig };
        event.id = event.true_id();
        let (id, noise) =
            (hex::decode(&event.id).map_err(|_| UNUSABLE)?, random_bytes().map_err(|_| UNUSABLE)?);
        event.sig = hex::encode(key.sign_raw(&id, &noise).map_err(|_| UNUSABLE)?.to_bytes());
        Ok(event)
    }

    /// An event that answers the challenge `nonce`.
    pub fn for_login(json: &str, nonce: &str) -> Result<Self, Rejected> {
        let event = Self::verified(json.as_bytes(), LOGIN_KIND)?;
        (event.tag("challenge") == Some(nonce))
            .then_some(event)
            .ok_or(Rejected("the event's challenge tag is not this nonce"))
    }

    /// An event, in base64, that was signed for this very request.
    pub fn for_request(
        encoded: &str,
        method: &str,
        url: &str,
        body: &[u8],
        now: Timestamp,
    ) -> Result<Self, Rejected> {
        let json = ANY_PADDING.decode(encoded).map_err(|_| Rejected("the event is not in base64"))?;
        let event = Self::verified(&json, REQUEST_KIND)?;
        let is_payload = |hash: &str| hash.eq_ignore_ascii_case(&sha256(body));
        Err(Rejected(match () {
            () if event.created_at.abs_diff(now.as_second()) > REQUEST_WINDOW.unsigned_abs() => {
                "the event was not made within 60 seconds of now"
            }
            () if event.tag("u") != Some(url) => "the event's u tag is not this request's URL",
            () if !event.tag("method").is_some_and(|signed| signed.eq_ignore_ascii_case(method)) => {
                "the event's method tag is not this request's"
            }
            () if !event.tag("payload").map_or(body.is_empty(), is_payload) => {
                "the event's payload tag is not the SHA-256 of this request's body"
            }
            () => return Ok(event),
        }))
    }

    /// The key that a request's event names. Nothing here verifies it.
    pub fn claimed_key(encoded: &str) -> Option<String> {
        serde_json::from_slice(&ANY_PADDING.decode(encoded).ok()?).ok().map(|event: Self| event.pubkey)
    }

    fn verified(json: &[u8], kind: u32) -> Result<Self, Rejected> {
        let event: Self =
            serde_json::from_slice(json).map_err(|_| Rejected("this is not a signed Nostr event"))?;
        if event.id != event.true_id() {
            return Err(Rejected("the event's id is not the hash of its content"));
        }
        let [key, id, signature] =
            [&event.pubkey, &event.id, &event.sig].map(|text| hex::decode(text).unwrap_or_default());
        // A key or a signature must have one spelling, or it could pass for two.
        let is_lower_case = hex::encode(&key) == event.pubkey && hex::encode(&signature) == event.sig;
        if !is_lower_case || !is_signature(&key, &id, &signature) {
            return Err(Rejected("the event's signature is wrong"));
        }
        (event.kind == kind)
            .then_some(event)
            .ok_or(Rejected("the event is of the wrong kind: a login takes 22242, and a request 27235"))
    }

    fn true_id(&self) -> String {
        sha256(json!([0, self.pubkey, self.created_at, self.kind, self.tags, self.content]).to_string())
    }

    /// The value of a tag that the event has exactly once.
    pub fn tag(&self, name: &str) -> Option<&str> {
        let mut tags = self.tags.iter().filter(|tag| tag.first().is_some_and(|first| first == name));
        tags.next().filter(|_| tags.next().is_none())?.get(1).map(String::as_str)
    }
}
