//! OAuth tokens, as a server issues them and as they are stored.

use base64::prelude::*;
use cloister_wire::{AccessToken, Secret};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::secrets::stored::header_safe;

/// A token endpoint's answer.
#[derive(Clone)]
pub struct Issued {
    pub access: AccessToken,
    pub states_lifetime: bool,
    pub refresh_token: Option<Secret>,
    pub id_token: Option<Secret>,
}

/// As JSON, this is version 1 of what a connection seals. The envelope has the version.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct StoredTokens {
    pub refresh_token: Option<Secret>,
    pub access: Option<AccessToken>,
}

/// Returns a field's text if a header can carry it.
pub fn token_in(json: &Value, field: &str) -> Option<Secret> {
    header_safe(json[field].as_str()?.as_bytes()).ok().map(Secret::from)
}

/// The claims are not verified, so this is only for a token that came straight from its issuer.
pub fn claims_of(jwt: &Secret) -> Option<Value> {
    serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(jwt.expose().split('.').nth(1)?).ok()?).ok()
}

pub fn expiry_of_jwt(jwt: &Secret) -> Option<Timestamp> {
    Timestamp::from_second(claims_of(jwt)?["exp"].as_i64()?).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_of_a_connection_is_still_read() {
        let stored = r#"{"refreshToken":"r","access":{"value":"a","renewAt":"2027-01-01T00:00:00Z","expiresAt":"2027-01-01T00:05:00Z","companions":[]}}"#;
        assert_eq!(
            serde_json::to_string(&serde_json::from_str::<StoredTokens>(stored).unwrap()).unwrap(),
            stored
        );
    }
}
