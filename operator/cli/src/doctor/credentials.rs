//! Where an Agent's credentials are, and where they may go. No finding quotes a value.

use anyhow::Result;
use cloister_api::resources::{Exposure, SecretBinding};
use cloister_core::spec::SecretBindingExt;
use cloister_policy::{HostPattern, Target};
use kube::ResourceExt;
use serde_json::Value;

use super::{Concern, Outcome::*, egress::overlooks_websockets};

/// How the tokens of Anthropic, OpenAI, GitHub, GitLab, Slack, npm, Google and AWS begin.
const TOKEN_PREFIXES: [&str; 13] = [
    "sk-",
    "ghp_",
    "gho_",
    "ghs_",
    "ghu_",
    "github_pat_",
    "glpat-",
    "xoxb-",
    "xoxp-",
    "npm_",
    "AIza",
    "AKIA",
    "ASIA",
];
const SHORTEST_TOKEN: usize = 20;
const SECRET_NAME_ENDINGS: [&str; 6] =
    ["TOKEN", "SECRET", "PASSWORD", "API_KEY", "ACCESS_KEY", "PRIVATE_KEY"];
const REMEDY: &str = "the model can read it. Move it to a SecretBinding, and replace it at its source";

pub fn written(spec: &Value) -> Vec<Concern> {
    let mut concerns = Vec::new();
    search("spec", spec, &mut concerns);
    concerns
}

fn search(place: &str, value: &Value, concerns: &mut Vec<Concern>) {
    match value {
        Value::String(text) if holds_credential(text) => {
            concerns.push((Fail, format!("{place} looks like a credential, and {REMEDY}")));
        }
        Value::Array(items) => {
            for (position, item) in items.iter().enumerate() {
                search(&format!("{place}[{position}]"), item, concerns);
            }
        }
        Value::Object(_) if is_secret_by_name(value) => {
            concerns.push((Warn, format!("{place} is named like a credential. If it is one, {REMEDY}")));
        }
        Value::Object(fields) => {
            fields.iter().for_each(|(name, field)| search(&format!("{place}.{name}"), field, concerns));
        }
        _ => {}
    }
}

/// Judges by the name alone, for a variable whose value gives nothing away.
fn is_secret_by_name(variable: &Value) -> bool {
    let (Some(name), Some(value)) = (variable["name"].as_str(), variable["value"].as_str()) else {
        return false;
    };
    let is_literal = !value.is_empty() && !value.contains("${secret.") && !holds_credential(value);
    is_literal && SECRET_NAME_ENDINGS.iter().any(|ending| name.to_ascii_uppercase().ends_with(ending))
}

fn holds_credential(text: &str) -> bool {
    let is_token = |word: &str| {
        word.len() >= SHORTEST_TOKEN
            && word.contains(|c: char| c.is_ascii_digit())
            && TOKEN_PREFIXES.iter().any(|prefix| word.starts_with(prefix))
    };
    let has_password = |after_scheme: &str| {
        let authority = after_scheme.split(['/', ' ', '\n']).next().unwrap_or_default();
        let password = authority.rsplit_once('@').and_then(|(login, _)| login.split_once(':'));
        password.is_some_and(|(_, password)| !password.is_empty() && !password.starts_with('$'))
    };
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_' && c != '-').any(is_token)
        || text.split("://").skip(1).any(has_password)
        || text.contains("PRIVATE KEY-----")
}

pub fn exposed(bindings: &[SecretBinding]) -> Vec<Concern> {
    let exposed = bindings.iter().filter(|binding| binding.spec.is_exposed_to(Exposure::Sandbox));
    let concern = |binding: &SecretBinding| {
        let (key, name) = (&*binding.spec.key, binding.name_any());
        (
            Fail,
            format!("The model can read {key}; in SecretBinding/{name}, write inject in place of exposeTo"),
        )
    };
    exposed.map(concern).collect()
}

pub fn scope(bindings: &[SecretBinding]) -> Result<Vec<Concern>> {
    let mut concerns = Vec::new();
    for binding in bindings {
        let (name, injections) = (binding.name_any(), binding.injections()?);
        if injections.iter().any(|injection| injection.allow_plaintext) {
            concerns
                .push((Warn, format!("SecretBinding/{name} is sent in the clear; remove allowPlaintext")));
        }
        if injections.iter().flat_map(|injection| injection.rules.iter()).any(overlooks_websockets) {
            let remedy = "add websocket: false to that entry of inject, or true if it needs one";
            concerns.push((
                Warn,
                format!("SecretBinding/{name} is only for reads, but a GET can open a WebSocket; {remedy}"),
            ));
        }
        for rule in injections.iter().flat_map(|injection| injection.rules.iter()) {
            if let Target::Host(hosts @ HostPattern::Below(_)) = &rule.target {
                concerns.push((Warn, format!("SecretBinding/{name} goes to all of {hosts}; name the hosts")));
            }
        }
    }
    Ok(concerns)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    #[test]
    fn references_and_ordinary_text_are_not_credentials() {
        let env = json!([
            {"name": "API_TOKEN", "value": "${secret.API_TOKEN}"},
            {"name": "DATABASE", "value": "postgres://app:${secret.PASSWORD}@db:5432/app"},
            {"name": "MAX_TOKENS", "value": "4096"},
            {"name": "NOTE", "value": "ask-for-a-review-of-issue-142 at https://example.com:8443/@acme"},
        ]);
        assert_eq!(written(&json!({"env": env})), []);
    }

    #[test]
    fn a_password_is_found_by_its_place_or_its_name() {
        let env = json!([{"name": "DB", "value": "postgres://app:pw@db/app"}, {"name": "DB_PASSWORD", "value": "pw"}]);
        let outcomes = Vec::from_iter(written(&json!({"env": env})).into_iter().map(|(outcome, _)| outcome));
        assert_eq!(outcomes, [Fail, Warn]);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_token_is_found_amid_any_text_and_never_quoted(
            around in "\\PC{0,20}", token in "(sk-ant-|ghp_|AIza)[0-9][A-Za-z0-9]{20,40}",
        ) {
            let concerns = written(&json!({"command": ["sh", format!("{around}={token} {around}")]}));
            prop_assert_eq!(concerns, [(Fail, format!("spec.command[1] looks like a credential, and {REMEDY}"))]);
        }
    }
}
