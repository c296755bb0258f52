//! The starter's text. A value from the command line is checked, and written as a JSON string.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use cloister_api::resources::{Agent, HarnessName};
use cloister_core::harness::HarnessExt;
use serde_json::json;
use url::{Host, Url};

use super::Init;
use crate::client::https::{address, parse_url};

const NO_WEBSOCKET: &str = "        websocket: false\n";
/// With a suffix, it is still a label.
const MAX_NAME: usize = 40;
const MAX_URL_PATH: usize = 200;

pub struct Starter<'a> {
    init: &'a Init,
    image: String,
    key: &'static str,
    api: Url,
    repository: Option<Url>,
}

/// A harness's package, the paths of its API after the base URL, and how that takes the key.
fn traits(harness: HarnessName) -> (&'static str, &'static [&'static str], &'static str) {
    const CLAUDE: &str = "@anthropic-ai/claude-code@2.1.353";
    const MESSAGES: &[&str] = &["/v1/messages", "/v1/messages/count_tokens"];
    match harness {
        HarnessName::Claude | HarnessName::Mclaude => (CLAUDE, MESSAGES, "header: {name: x-api-key}"),
        HarnessName::Zai => (CLAUDE, MESSAGES, "bearer: {}"),
        HarnessName::Codex => {
            ("@openai/codex@0.177.3", &["/responses", "/responses/compact", "/models"], "bearer: {}")
        }
        HarnessName::Gemini => {
            ("@google/gemini-cli@0.72.0", &["/v1beta/models/*"], "header: {name: x-goog-api-key}")
        }
    }
}

fn named_url(text: &str, flag: &str) -> Result<Url> {
    let url = parse_url(text, flag)?;
    let is_plain =
        |host: &str| host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
    ensure!(
        matches!(url.host(), Some(Host::Domain(host)) if is_plain(host)),
        "{flag} must name its host, with no address or wildcard"
    );
    let path = url.path();
    ensure!(
        !path.contains('*') && path.len() <= MAX_URL_PATH,
        "{flag} must have a path of up to {MAX_URL_PATH} characters, with no *"
    );
    Ok(url)
}

/// The lines that follow a rule's host: its port if that is unusual, and paths under the URL's own.
fn narrowing(url: &Url, paths: &[&str], indentation: &str) -> String {
    let paths =
        Vec::from_iter(paths.iter().map(|path| format!("{}{path}", url.path().trim_end_matches('/'))));
    let ports = url.port().map(|port| format!("{indentation}ports: [{port}]\n")).unwrap_or_default();
    format!("{ports}{indentation}paths: {}\n", json!(paths))
}

impl<'a> Starter<'a> {
    pub fn new(init: &'a Init) -> Result<Self> {
        let name = &init.name;
        let is_label = name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
            && name.starts_with(char::is_alphabetic)
            && !name.ends_with('-');
        ensure!(
            is_label && name.len() <= MAX_NAME,
            "--name is up to {MAX_NAME} lower-case letters, digits and inner dashes, and starts with a letter"
        );
        let image = init.image.clone().unwrap_or_else(|| format!("registry.example.com/{name}:1"));
        let is_word = image.bytes().all(|byte| byte.is_ascii_graphic());
        ensure!(
            is_word && (1..=512).contains(&image.len()),
            "--image is up to 512 characters with no space, such as example.com/coder:1"
        );

        let spec = json!({"image": image, "harness": {"name": init.harness}});
        let agent = Agent::new(name, serde_json::from_value(spec)?);
        let setup = agent.harness().context("the harness is unknown")?;
        let api = named_url(init.base_url.as_deref().unwrap_or(setup.base_url), "--base-url")?;
        let repository = init.git.as_deref().map(|url| named_url(url, "--git")).transpose()?;
        Ok(Self { init, image, key: setup.key, api, repository })
    }

    pub fn files(&self) -> Vec<(&'static str, String)> {
        let mut files =
            vec![("agent.yaml", self.bindings() + &self.agent()), ("sandbox.yaml", self.sandbox())];
        files.extend(self.init.image.is_none().then(|| ("Dockerfile", self.dockerfile())));
        files
    }

    pub fn next_steps(&self, folder: &Path) -> Vec<String> {
        let (Init { name, image, private, .. }, folder) = (self.init, folder.display());
        let secret = |suffix, what| {
            format!("kubectl create secret generic {name}-{suffix} --from-file=key=FILE_WITH_{what}")
        };
        let build =
            format!("Build and push {folder}/Dockerfile, and write the image's name in {folder}/agent.yaml");
        let steps = [
            image.is_none().then_some(build),
            Some(secret("model", self.key)),
            private.then(|| secret("git", "GIT_TOKEN")),
            Some(format!("kubectl apply -f {folder}/agent.yaml -f {folder}/sandbox.yaml")),
            Some(format!("cloister doctor {name}")),
        ];
        steps.into_iter().flatten().collect()
    }

    fn bindings(&self) -> String {
        let binding = |suffix: &str, key: &str, url: &Url, paths: &[&str], form: &str| {
            let (name, host) = (format!("{}-{suffix}", self.init.name), json!(url.host_str()));
            let narrowing = narrowing(url, paths, "      ");
            format!(
                "apiVersion: cloister.dev/v1alpha1
kind: SecretBinding
metadata: {{name: {name}}}
spec:
  key: {key}
  source:
    secretKeyRef: {{name: {name}, key: key}}
  inject: # The sandbox holds a placeholder. The broker adds the value to these requests alone.
    - hosts: [{host}]
{narrowing}      {form}
---
"
            )
        };
        let (_, paths, form) = traits(self.init.harness);
        let private = self.repository.iter().filter(|_| self.init.private);
        let of_git = private
            .map(|url| binding("git", "GIT_TOKEN", url, &["/**"], "basic: {username: x-access-token}"));
        binding("model", self.key, &self.api, paths, form) + &String::from_iter(of_git)
    }

    fn agent(&self) -> String {
        let rule = |url: &Url, paths| {
            format!("      - host: {}\n{}", json!(url.host_str()), narrowing(url, paths, "        "))
        };
        let (name, image, harness) = (json!(self.init.name), json!(self.image), json!(self.init.harness));
        let mut rules = rule(&self.api, traits(self.init.harness).1);
        // Codex may stream its responses over a WebSocket.
        if self.init.harness != HarnessName::Codex {
            rules += NO_WEBSOCKET;
        }
        let mut further = String::new();
        if self.init.base_url.is_some() {
            further += &format!("    baseUrl: {}\n", json!(address(&self.api)));
        }
        if let Some(url) = &self.repository {
            further += &format!("  workspace:\n    git: {{url: {}}}\n", json!(address(url)));
            rules += "      # To let it push, add the repository's path with /git-receive-pack.\n";
            rules += &rule(url, &["/info/refs", "/git-upload-pack"]);
            rules += NO_WEBSOCKET;
        }
        if self.init.private {
            further += "  secrets: [GIT_TOKEN]\n";
        }
        format!(
            "apiVersion: cloister.dev/v1alpha1
kind: Agent
metadata: {{name: {name}}}
spec:
  image: {image}
  harness:
    name: {harness}
{further}  egress: # Anything else gets a 403 with the rule that would allow it.
    allow:
{rules}  resources:
    requests: {{cpu: 100m, memory: 256Mi, ephemeral-storage: 256Mi}}
    limits: {{memory: 2Gi, ephemeral-storage: 10Gi}}
"
        )
    }

    fn sandbox(&self) -> String {
        format!(
            "apiVersion: cloister.dev/v1alpha1
kind: Sandbox
metadata: {{name: {}-first}}
spec:
  agentRef: {{name: {}}}
  prompt: Say what is in the workspace.
  ttl: 1h
",
            self.init.name,
            json!(self.init.name)
        )
    }

    fn dockerfile(&self) -> String {
        let (package, ..) = traits(self.init.harness);
        format!(
            "# Add the tools that the agent needs, and no credential.\nFROM node:24\nRUN npm install --global {package}\n"
        )
    }
}
