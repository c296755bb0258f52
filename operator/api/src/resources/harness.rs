//! The coding agent's own program, to which a Sandbox's prompt is given.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::text::{DnsLabel, HttpsUrl, Markdown, Word};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Harness {
    /// `claude` (or `mclaude`) and `zai` run Claude Code, `codex` Codex, and `gemini` the Gemini CLI. The
    /// program must be in the image. Its key becomes required, and `egress` must allow its API.
    pub name: HarnessName,
    /// A wrapper or another path, which takes the same arguments. Default: claude, codex or gemini.
    pub program: Option<Word>,
    /// Default: the program's own choice.
    pub model: Option<Word>,
    /// A gateway in place of the vendor's API. For codex it includes the /v1.
    pub base_url: Option<HttpsUrl>,
    /// `Text` (the default) prints the answer, `Json` the program's own events, one a line.
    pub output: Option<HarnessOutput>,
    /// Further flags for the program, after Cloister's.
    #[schemars(length(max = 64), inner(length(max = 4096)))]
    pub args: Option<Vec<String>>,
    /// Markdown that follows the security policy in CLAUDE.md, AGENTS.md or GEMINI.md.
    pub instructions: Option<Markdown>,
    #[schemars(length(max = 32), extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub skills: Option<Vec<Skill>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum HarnessName {
    Claude,
    Mclaude,
    Zai,
    Codex,
    Gemini,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum HarnessOutput {
    Text,
    Json,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Skill {
    pub name: DnsLabel,
    /// Its SKILL.md: YAML front matter with a `description`, then the steps.
    pub markdown: Markdown,
}
