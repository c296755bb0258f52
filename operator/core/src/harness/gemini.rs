//! The Gemini CLI.

use serde_json::json;

use super::{Adapter, Setup};

const GOOGLE: &str = "https://generativelanguage.googleapis.com";

pub const GEMINI: Adapter = Adapter {
    launcher: &[],
    program: "gemini",
    keys: &[("GEMINI_API_KEY", GOOGLE), ("GOOGLE_API_KEY", GOOGLE)],
    folder: ".gemini",
    instructions_file: "GEMINI.md",
    request_path: "/v1beta/models/gemini:streamGenerateContent",
    variables,
    settings: |_| Some(("settings.json", settings())),
    flags,
    turn,
};

fn variables(setup: &Setup) -> Vec<(&'static str, String)> {
    vec![("GEMINI_API_KEY", setup.key_reference()), ("GOOGLE_GEMINI_BASE_URL", setup.base_url.into())]
}

fn settings() -> String {
    let settings = json!({
        // With a base URL set, it would not choose the key by itself.
        "security": {"auth": {"selectedType": "gemini-api-key"}},
        "privacy": {"usageStatisticsEnabled": false},
        "general": {"enableAutoUpdate": false, "enableAutoUpdateNotification": false},
    });
    format!("{settings:#}\n")
}

/// Its file tools keep to the working folder in every mode. `--sandbox` would start a container.
fn flags(is_json: bool) -> Vec<&'static str> {
    let mut flags = vec!["--approval-mode=yolo", "--skip-trust"];
    flags.extend(is_json.then_some("--output-format=stream-json"));
    flags
}

fn turn(prompt: String, is_follow_up: bool) -> Vec<String> {
    is_follow_up.then(|| "--resume=latest".into()).into_iter().chain([format!("--prompt={prompt}")]).collect()
}
