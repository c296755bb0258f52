//! Codex.

use serde_json::json;

use super::{Adapter, Setup};
use cloister_wire::layout::{RUNNER, WORKSPACE};

/// Beside the workspace, it may write to its own state and to the usual caches.
const LAUNCHER: &[&str] = &[RUNNER, "restrict", ".codex", ".cache", ".npm", "--"];

pub const CODEX: Adapter = Adapter {
    launcher: LAUNCHER,
    program: "codex",
    keys: &[
        ("OPENAI_API_KEY", "https://api.openai.com/v1"),
        ("CODEX_AUTH_JSON_B64", "https://chatgpt.com/backend-api/codex"),
    ],
    folder: ".codex",
    instructions_file: "AGENTS.md",
    request_path: "/responses",
    variables: |setup| vec![(setup.key, setup.key_reference())],
    settings: |setup| Some(("config.toml", settings(setup))),
    flags,
    turn,
};

/// A provider of our own takes its key from a variable, so there is no login. JSON's strings are TOML's too.
fn settings(setup: &Setup) -> String {
    let (url, key) = (json!(setup.base_url), json!(setup.key));
    format!(
        r#"model_provider = "cloister"
check_for_update_on_startup = false

[model_providers.cloister]
name = "Cloister"
base_url = {url}
env_key = {key}
wire_api = "responses"

[analytics]
enabled = false
"#
    )
}

/// Its own `workspace-write` needs user namespaces, which a sandbox may not make, so every command would
/// fail. `LAUNCHER` draws that line instead.
fn flags(is_json: bool) -> Vec<&'static str> {
    let mut flags = vec!["exec", "--sandbox=danger-full-access", "--cd", WORKSPACE, "--skip-git-repo-check"];
    flags.extend(is_json.then_some("--json"));
    flags
}

fn turn(prompt: String, is_follow_up: bool) -> Vec<String> {
    let before: &[&str] = if is_follow_up { &["resume", "--last", "--"] } else { &["--"] };
    before.iter().map(|&word| word.into()).chain([prompt]).collect()
}
