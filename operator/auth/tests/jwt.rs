//! Which tokens are refused. Each forgery differs in one thing from a token that is accepted.

#![cfg(test)]

use std::sync::LazyLock;

use base64::prelude::*;
use cloister_auth::{
    API_AUDIENCE, KeyRing, LoginMethod, SandboxIdentity, Schedule, TokenSubject,
    jwt::{self, Expected, PUBLIC_KEY_ALGORITHMS},
};
use jiff::{SignedDuration, Timestamp};
use jsonwebtoken::{
    Algorithm, EncodingKey, Header,
    jwk::{Jwk, ThumbprintHash},
};
use rcgen::{KeyPair, PKCS_ECDSA_P256_SHA256};
use secrecy::ExposeSecret;
use serde_json::{Value, json};

const ISSUER: &str = "https://cloister.example.com";
const NOW: i64 = 1_800_000_000;
const HOUR: SignedDuration = SignedDuration::from_hours(1);
const SCHEDULE: Schedule =
    Schedule { rotate_every: HOUR, grace_period: HOUR, publish_ahead: HOUR, token_lifetime: HOUR };
static RING: LazyLock<KeyRing> = LazyLock::new(|| KeyRing::generate(at(NOW), &SCHEDULE).unwrap());

fn at(second: i64) -> Timestamp {
    Timestamp::from_second(second).unwrap()
}

fn holder() -> TokenSubject {
    TokenSubject::User {
        email: "ann@example.com".into(),
        proof: LoginMethod::Key { fingerprint: "SHA256:x".into() },
    }
}

fn genuine(ring: &KeyRing) -> String {
    holder().mint(ring, ISSUER, at(NOW), HOUR).unwrap().value.expose_secret().into()
}

/// Returns the claims of a genuine token with `changes`, where null takes a claim out.
fn claims(changes: Value) -> Value {
    let mut claims: Value = jsonwebtoken::dangerous::insecure_decode_claims(genuine(&RING)).unwrap();
    let fields = claims.as_object_mut().unwrap();
    fields.extend(changes.as_object().unwrap().clone());
    fields.retain(|_, value| !value.is_null());
    claims
}

fn private_pem() -> String {
    let stored: Value = serde_json::from_slice(&RING.encode().unwrap()).unwrap();
    stored["active"]["privateKey"].as_str().unwrap().into()
}

fn rings_key() -> EncodingKey {
    EncodingKey::from_rsa_pem(private_pem().as_bytes()).unwrap()
}

fn header(algorithm: Algorithm) -> Header {
    let mut header = Header::new(algorithm);
    header.kid = Some(RING.active_key_id().into());
    header
}

fn signed(algorithm: Algorithm, key: &EncodingKey, changes: Value) -> String {
    jsonwebtoken::encode(&header(algorithm), &claims(changes), key).unwrap()
}

fn part(value: &Value) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(value.to_string())
}

/// Why the API does not take the token. Empty if it does.
fn refusal(token: &str, now: i64) -> &'static str {
    TokenSubject::verify(token, &RING, ISSUER, at(now)).map_or_else(|why| why.0, |_| "")
}

fn is_accepted_from_outside(token: &str, keys: Value) -> bool {
    let (issuer, audience) = (Some(ISSUER), Some(API_AUDIENCE));
    let expected = Expected { algorithms: &PUBLIC_KEY_ALGORITHMS, issuer, audience, early: 30, late: 30 };
    jwt::key_for(token, &jwt::key_set(&json!({"keys": keys})))
        .and_then(|key| jwt::verify(token, &key, &expected, at(NOW)))
        .is_ok()
}

/// The key and its thumbprint are those of RFC 7638, section 3.1, as latchset/jose transcribes them.
#[test]
fn the_thumbprint_that_names_keys_is_that_of_rfc_7638() {
    let key = json!({
        "kty": "RSA",
        "n": "0vx7agoebGcQSuuPiLJXZptN9nndrQmbXEps2aiAFbWhM78LhWx4cbbfAAtVT86zwu1RK7aPFFxuhDR1L6tSoc_BJECPebWKRXjBZCiFV4n3oknjhMstn64tZ_2W-5JsGY4Hc5n9yBXArwl93lqt7_RN5w6Cf0h4QyQ5v-65YGjQR0_FDW2QvzqY368QQMicAtaSqzs8KJZgnYb9c7d0zgdAZHzu6qMQvRL5hajrn1n91CbOpbISD08qNLyrdkt-bFTWhAI4vMQFh6WeZu0fM4lFd2NcRwr3XPksINHaQ-G_xBniIqbw0Ls1jF44-csFCur-kEgU8awapJzKnqDKgw",
        "e": "AQAB",
        "alg": "RS256",
        "kid": "2011-04-29",
    });
    let thumbprint = |key: &Jwk| key.thumbprint(ThumbprintHash::SHA256).unwrap();
    assert_eq!(
        thumbprint(&serde_json::from_value(key).unwrap()),
        "NzbLsXh8uDCcd-6MNwXF4W_7noWXFZAfHkxZsRGC9Xs"
    );
    assert_eq!(thumbprint(&RING.public_keys(at(NOW)).keys[0]), RING.active_key_id());
}

