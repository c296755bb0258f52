//! The credentials that Claude Code and Codex keep on this machine.

use std::{
    env,
    path::{Path, PathBuf},
};

use anyhow::{Result, anyhow};
use base64::prelude::*;
use cloister_wire::Secret;
use jiff::Timestamp;
use serde::Serialize;
use serde_json::Value;

use crate::{
    arguments::variable,
    input::{self, MAX_FILE},
    output::warn,
};

const CLAUDE_KEY: &str = "CLAUDE_CODE_OAUTH_TOKEN";
const DAY: i64 = 24 * 3600;

#[derive(Serialize)]
pub struct Found {
    pub tool: &'static str,
    /// `setup-token`, `oauth` or `api-key`.
    #[serde(rename = "type")]
    pub kind: &'static str,
    pub source: String,
    pub preview: String,
    /// The expiry time, in seconds since 1970.
    pub expires_at: Option<i64>,
    #[serde(skip)]
    pub secrets: Vec<(&'static str, Secret)>,
}

pub fn claude() -> Option<Found> {
    if let Some(token) = variable(CLAUDE_KEY) {
        return Some(claude_token(token.trim(), format!("${CLAUDE_KEY}")));
    }
    let path = folder("CLAUDE_CONFIG_DIR", ".claude")?.join(".credentials.json");
    let login = &read_json(&path)?["claudeAiOauth"];
    let mut found = claude_token(text(&login["accessToken"])?, input::name(&path));
    found.expires_at = seconds(&login["expiresAt"]);
    found
        .secrets
        .extend(text(&login["refreshToken"]).map(|token| ("CLAUDE_OAUTH_REFRESH_TOKEN", token.into())));
    Some(found)
}

fn claude_token(token: &str, source: String) -> Found {
    let kind = if token.starts_with("sk-ant-oat01-") { "setup-token" } else { "oauth" };
    let secrets = vec![(CLAUDE_KEY, token.into())];
    Found { tool: "claude", kind, source, preview: preview(token), expires_at: None, secrets }
}

/// Returns the freshest credential of Codex and of its fork.
pub fn codex() -> Option<Found> {
    let folders = [env::home_dir().map(|home| home.join(".code")), folder("CODEX_HOME", ".codex")];
    let found = folders.into_iter().flatten().filter_map(|folder| codex_file(&folder.join("auth.json")));
    found.max_by_key(|found| (found.kind == "oauth", found.expires_at))
}

fn codex_file(path: &Path) -> Option<Found> {
    let file = read_json(path)?;
    let (kind, token, secret) = match text(&file["tokens"]["access_token"]) {
        Some(token) => {
            ("oauth", token, ("CODEX_AUTH_JSON_B64", BASE64_STANDARD.encode(file.to_string()).into()))
        }
        None => text(&file["OPENAI_API_KEY"]).map(|key| ("api-key", key, ("OPENAI_API_KEY", key.into())))?,
    };
    let expires_at = seconds(&file["tokens"]["expires_at"]).or_else(|| claimed_expiry(token));
    Some(Found {
        tool: "codex",
        kind,
        source: input::name(path),
        preview: preview(token),
        expires_at,
        secrets: vec![secret],
    })
}

impl Found {
    /// Codex's tokens are short-lived too, but the operator refreshes those.
    pub fn warning(&self) -> Option<&'static str> {
        let left = self.expires_at.map(|time| time.saturating_sub(Timestamp::now().as_second()));
        (self.tool == "claude" && (self.kind == "oauth" || left.is_some_and(|left| left < DAY))).then_some(
            "the Claude token is short-lived, and sandboxes fail once it ends; make a long-lived one with `claude \
             setup-token`, set CLAUDE_CODE_OAUTH_TOKEN to it, and sync again",
        )
    }
}

fn folder(override_variable: &str, in_home: &str) -> Option<PathBuf> {
    variable(override_variable).map(Into::into).or_else(|| Some(env::home_dir()?.join(in_home)))
}

/// One tool's broken file does not stand in the way of another's.
fn read_json(path: &Path) -> Option<Value> {
    let read = || -> Result<Value> {
        serde_json::from_str(&input::read_text(path, MAX_FILE)?).map_err(|error| {
            anyhow!("line {} of {} is not JSON; log in to that tool again", error.line(), path.display())
        })
    };
    path.exists().then(read)?.inspect_err(|error| warn(&format!("{error:#}"))).ok()
}

fn text(value: &Value) -> Option<&str> {
    value.as_str().filter(|text| !text.is_empty())
}

/// Reads a time from RFC 3339, or from seconds or milliseconds since 1970.
fn seconds(value: &Value) -> Option<i64> {
    const LATER_THAN_ANY_SECOND: f64 = 1e11;
    match value.as_f64() {
        Some(number) => Some(if number < LATER_THAN_ANY_SECOND { number } else { number / 1000.0 } as i64),
        None => value.as_str()?.parse().ok().map(Timestamp::as_second),
    }
}

fn claimed_expiry(jwt: &str) -> Option<i64> {
    let claims = BASE64_URL_SAFE_NO_PAD.decode(jwt.split('.').nth(1)?).ok()?;
    seconds(&serde_json::from_slice::<Value>(&claims).ok()?["exp"])
}

/// Returns enough to tell two tokens apart, and nothing of a short one.
fn preview(token: &str) -> String {
    let ends = token.get(..4).zip(token.get(token.len().saturating_sub(4)..)).filter(|_| token.len() >= 24);
    ends.map_or("****".into(), |(start, end)| format!("{start}****{end}"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn every_spelling_of_a_time_is_the_same_time(time in 1_000_000_000..4_000_000_000_i64) {
            for spelling in [json!(time), json!(time * 1000), json!(crate::output::time(time))] {
                prop_assert_eq!(seconds(&spelling), Some(time));
            }
            let jwt = format!("e30.{}.", BASE64_URL_SAFE_NO_PAD.encode(json!({"exp": time}).to_string()));
            prop_assert_eq!(claimed_expiry(&jwt), Some(time));
        }

        #[test]
        fn a_preview_shows_at_most_a_third(token in "[a-zé]{0,40}") {
            prop_assert!(preview(&token).replace('*', "").len() * 3 <= token.len());
        }
    }
}
