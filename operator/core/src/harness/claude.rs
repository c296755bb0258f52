//! Claude Code, for Anthropic's API or Z.ai's.

use super::{Adapter, Setup};

pub const CLAUDE: Adapter = Adapter {
    launcher: &[],
    program: "claude",
    keys: &[("ANTHROPIC_API_KEY", ANTHROPIC), ("CLAUDE_CODE_OAUTH_TOKEN", ANTHROPIC)],
    folder: ".claude",
    instructions_file: "CLAUDE.md",
    request_path: "/v1/messages",
    variables: |setup| variables(setup, setup.key),
    settings: |_| None,
    flags,
    turn,
};

pub const ZAI: Adapter = Adapter {
    keys: &[("Z_AI_API_KEY", "https://api.z.ai/api/anthropic")],
    variables: |setup| variables(setup, "ANTHROPIC_AUTH_TOKEN"),
    ..CLAUDE
};

const ANTHROPIC: &str = "https://api.anthropic.com";

fn variables(setup: &Setup, key_variable: &'static str) -> Vec<(&'static str, String)> {
    vec![
        (key_variable, setup.key_reference()),
        ("ANTHROPIC_BASE_URL", setup.base_url.into()),
        // Updates and telemetry, which the broker would only refuse.
        ("CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC", "1".into()),
        // Or `@/etc/passwd` in a prompt would attach that file.
        ("CLAUDE_CODE_DISABLE_FILE_MENTIONS", "1".into()),
    ]
}

/// File tools work unasked in the working folder, and outside it there is nobody to ask. Bypassing
/// permissions would lift that restriction.
fn flags(is_json: bool) -> Vec<&'static str> {
    let mut flags =
        vec!["--print", "--permission-mode=acceptEdits", "--allowedTools=Bash,Skill,WebFetch,WebSearch"];
    if is_json {
        flags.extend(["--output-format=stream-json", "--verbose"]);
    }
    flags
}

fn turn(prompt: String, is_follow_up: bool) -> Vec<String> {
    is_follow_up.then(|| "--continue".into()).into_iter().chain(["--".into(), prompt]).collect()
}