#[test]
fn a_token_holds_until_the_second_that_it_expires() {
    let token = genuine(&RING);
    assert_eq!(TokenSubject::verify(&token, &RING, ISSUER, at(NOW + 3599)).unwrap().particulars, holder());
    assert!(refusal(&token, NOW + 3600).contains("expired"));
    assert_eq!(refusal(&token, NOW - 30), "");
    assert!(refusal(&token, NOW - 31).contains("not valid yet"));
}

#[test]
fn a_true_signature_does_not_excuse_a_wrong_or_missing_claim() {
    assert_eq!(refusal(&signed(Algorithm::RS256, &rings_key(), json!({})), NOW), "");
    for (changes, reason) in [
        (json!({"aud": "other"}), "audience"),
        (json!({"iss": format!("{ISSUER}/")}), "issuer"),
        (json!({"type": "sandbox"}), "type"),
        (json!({"type": null}), "type"),
        (json!({"aud": null}), "lacks"),
        (json!({"iss": null}), "lacks"),
        (json!({"sub": null}), "lacks"),
        (json!({"exp": null}), "no exp"),
        (json!({"exp": "never"}), "not a number"),
    ] {
        let why = refusal(&signed(Algorithm::RS256, &rings_key(), changes.clone()), NOW);
        assert!(why.contains(reason), "{changes}: {why}");
    }
}

#[test]
fn a_sandboxs_identity_token_is_not_for_the_api_even_with_its_audience() {
    let [issuer, namespace, name, uid, agent] = [ISSUER, "shop", "fix", "1", "coder"].map(String::from);
    let identity = SandboxIdentity { issuer, namespace, name, uid, agent };
    let token = identity.mint(&RING, API_AUDIENCE, at(NOW), HOUR).unwrap();
    assert!(refusal(token.value.expose_secret(), NOW).contains("type"));
}

#[test]
fn an_unsigned_or_altered_token_is_refused() {
    let token = genuine(&RING);
    let [head, body, signature] = <[&str; 3]>::try_from(Vec::from_iter(token.split('.'))).unwrap();
    let mut forgeries = vec![
        format!("{head}.{}.{signature}", part(&claims(json!({"email": "root@example.com"})))),
        format!("{head}.{body}."),
        format!("{head}.{body}"),
        format!("{token}.x"),
        String::new(),
    ];
    for none in ["none", "None", "NONE"] {
        let head = part(&json!({"alg": none, "kid": RING.active_key_id()}));
        forgeries.extend([format!("{head}.{body}."), format!("{head}.{body}.{signature}")]);
    }
    for forgery in forgeries {
        assert_ne!(refusal(&forgery, NOW), "", "{forgery}");
    }
}

#[test]
fn a_token_cannot_choose_its_algorithm() {
    let pair = KeyPair::from_pem(&private_pem()).unwrap();
    let published = serde_json::to_value(RING.public_keys(at(NOW)).keys).unwrap();
    for public in [pair.public_key_pem().as_bytes(), pair.public_key_raw()] {
        let token = signed(Algorithm::HS256, &EncodingKey::from_secret(public).unwrap(), json!({}));
        assert!(refusal(&token, NOW).contains("algorithm"));
        assert!(!is_accepted_from_outside(&token, published.clone()));
    }
    for algorithm in [Algorithm::RS512, Algorithm::PS256] {
        assert!(refusal(&signed(algorithm, &rings_key(), json!({})), NOW).contains("algorithm"));
    }
}

#[test]
fn another_rings_token_is_refused_whichever_key_it_names() {
    let token = genuine(&KeyRing::generate(at(NOW), &SCHEDULE).unwrap());
    assert_eq!(refusal(&token, NOW), jwt::UNKNOWN_KEY.0);
    let renamed = format!("{}{}", part(&json!(header(Algorithm::RS256))), &token[token.find('.').unwrap()..]);
    assert!(refusal(&renamed, NOW).contains("signature"));
}

#[test]
fn an_outside_issuers_key_verifies_only_what_it_is_published_for() {
    let pem = KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256).unwrap().serialize_pem();
    let private = EncodingKey::from_ec_pem(pem.as_bytes()).unwrap();
    let mut key = json!(Jwk::from_encoding_key(&private, Algorithm::ES256).unwrap());
    key["kid"] = RING.active_key_id().into();
    let token = signed(Algorithm::ES256, &private, json!({"aud": ["other", API_AUDIENCE]}));

    assert!(is_accepted_from_outside(&token, json!([{"kty": "future"}, 7, key])));
    assert!(!is_accepted_from_outside(&token, json!(RING.public_keys(at(NOW)).keys)));
    assert!(!is_accepted_from_outside(&genuine(&RING), json!([key])));
    key["use"] = "enc".into();
    assert!(!is_accepted_from_outside(&token, json!([key])));

    let shared = json!({"kty": "oct", "kid": key["kid"], "k": BASE64_URL_SAFE_NO_PAD.encode([7; 32])});
    let token = signed(Algorithm::HS256, &EncodingKey::from_secret(&[7; 32]).unwrap(), json!({}));
    assert!(!is_accepted_from_outside(&token, json!([shared])));
}
