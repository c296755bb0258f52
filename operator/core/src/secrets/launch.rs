//! What stands for each secret in a command's variables and files.
//!
//! The pod's spec gets placeholders and paths. Plain values go by the broker to the runner, which puts
//! them in the command's environment alone.

use std::collections::BTreeMap;

use base64::prelude::*;
use cloister_api::resources::{Agent, Exposure};
use cloister_wire::{LaunchSpec, layout, placeholder};
use secrecy::ExposeSecret;

use super::{Plain, Resolved};
use crate::{harness::HarnessExt, reason::Reason, status::Problem};

pub const JAVA_OPTIONS: &str = "JAVA_TOOL_OPTIONS";
/// Linux starts no program with a variable much longer.
const MAX_VARIABLE: usize = 120 << 10;
const MAX_TOTAL: usize = 1 << 20;

/// Java takes the last of two settings, so the Agent's own come second.
pub fn with_java_trust(own: &str) -> String {
    let trust = format!(
        "-Djavax.net.ssl.trustStore={} -Djavax.net.ssl.trustStorePassword={}",
        layout::JAVA_TRUST_STORE,
        layout::JAVA_TRUST_STORE_PASSWORD
    );
    format!("{trust} {own}").trim_end().into()
}

/// Returns what a variable holds in place of the value: the path of its file, or its placeholder.
fn public_value(secret: &Resolved) -> String {
    match secret.binding.spec.file {
        Some(_) => format!("{}/{}", layout::SECRETS_DIRECTORY, secret.key),
        None => placeholder(&secret.key),
    }
}

/// Returns the Agent's variables with no plain value in them, and those that its kinds of credential need.
pub fn public_variables(agent: &Agent, secrets: &[Resolved]) -> BTreeMap<String, String> {
    let for_key = |key: &str| {
        secrets.iter().find(|secret| secret.key == key).map_or_else(|| placeholder(key), public_value)
    };
    let mut variables = BTreeMap::new();
    if let Some(aws) = secrets.iter().find(|secret| secret.binding.spec.source.aws.is_some()) {
        // An SDK signs nothing without both.
        variables.extend(
            ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"].map(|name| (name.into(), public_value(aws))),
        );
    }
    if secrets.iter().any(|secret| secret.binding.spec.ssh.is_some()) {
        variables.insert("SSH_AUTH_SOCK".into(), layout::SSH_AGENT_SOCKET.into());
    }
    variables.extend(agent.spec.secrets.iter().flatten().map(|key| (key.to_string(), for_key(key))));
    for variable in agent.variables() {
        let pieces =
            variable.pieces().map(|(text, key)| format!("{text}{}", key.map(for_key).unwrap_or_default()));
        variables.insert(variable.name.to_string(), pieces.collect());
    }
    variables
}

/// Returns the variables that hold a plain value for `whom`, and the files.
pub fn launch_spec(agent: &Agent, secrets: &[Resolved], whom: Exposure) -> Result<LaunchSpec, Problem> {
    let mut launch = LaunchSpec::default();
    let mut total = 0;
    let mut count = |what: &str, size: usize, most: usize| {
        total += size;
        let message = || {
            format!(
                "With {what}, the exposed values are too large: a variable holds 120 KiB, and all variables and \
                 files 1 MiB. Expose less, or set spec.file in the binding of a large one"
            )
        };
        if size > most || total > MAX_TOTAL {
            Err(Problem::stalled(Reason::ExposedTooLarge, message()))
        } else {
            Ok(())
        }
    };

    // Each key has its text here, and whether that is the plain value.
    let mut texts: BTreeMap<&str, (String, bool)> = BTreeMap::new();
    for secret in secrets {
        let key = secret.key.as_str();
        let placeholder = placeholder(key);
        let (text, file) = match secret.exposed_to(whom) {
            Some(Plain::Text(text)) => (Some(text.expose()), Some(text.expose().as_bytes())),
            Some(Plain::File(bytes)) => (None, Some(bytes.expose_secret())),
            None => (None, secret.binding.spec.file.as_ref().map(|_| placeholder.as_bytes())),
        };
        texts.insert(key, text.map_or_else(|| (public_value(secret), false), |text| (text.into(), true)));
        if let Some(bytes) = file {
            count(key, bytes.len(), MAX_TOTAL)?;
            launch.files.insert(key.into(), BASE64_STANDARD.encode(bytes).into());
        }
        if let Some(ssh) = &secret.binding.spec.ssh {
            launch
                .known_hosts
                .get_or_insert_default()
                .extend(ssh.known_hosts.iter().map(|line| line.to_string()));
        }
    }

    let listed = agent.spec.secrets.iter().flatten().map(|key| (&**key, vec![("", Some(&**key))]));
    let variables = agent.variables();
    let written = variables.iter().map(|variable| (&*variable.name, variable.pieces().collect()));
    for (name, pieces) in BTreeMap::from_iter(listed.chain(written)) {
        let value_of = |key: Option<&str>| key.and_then(|key| texts.get(key));
        if pieces.iter().any(|(_, key)| value_of(*key).is_some_and(|(_, is_plain)| *is_plain)) {
            let parts =
                pieces.iter().flat_map(|(text, key)| [*text, value_of(*key).map_or("", |(value, _)| value)]);
            count(name, parts.clone().map(str::len).sum(), MAX_VARIABLE)?;
            let value = String::from_iter(parts);
            let value = if name == JAVA_OPTIONS { with_java_trust(&value) } else { value };
            launch.variables.insert(name.into(), value.into());
        }
    }
    Ok(launch)
}
