//! Verifying JWTs, whoever issued them. The verifier chooses the algorithm, never the token.

use jiff::Timestamp;
pub use jsonwebtoken::{Algorithm, DecodingKey, jwk::JwkSet};
use jsonwebtoken::{
    Validation,
    errors::ErrorKind,
    jwk::{AlgorithmParameters, PublicKeyUse},
};
use serde_json::{Map, Value};

use crate::Rejected;

/// What an issuer that publishes its keys may sign with.
pub const PUBLIC_KEY_ALGORITHMS: [Algorithm; 9] = {
    use Algorithm::*;
    [RS256, RS384, RS512, PS256, PS384, PS512, ES256, ES384, EdDSA]
};
pub const UNKNOWN_KEY: Rejected = Rejected("the token's key is not one that its issuer publishes");
const MALFORMED: Rejected = Rejected("the token is not a signed JWT");

pub struct Expected<'a> {
    pub algorithms: &'a [Algorithm],
    pub issuer: Option<&'a str>,
    pub audience: Option<&'a str>,
    /// The seconds for which a token counts before its `nbf`, and after its `exp`.
    pub early: i64,
    pub late: i64,
}

/// Who a token says has issued it, which only serves to choose a verifier.
pub fn claimed_issuer(token: &str) -> Option<String> {
    let claims: Map<String, Value> = jsonwebtoken::dangerous::insecure_decode_claims(token).ok()?;
    claims.get("iss")?.as_str().map(Into::into)
}

/// When a token says that it expires, in seconds. Nothing here verifies it.
pub fn claimed_expiry(token: &str) -> Option<i64> {
    let claims: Map<String, Value> = jsonwebtoken::dangerous::insecure_decode_claims(token).ok()?;
    claims.get("exp")?.as_f64().map(|seconds| seconds as i64)
}

/// What the claims say of their `email`, if anything. Entra has a claim of its own for it.
pub fn is_email_verified(claims: &Map<String, Value>) -> Option<bool> {
    let stated = claims.get("email_verified").or(claims.get("xms_edov"))?;
    Some(*stated == true || stated == "true")
}

pub fn discovery_url(issuer: &str) -> String {
    format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'))
}

/// Returns the URL of the keys in a discovery document, if the document is this issuer's.
pub fn key_set_url<'a>(discovery: &'a Value, issuer: &str) -> Result<&'a str, Rejected> {
    if discovery["issuer"] != issuer {
        return Err(Rejected(
            "its discovery document names another issuer; write the issuer exactly as that does",
        ));
    }
    discovery["jwks_uri"].as_str().ok_or(Rejected("it publishes no jwks_uri"))
}

/// The keys of a JWKS document, without those of a kind that is not known here.
pub fn key_set(document: &Value) -> JwkSet {
    let keys = document["keys"].as_array().into_iter().flatten();
    JwkSet { keys: keys.filter_map(|key| serde_json::from_value(key.clone()).ok()).collect() }
}

/// The published key that a token names. One with no `kid` can only mean an issuer's only key.
pub fn key_for(token: &str, keys: &JwkSet) -> Result<DecodingKey, Rejected> {
    let key = match (jsonwebtoken::decode_header(token).map_err(|_| MALFORMED)?.kid, keys.keys.as_slice()) {
        (Some(id), _) => keys.find(&id),
        (None, [only]) => Some(only),
        (None, _) => None,
    };
    key.filter(|key| !matches!(key.algorithm, AlgorithmParameters::OctetKey(_)))
        .filter(|key| key.common.public_key_use != Some(PublicKeyUse::Encryption))
        .and_then(|key| DecodingKey::from_jwk(key).ok())
        .ok_or(UNKNOWN_KEY)
}

/// The claims of a token whose signature holds, and which has a `sub` and an `exp` that has not passed.
pub fn verify(
    token: &str,
    key: &DecodingKey,
    expected: &Expected,
    now: Timestamp,
) -> Result<Map<String, Value>, Rejected> {
    const WRONG_ALGORITHM: Rejected =
        Rejected("the token is signed with an algorithm that its issuer does not use");
    let algorithm = jsonwebtoken::decode_header(token).map_err(|_| MALFORMED)?.alg;
    if !expected.algorithms.contains(&algorithm) {
        return Err(WRONG_ALGORITHM);
    }
    // The times are checked below, against the caller's clock.
    let mut validation = Validation::new(algorithm);
    (validation.validate_exp, validation.validate_aud) = (false, expected.audience.is_some());
    validation.set_required_spec_claims(&["sub"]);
    if let Some(issuer) = expected.issuer {
        validation.set_issuer(&[issuer]);
        validation.required_spec_claims.insert("iss".into());
    }
    if let Some(audience) = expected.audience {
        validation.set_audience(&[audience]);
        validation.required_spec_claims.insert("aud".into());
    }
    let decoded = jsonwebtoken::decode::<Map<String, Value>>(token, key, &validation);
    let claims = decoded.map(|token| token.claims).map_err(|error| match error.kind() {
        ErrorKind::InvalidIssuer => Rejected("the token is from another issuer"),
        ErrorKind::InvalidAudience => Rejected("the token is for another audience"),
        ErrorKind::MissingRequiredClaim(_) => Rejected("the token lacks one of sub, iss and aud"),
        ErrorKind::InvalidAlgorithm => WRONG_ALGORITHM,
        _ => Rejected("the token's signature is wrong"),
    })?;
    let (now, time) = (now.as_second(), |name: &str| {
        claims.get(name).map(|value| value.as_f64().map(|seconds| seconds as i64))
    });
    match (time("exp").flatten(), time("nbf").unwrap_or(Some(now))) {
        (Some(expiry), _) if expiry <= now - expected.late => Err(Rejected("the token has expired")),
        (Some(_), Some(start)) if start > now + expected.early => Err(Rejected("the token is not valid yet")),
        (Some(_), Some(_)) => Ok(claims),
        _ => Err(Rejected("the token has no exp, or a time that is not a number")),
    }
}
