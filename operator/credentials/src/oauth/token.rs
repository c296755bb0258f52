//! Requests to an OAuth 2 token endpoint (RFC 6749), and their answers.

use std::collections::BTreeMap;

use cloister_api::resources::ClientAuthentication;
use cloister_core::{
    installation::Installation,
    secrets::minted::{Issued, OAuthClient, expiry_of_jwt, token_in},
};
use cloister_wire::{AccessToken, Secret};
use jiff::{SignedDuration, Timestamp};
use reqwest::{Method, RequestBuilder, StatusCode};

use super::outbound::{self, Answer, MaxAnswer, NamedBy};

/// A token has this lifetime if its server states none.
const DEFAULT_LIFETIME: SignedDuration = SignedDuration::from_hours(1);
pub const LONGEST_LIFETIME: SignedDuration = SignedDuration::from_hours(365 * 24);
/// These are the only words of a server's that are passed on. Any others might repeat the request.
const ERROR_CODES: [&str; 7] = [
    "invalid_request",
    "invalid_client",
    "unauthorized_client",
    "unsupported_grant_type",
    "invalid_scope",
    "invalid_target",
    "access_denied",
];
/// The standard's word comes first, then GitHub's (with the status 200), Entra's, Slack's and OpenAI's.
const DEAD_GRANT_CODES: [&str; 7] = [
    "invalid_grant",
    "bad_refresh_token",
    "interaction_required",
    "invalid_refresh_token",
    "refresh_token_expired",
    "refresh_token_invalidated",
    "refresh_token_reused",
];

/// No message quotes a credential, or free text from a server.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the token endpoint cannot be used: {0}")]
    Unreachable(outbound::Error),
    /// The server no longer honours the refresh token or the code.
    #[error("the token endpoint answered invalid_grant: the credential has expired or was revoked")]
    InvalidGrant,
    #[error("the token endpoint answered {0}")]
    Refused(&'static str),
    #[error("the token endpoint answered {0}, with no token that can be used")]
    NoToken(StatusCode),
}

impl Error {
    pub fn is_outage(&self) -> bool {
        match self {
            Self::Unreachable(cause) => cause.is_outage(),
            Self::NoToken(status) => status.is_server_error(),
            Self::InvalidGrant | Self::Refused(_) => false,
        }
    }

    /// Says whether the server may have taken the grant, although its answer is of no use.
    pub fn may_have_spent_grant(&self) -> bool {
        match self {
            Self::Unreachable(cause) => cause.may_have_arrived(),
            Self::NoToken(status) => status.is_success() || *status == StatusCode::GATEWAY_TIMEOUT,
            Self::InvalidGrant | Self::Refused(_) => false,
        }
    }
}

pub enum Grant<'a> {
    ClientCredentials,
    RefreshToken(&'a Secret),
    AuthorizationCode { code: &'a str, verifier: &'a str, redirect_uri: &'a str },
}

impl<'a> Grant<'a> {
    fn fields(self) -> Vec<(&'a str, &'a str)> {
        match self {
            Self::ClientCredentials => vec![("grant_type", "client_credentials")],
            Self::RefreshToken(token) => {
                vec![("grant_type", "refresh_token"), ("refresh_token", token.expose())]
            }
            Self::AuthorizationCode { code, verifier, redirect_uri } => vec![
                ("grant_type", "authorization_code"),
                ("code", code),
                ("code_verifier", verifier),
                ("redirect_uri", redirect_uri),
            ],
        }
    }
}

/// Returns a server's error code if it is one of the standard's.
pub fn standard_code(code: &str) -> Option<&'static str> {
    ERROR_CODES.into_iter().find(|standard| *standard == code)
}

pub async fn post(
    installation: &Installation,
    url: &str,
    fill: impl FnOnce(RequestBuilder) -> RequestBuilder,
) -> Result<Answer, Error> {
    post_within(installation, MaxAnswer::CREDENTIAL, url, fill).await
}

async fn post_within(
    installation: &Installation,
    max_answer: MaxAnswer,
    url: &str,
    fill: impl FnOnce(RequestBuilder) -> RequestBuilder,
) -> Result<Answer, Error> {
    outbound::send(installation, NamedBy::Tenant, max_answer, Method::POST, url, fill)
        .await
        .map_err(Error::Unreachable)
}

/// Presents a grant as this client, and returns the answer unread.
pub async fn request(
    installation: &Installation,
    client: &OAuthClient,
    grant: Grant<'_>,
    max_answer: MaxAnswer,
) -> Result<Answer, Error> {
    let mut fields: BTreeMap<&str, &str> =
        client.parameters.iter().map(|(name, value)| (&**name, &**value)).collect();
    fields.extend(grant.fields());
    let basic_password = match (&client.secret, client.authentication) {
        (Some(secret), ClientAuthentication::Basic) => Some(secret.expose()),
        (secret, _) => {
            fields.insert("client_id", &client.id);
            fields.extend(secret.as_ref().map(|secret| ("client_secret", secret.expose())));
            None
        }
    };
    let encoded = |text: &str| String::from_iter(form_urlencoded::byte_serialize(text.as_bytes()));
    let fill = |request: RequestBuilder| {
        let request = if client.sends_json { request.json(&fields) } else { request.form(&fields) };
        match basic_password {
            Some(password) => request.basic_auth(encoded(&client.id), Some(encoded(password))),
            None => request,
        }
    };
    post_within(installation, max_answer, &client.token_url, fill).await
}

