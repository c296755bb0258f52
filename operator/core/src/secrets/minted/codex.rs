//! Codex's `auth.json`, which holds a ChatGPT login.

use base64::prelude::*;
use cloister_wire::AccessToken;
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use super::{Issued, StoredTokens, expiry_of_jwt, token_in};
use crate::secrets::stored::{Fault, text};

/// Whatever else the file holds is written back as it was.
pub struct CodexLogin {
    file: Value,
    is_base64: bool,
}

impl CodexLogin {
    pub fn parse(bytes: &[u8]) -> Result<Self, Fault> {
        let text = text(bytes)?;
        let decoded = BASE64_STANDARD.decode(String::from_iter(text.split_ascii_whitespace())).ok();
        let file: Value =
            serde_json::from_slice(decoded.as_deref().unwrap_or(text.as_bytes())).unwrap_or_default();
        token_in(&file["tokens"], "refresh_token")
            .map(|_| Self { file, is_base64: decoded.is_some() })
            .ok_or("is not the auth.json of a ChatGPT login, which has tokens.refresh_token; an API key goes in OPENAI_API_KEY")
    }

    /// A refresh token works once, so an older copy of the same account's login has probably been spent.
    pub fn supersedes(&self, other: &Self) -> bool {
        let refreshed = |login: &Self| login.file["last_refresh"].as_str()?.parse::<Timestamp>().ok();
        self.file["tokens"]["account_id"] == other.file["tokens"]["account_id"]
            && refreshed(self).zip(refreshed(other)).is_some_and(|(own, others)| own > others)
    }

    pub(super) fn tokens(&self) -> StoredTokens {
        let tokens = &self.file["tokens"];
        let account =
            token_in(tokens, "account_id").map(|id| ("chatgpt-account-id".into(), id.expose().into()));
        // A token with no expiry counts as expired, and still carries the account.
        let value = token_in(tokens, "access_token").unwrap_or_default();
        let expires_at = expiry_of_jwt(&value).unwrap_or_default().max(Timestamp::UNIX_EPOCH);
        let renew_at = expires_at - SignedDuration::from_mins(5);
        let access = AccessToken { value, renew_at, expires_at, companions: Vec::from_iter(account) };
        StoredTokens { refresh_token: token_in(tokens, "refresh_token"), access: Some(access) }
    }

    /// Returns the file with new tokens in it, in the encoding that it had.
    pub fn with(mut self, issued: &Issued, now: Timestamp) -> Vec<u8> {
        let tokens = [
            ("access_token", Some(&issued.access.value)),
            ("refresh_token", issued.refresh_token.as_ref()),
            ("id_token", issued.id_token.as_ref()),
        ];
        for (name, token) in tokens.into_iter().filter(|(_, token)| token.is_some()) {
            self.file["tokens"][name] = json!(token);
        }
        self.file["last_refresh"] = json!(now);
        let json = format!("{:#}", self.file);
        if self.is_base64 { BASE64_STANDARD.encode(json) } else { json }.into_bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_file_with_a_refresh_token_is_a_codex_login() {
        let file = r#"{"tokens": {"refresh_token": "r"}}"#;
        let wrapped = BASE64_STANDARD.encode(file).replace('J', "\nJ");
        assert!(!CodexLogin::parse(file.as_bytes()).unwrap().is_base64);
        assert!(CodexLogin::parse(wrapped.as_bytes()).unwrap().is_base64);
        for other in ["", "[]", "7", r#"{"tokens": []}"#, r#"{"OPENAI_API_KEY": "k", "tokens": null}"#] {
            assert!(CodexLogin::parse(other.as_bytes()).is_err(), "{other}");
        }
    }
}
