//! What the fields of the four kinds mean, in the terms of the `policy` and `wire` crates.

mod egress;
mod injections;
pub mod resources;

use std::collections::HashSet;

use cloister_api::resources::{Agent, EnvVar, Sandbox, text::VariableName};
use cloister_wire::{Checkout, Preparation};
pub use egress::{covering_namespaces, egress_policy, guardrail_layer};
pub use injections::SecretBindingExt;

use crate::harness::HarnessExt;

/// A part of a spec that cannot be used, although the API server took it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SpecError {
    /// The object and the field, such as `Agent/coder allow[2]`.
    pub place: String,
    pub problem: cloister_policy::Invalid,
}

impl std::fmt::Display for SpecError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}: {}", self.place, self.problem)
    }
}

impl std::error::Error for SpecError {}

pub trait AgentExt {
    /// Returns the keys that the Agent lists, that its variables mention or that its harness needs, each once.
    fn required_keys(&self) -> Vec<&str>;

    /// Returns the keys that its runtime and its gate need, which resolve with no user. One may come twice.
    fn serving_keys(&self) -> Vec<&str>;

    /// Returns what the runner puts in place before the command. The error names the field and the remedy.
    fn preparation(&self) -> Result<Preparation, String>;

    /// Returns what a sandbox of this Agent runs, or nothing if it idles.
    fn command_of(&self, sandbox: &Sandbox) -> Option<Vec<String>>;
}

impl AgentExt for Agent {
    fn required_keys(&self) -> Vec<&str> {
        let mut seen = HashSet::new();
        keys_in(&self.spec.secrets, &self.spec.env)
            .chain(self.harness().map(|harness| harness.key))
            .filter(|key| seen.insert(*key))
            .collect()
    }

    fn serving_keys(&self) -> Vec<&str> {
        let mut keys = Vec::new();
        if let Some(runtime) = &self.spec.runtime {
            keys.extend(keys_in(&runtime.secrets, &runtime.env));
        }
        if let Some(ingress) = &self.spec.ingress {
            keys.extend(ingress.entries().iter().filter_map(|entry| entry.key()));
            keys.extend(ingress.channels.iter().flatten().filter_map(|channel| channel.key()));
        }
        keys
    }

    fn preparation(&self) -> Result<Preparation, String> {
        let checkout = self.git().map(|git| Checkout {
            url: git.url.to_string(),
            reference: git.reference.as_deref().map(String::from),
            depth: git.depth,
            folder: git.path.as_deref().unwrap_or_default().into(),
        });
        Ok(Preparation { home_files: self.home_files()?, checkout })
    }

    fn command_of(&self, sandbox: &Sandbox) -> Option<Vec<String>> {
        if let Some(prompt) = &sandbox.spec.prompt {
            return self.harness_command(prompt, false);
        }
        if sandbox.spec.idle == Some(true) {
            return None;
        }
        sandbox.spec.command.clone().or_else(|| self.spec.command.clone())
    }
}

/// Returns the keys that are listed, and then those that the variables mention.
fn keys_in<'a>(
    listed: &'a Option<Vec<VariableName>>,
    env: &'a Option<Vec<EnvVar>>,
) -> impl Iterator<Item = &'a str> {
    let mentioned = env.iter().flatten().flat_map(EnvVar::pieces).filter_map(|(_, key)| key);
    listed.iter().flatten().map(|key| &**key).chain(mentioned)
}
