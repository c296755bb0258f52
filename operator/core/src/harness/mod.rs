//! From a prompt to the command line of a coding agent's own program.
//!
//! ```text
//! Harness ─┬─ command ──> the arguments of one turn
//!          ├─ variables ──> the pod's environment, with the placeholder of one key
//!          └─ home_files ──> settings, the security policy, instructions and skills
//! ```

mod claude;
mod codex;
mod gemini;
mod markdown;
mod security_policy;

use std::collections::BTreeMap;

use cloister_api::resources::{
    Agent, EnvVar, Harness, HarnessName, HarnessOutput, Skill,
    text::{DnsLabel, VariableName},
};
use kube::ResourceExt;

/// A prompt is one argument, and Linux starts no program with one of 128 KiB.
pub const MAX_PROMPT_BYTES: usize = 100 << 10;
/// The instructions and all skills travel to every sandbox, so their sum is limited.
const MAX_MARKDOWN_BYTES: usize = 256 << 10;

/// All that differs between two harnesses.
struct Adapter {
    /// What starts the program, if anything but the runner itself.
    launcher: &'static [&'static str],
    program: &'static str,
    /// Each key that can serve it, with the API that takes that key. The first is the default.
    keys: &'static [(&'static str, &'static str)],
    /// Under the home folder.
    folder: &'static str,
    instructions_file: &'static str,
    /// The path of a typical request, after the base URL.
    request_path: &'static str,
    variables: fn(&Setup) -> Vec<(&'static str, String)>,
    /// A file's name and text.
    settings: fn(&Setup) -> Option<(&'static str, String)>,
    /// Before the Agent's own.
    flags: fn(is_json: bool) -> Vec<&'static str>,
    /// After the Agent's own.
    turn: fn(prompt: String, is_follow_up: bool) -> Vec<String>,
}

/// A harness, with the key and the API that its Agent has chosen.
pub struct Setup<'a> {
    harness: &'a Harness,
    adapter: &'static Adapter,
    pub key: &'static str,
    pub base_url: &'a str,
}

fn adapter_for(name: HarnessName) -> &'static Adapter {
    match name {
        HarnessName::Claude | HarnessName::Mclaude => &claude::CLAUDE,
        HarnessName::Zai => &claude::ZAI,
        HarnessName::Codex => &codex::CODEX,
        HarnessName::Gemini => &gemini::GEMINI,
    }
}

/// What an Agent's `spec.harness` makes of its commands, variables and files.
pub trait HarnessExt {
    fn harness(&self) -> Option<Setup<'_>>;

    /// Returns the command line of one turn, which with `is_follow_up` continues the sandbox's last
    /// conversation. The caller has seen the prompt pass `check_prompt`.
    fn harness_command(&self, prompt: &str, is_follow_up: bool) -> Option<Vec<String>>;

    /// Does the same for a prompt that has not been checked. The error names the remedy.
    fn turn(&self, prompt: &str, is_follow_up: bool) -> Result<Vec<String>, String>;

    /// Returns the harness's variables that the Agent does not set itself, and then the Agent's.
    fn variables(&self) -> Vec<EnvVar>;

    /// Returns texts by their path under the home folder. The error names the field and the remedy.
    fn home_files(&self) -> Result<BTreeMap<String, String>, String>;
}

