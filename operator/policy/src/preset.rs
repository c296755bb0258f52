//! The hosts of common services, and how each takes a credential.

use serde::{Deserialize, Serialize};

use crate::{HTTPS_PORT, Invalid, Rule, Target, WEB_PORTS, WebSockets};

/// This is from GitHub's page of its SSH key fingerprints.
pub const GITHUB_KNOWN_HOST: &str =
    "github.com ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIOMqqnkVzrm0SdG6UOoqKLsabgH5C9okWi0dh2l9GKJl";

/// How a credential is written into a request.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum HeaderForm {
    Bearer,
    Basic { username: String },
    Named { name: String, prefix: String },
}

impl HeaderForm {
    pub fn header_name(&self) -> &str {
        match self {
            Self::Bearer | Self::Basic { .. } => "authorization",
            Self::Named { name, .. } => name,
        }
    }
}

/// The egress rules of a preset. Registries are read-only: publishing is a way to carry data out.
pub fn preset_rules(preset: &str) -> Result<Vec<Rule>, Invalid> {
    let read_only = |hosts: &[&str]| -> Result<Vec<Rule>, Invalid> {
        let methods = vec!["GET".to_owned(), "HEAD".to_owned()];
        let websockets = WebSockets::RefusedByPreset;
        Ok(https(hosts)?
            .into_iter()
            .map(|rule| Rule { methods: methods.clone(), websockets, ..rule })
            .collect())
    };
    Ok(match preset {
        "github" => [
            https(&["github.com", "api.github.com", "uploads.github.com"])?,
            read_only(&["codeload.github.com", "*.githubusercontent.com"])?,
        ]
        .concat(),
        "npm" => {
            let (methods, paths) = (vec!["POST".to_owned()], vec!["/-/npm/v1/security/**".parse()?]);
            let audit = Rule { methods, paths, ..https_rule("registry.npmjs.org")? };
            [read_only(&["registry.npmjs.org"])?, vec![audit]].concat()
        }
        "pypi" => read_only(&["pypi.org", "files.pythonhosted.org"])?,
        "crates" => read_only(&["crates.io", "index.crates.io", "static.crates.io"])?,
        "go" => {
            // The proxy redirects to its bucket for large modules.
            let paths = vec!["/proxy-golang-org-prod/**".parse()?];
            let bucket = read_only(&["storage.googleapis.com"])?
                .into_iter()
                .map(|rule| Rule { paths: paths.clone(), ..rule });
            read_only(&["proxy.golang.org", "sum.golang.org"])?.into_iter().chain(bucket).collect()
        }
        "debian" => {
            let rules = read_only(&["deb.debian.org", "security.debian.org"])?;
            rules.into_iter().map(|rule| Rule { ports: WEB_PORTS.to_vec(), ..rule }).collect()
        }
        "anthropic" => https(&["api.anthropic.com"])?,
        "openai" => https(&["api.openai.com"])?,
        "gemini" => https(&["generativelanguage.googleapis.com"])?,
        _ => {
            return Err(Invalid::new(
                preset,
                "kubectl explain agent.spec.egress.allow.preset lists the presets",
            ));
        }
    })
}

/// Returns where a preset's credential goes, and in what form. A request gets only the first form that covers
/// it.
pub fn preset_injections(preset: &str) -> Result<Vec<(Vec<Rule>, HeaderForm)>, Invalid> {
    let named = |name: &str| HeaderForm::Named { name: name.into(), prefix: String::new() };
    Ok(match preset {
        "github" => vec![
            (
                https(&["api.github.com", "uploads.github.com", "raw.githubusercontent.com"])?,
                HeaderForm::Bearer,
            ),
            (https(&["github.com"])?, HeaderForm::Basic { username: "x-access-token".into() }),
        ],
        "npm" => vec![(https(&["registry.npmjs.org"])?, HeaderForm::Bearer)],
        "anthropic" => vec![(https(&["api.anthropic.com"])?, named("x-api-key"))],
        "claude" => vec![(https(&["api.anthropic.com"])?, HeaderForm::Bearer)],
        "openai" => vec![(https(&["api.openai.com"])?, HeaderForm::Bearer)],
        "codex" => {
            // The same token opens the user's conversations, under other paths.
            let paths = vec!["/backend-api/codex/**".parse()?];
            vec![(vec![Rule { paths, ..https_rule("chatgpt.com")? }], HeaderForm::Bearer)]
        }
        "gemini" => {
            let api = https_rule("generativelanguage.googleapis.com")?;
            let openai_style = Rule { paths: vec!["/*/openai/**".parse()?], ..api.clone() };
            vec![(vec![openai_style], HeaderForm::Bearer), (vec![api], named("x-goog-api-key"))]
        }
        _ => return Err(Invalid::new(preset, "kubectl explain secretbinding.spec.preset lists the presets")),
    })
}

fn https(hosts: &[&str]) -> Result<Vec<Rule>, Invalid> {
    hosts.iter().copied().map(https_rule).collect()
}

fn https_rule(host: &str) -> Result<Rule, Invalid> {
    Ok(Rule::new(Target::Host(host.parse()?), vec![HTTPS_PORT]))
}