/// Exchanges a grant for an access token, and whatever comes with it.
pub async fn exchange(
    installation: &Installation,
    client: &OAuthClient,
    grant: Grant<'_>,
) -> Result<Issued, Error> {
    issued(request(installation, client, grant, MaxAnswer::CREDENTIAL).await?, Timestamp::now())
}

pub fn issued(answer: Answer, now: Timestamp) -> Result<Issued, Error> {
    let body = &answer.body;
    let value = match token_in(body, "access_token") {
        Some(value) if answer.status.is_success() => value,
        _ => return Err(refusal(&answer)),
    };
    let stated = body["expires_in"].as_i64().or_else(|| body["expires_in"].as_str()?.parse().ok());
    let lifetime =
        stated.map(SignedDuration::from_secs).or_else(|| Some(expiry_of_jwt(&value)?.duration_since(now)));
    Ok(Issued {
        access: access_token(value, now, lifetime.unwrap_or(DEFAULT_LIFETIME)),
        states_lifetime: lifetime.is_some(),
        refresh_token: token_in(body, "refresh_token"),
        id_token: token_in(body, "id_token"),
    })
}

fn refusal(Answer { status, body }: &Answer) -> Error {
    match body["error"].as_str().or(body["error"]["code"].as_str()) {
        Some(code) if DEAD_GRANT_CODES.contains(&code) => Error::InvalidGrant,
        // Atlassian says it in this way.
        Some("unauthorized_client") if body["error_description"] == "refresh_token is invalid" => {
            Error::InvalidGrant
        }
        code => match code.and_then(standard_code) {
            Some(code) => Error::Refused(code),
            // GitHub and Slack refuse with the status 200, and in words of their own.
            None if status.is_success() && is_only_an_error(body) => {
                Error::Refused("with an error of its own")
            }
            None => Error::NoToken(*status),
        },
    }
}

fn is_only_an_error(body: &serde_json::Value) -> bool {
    !body["error"].is_null() && body["access_token"].is_null() && body["refresh_token"].is_null()
}

/// A token is renewed in its last quarter, and given up a little before its end.
pub fn access_token(value: Secret, now: Timestamp, lifetime: SignedDuration) -> AccessToken {
    let lifetime = lifetime.clamp(SignedDuration::from_secs(1), LONGEST_LIFETIME);
    let renew_at = now + lifetime - (lifetime / 4).min(SignedDuration::from_mins(5));
    let expires_at = now + lifetime - (lifetime / 20).min(SignedDuration::from_secs(10));
    AccessToken { value, renew_at, expires_at, companions: Vec::new() }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    #[test]
    fn a_token_is_renewed_before_it_expires_whatever_lifetime_is_stated() {
        let now = Timestamp::UNIX_EPOCH;
        let seconds = |stated: Value| {
            let body = json!({"access_token": "a", "expires_in": stated});
            let token = issued(Answer { status: StatusCode::OK, body }, now).unwrap().access;
            assert!(now < token.renew_at && token.renew_at < token.expires_at);
            token.renew_at.as_second()
        };
        assert_eq!([json!(3600), json!("3600"), json!(null), json!(8)].map(seconds), [3300, 3300, 3300, 6]);
        assert_eq!([i64::MIN, 0].map(|stated| seconds(json!(stated))), [0, 0]);
        assert_eq!(seconds(json!(i64::MAX)), LONGEST_LIFETIME.as_secs() - 300);
    }

    #[test]
    fn an_error_with_no_token_has_spent_nothing() {
        let may_have_spent = |status, body| {
            issued(Answer { status, body }, Timestamp::UNIX_EPOCH).err().unwrap().may_have_spent_grant()
        };
        for error in [json!("incorrect_client_credentials"), json!("ratelimited"), json!({"message": "no"})] {
            assert!(!may_have_spent(StatusCode::OK, json!({"ok": false, "error": error})));
        }
        for body in [json!({}), json!({"error": null}), json!({"error": "partial", "refresh_token": "next"})]
        {
            assert!(may_have_spent(StatusCode::OK, body));
        }
        // A gateway does not know what the service behind it has done.
        assert!(may_have_spent(StatusCode::GATEWAY_TIMEOUT, json!({"error": "timeout"})));
    }

    #[test]
    fn a_refusal_repeats_nothing_but_a_standard_code() {
        let refusal = |status, body| issued(Answer { status, body }, Timestamp::UNIX_EPOCH).err().unwrap();
        let says = |status, body, text| refusal(status, body).to_string().contains(text);
        let echo = json!({"error": "sesame", "error_description": "sesame", "access_token": "sesame"});
        assert!(!says(StatusCode::BAD_REQUEST, echo, "sesame"));
        assert!(says(StatusCode::UNAUTHORIZED, json!({"error": "invalid_client"}), "invalid_client"));
        assert!(says(StatusCode::OK, json!({"access_token": "a\r\nb: c"}), "no token"));
        assert!(says(StatusCode::OK, json!([]), "no token"));
        for (status, body) in [
            (StatusCode::OK, json!({"error": "invalid_grant"})),
            (
                StatusCode::FORBIDDEN,
                json!({"error": "unauthorized_client", "error_description": "refresh_token is invalid"}),
            ),
            (StatusCode::UNAUTHORIZED, json!({"error": {"code": "refresh_token_reused"}})),
        ] {
            assert!(matches!(refusal(status, body), Error::InvalidGrant), "{status}");
        }
    }
}