impl HarnessExt for Agent {
    fn harness(&self) -> Option<Setup<'_>> {
        let harness = self.spec.harness.as_ref()?;
        let adapter = adapter_for(harness.name);
        let is_listed = |key: &str| self.spec.secrets.iter().flatten().any(|listed| **listed == *key);
        let (key, vendor) = adapter.keys.iter().find(|(key, _)| is_listed(key)).or(adapter.keys.first())?;
        let base_url = harness.base_url.as_deref().unwrap_or(vendor).trim_end_matches('/');
        Some(Setup { harness, adapter, key, base_url })
    }

    fn harness_command(&self, prompt: &str, is_follow_up: bool) -> Option<Vec<String>> {
        let Setup { harness, adapter, .. } = self.harness()?;
        let mut command = Vec::from_iter(adapter.launcher.iter().map(|&word| word.to_owned()));
        command.push(harness.program.as_deref().unwrap_or(adapter.program).into());
        command
            .extend((adapter.flags)(harness.output == Some(HarnessOutput::Json)).into_iter().map(Into::into));
        command.extend(harness.model.as_deref().map(|model| format!("--model={model}")));
        command.extend(harness.args.iter().flatten().cloned());
        // Coming second, the prompt is never read as a flag or a slash command.
        command.extend((adapter.turn)(format!("{}\n\n{prompt}", security_policy::preamble()), is_follow_up));
        Some(command)
    }

    fn turn(&self, prompt: &str, is_follow_up: bool) -> Result<Vec<String>, String> {
        check_prompt(prompt)?;
        self.harness_command(prompt, is_follow_up).ok_or_else(|| {
            format!("Agent/{} has no harness to give a prompt to. Set its spec.harness.name", self.name_any())
        })
    }

    fn variables(&self) -> Vec<EnvVar> {
        let own = self.spec.env.as_deref().unwrap_or_default();
        let of_harness = self.harness().map(|setup| (setup.adapter.variables)(&setup)).unwrap_or_default();
        let unset = of_harness.into_iter().filter(|(name, _)| own.iter().all(|set| *set.name != **name));
        let added = unset.map(|(name, value)| EnvVar { name: VariableName(name.into()), value: Some(value) });
        added.chain(own.iter().cloned()).collect()
    }

    fn home_files(&self) -> Result<BTreeMap<String, String>, String> {
        let files = self.harness().map(|setup| setup.home_files()).transpose();
        files.map(Option::unwrap_or_default).map_err(|problem| format!("Agent/{} {problem}", self.name_any()))
    }
}

/// What the API server's count of characters does not settle.
pub fn check_prompt(prompt: &str) -> Result<(), &'static str> {
    match prompt {
        _ if prompt.len() > MAX_PROMPT_BYTES => Err("the prompt is over 100 KiB; put the bulk in a file"),
        _ if prompt.contains('\0') => Err("the prompt has a NUL character; send it as plain text"),
        _ => Ok(()),
    }
}

impl Setup<'_> {
    pub fn request_url(&self) -> String {
        format!("{}{}", self.base_url, self.adapter.request_path)
    }

    /// As a variable's value, it becomes the key's placeholder.
    fn key_reference(&self) -> String {
        format!("${{secret.{}}}", self.key)
    }

    fn home_files(&self) -> Result<BTreeMap<String, String>, String> {
        let Adapter { folder, instructions_file, settings, .. } = self.adapter;
        let instructions = self.harness.instructions.as_deref().unwrap_or_default();
        let skills = self.harness.skills.as_deref().unwrap_or_default();
        let size = instructions.len() + skills.iter().map(|skill| skill.markdown.len()).sum::<usize>();
        if size > MAX_MARKDOWN_BYTES {
            return Err("harness: instructions and skills are over 256 KiB; put some in the image".into());
        }
        let body =
            markdown::parse(instructions).map_err(|cause| format!("harness.instructions: {cause}"))?.body;
        let mut files =
            vec![((*instructions_file).into(), format!("{}\n{body}", security_policy::as_markdown()))];
        files.extend(settings(self).map(|(name, text)| (name.into(), text)));
        for Skill { name: DnsLabel(name), markdown } in skills {
            let text = markdown::parse(markdown).and_then(|document| document.into_skill(name));
            let text = text.map_err(|cause| format!("harness.skills[{name}]: {cause}"))?;
            files.push((format!("skills/{name}/SKILL.md"), text));
        }
        Ok(files.into_iter().map(|(path, text)| (format!("{folder}/{path}"), text)).collect())
    }
}
