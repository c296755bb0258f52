//! `cloister secrets set`.

use std::{
    io::{self, IsTerminal},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use clap::Args;
use cloister_api::http::secrets::{SecretScope, SetSecret};
use cloister_wire::Secret;
use serde_json::{Value, json};

use super::scope::{ScopeFlags, describe};
use crate::{
    input::{self, MAX_VALUE},
    output::Report,
    session::Session,
};

#[derive(Args)]
pub struct Set {
    /// The name by which Agents ask for it
    key: String,
    /// Other users can see an argument, so prefer to leave it out: it is then read from standard input
    value: Option<String>,
    /// Read the value from a file
    #[arg(short, long, conflicts_with = "value")]
    file: Option<PathBuf>,
    #[command(flatten)]
    destinations: Destinations,
    #[command(flatten)]
    scope: ScopeFlags,
}

/// What is not given stays as it was.
#[derive(Args, Default)]
#[command(about = None, long_about = None)]
pub struct Destinations {
    /// What the value is [default: env_var]
    #[arg(long = "type", value_name = "TYPE", value_parser = ["env_var", "file", "github_token", "ssh_key"])]
    kind: Option<String>,
    /// The hosts and header of a well-known service, such as github, npm, anthropic, openai or gemini
    #[arg(long)]
    preset: Option<String>,
    /// A host whose requests get it, by default as a bearer token. It can be repeated
    #[arg(long, value_delimiter = ',')]
    host: Vec<String>,
    /// The hosts' port. It can be repeated [default: 443]
    #[arg(long, value_delimiter = ',', requires = "host")]
    port: Vec<u16>,
    /// Send it in this header, such as x-api-key
    #[arg(long, value_name = "NAME", requires = "host")]
    header: Option<String>,
    /// What goes before it in that header
    #[arg(long, requires = "header", conflicts_with = "basic")]
    prefix: Option<String>,
    /// Send it as the password of this user, in Basic authentication
    #[arg(long, value_name = "USER", requires = "host", conflicts_with = "header")]
    basic: Option<String>,
    /// Who may have the plain value. With Sandbox, the agent can read it
    #[arg(long, value_name = "WHOM", value_delimiter = ',', ignore_case = true, value_parser = EXPOSURES)]
    expose_to: Option<Vec<String>>,
    /// A host that an SSH key may log in to: what `ssh-keyscan HOST` prints. It can be repeated
    #[arg(long, value_name = "LINES")]
    known_host: Option<Vec<String>>,
}

const NOBODY: &str = "Nobody";
const EXPOSURES: [&str; 5] = ["Gate", "Runtime", "Sandbox", "SignIn", NOBODY];

impl Destinations {
    pub fn request(&self, scope: SecretScope, key: String, value: Secret) -> SetSecret {
        let expose_to = self.expose_to.as_ref().map(|given| {
            let is_given =
                |name: &&str| *name != NOBODY && given.iter().any(|word| word.eq_ignore_ascii_case(name));
            EXPOSURES.into_iter().filter(is_given).map(String::from).collect()
        });
        let inject = (!self.host.is_empty()).then(|| vec![self.inject_entry()]);
        SetSecret {
            scope,
            key,
            value,
            kind: self.kind.clone(),
            preset: self.preset.clone(),
            inject,
            expose_to,
            known_hosts: self.known_host.as_ref().map(|given| {
                given
                    .iter()
                    .flat_map(|text| text.lines())
                    .filter(|line| !line.starts_with('#') && !line.trim().is_empty())
                    .map(String::from)
                    .collect()
            }),
        }
    }

    fn inject_entry(&self) -> Value {
        let mut entry = match (&self.header, &self.basic) {
            (Some(name), _) => json!({"header": {"name": name}}),
            (_, Some(username)) => json!({"basic": {"username": username}}),
            _ => json!({"bearer": {}}),
        };
        entry["hosts"] = json!(self.host);
        if let Some(prefix) = &self.prefix {
            entry["header"]["prefix"] = json!(prefix);
        }
        if !self.port.is_empty() {
            entry["ports"] = json!(self.port);
        }
        entry
    }
}

impl Set {
    pub async fn run(self, session: &Session) -> Result<Report> {
        let Self { key, value, file, destinations, scope } = self;
        input::check_key(&key).context("give the key and the value as two arguments")?;
        let value = match value.filter(|value| value != "-") {
            Some(value) => value,
            None if file.is_none() && io::stdin().is_terminal() => {
                rpassword::prompt_password(format!("Value of {key}: ")).context("cannot read the value")?
            }
            None => read_value(file.as_deref().unwrap_or(Path::new("-")), destinations.kind.as_deref())?,
        };
        input::check_value(&value)?;
        let scope = scope.resolve(session).await?;
        let sentence = format!("Set {key} in {}.", describe(&scope));
        Report::done(session.call(destinations.request(scope, key, value.into())).await?, sentence)
    }
}

fn read_value(path: &Path, kind: Option<&str>) -> Result<String> {
    // The limit is on the value, which in UTF-16 takes twice the room.
    let bytes = input::read_bytes(path, 4 * MAX_VALUE)?;
    value_of(bytes, kind).with_context(|| format!("cannot read {}", input::name(path)))
}

fn value_of(bytes: Vec<u8>, kind: Option<&str>) -> Result<String> {
    if kind == Some("file") {
        return String::from_utf8(bytes)
            .ok()
            .context("a file is kept byte for byte, and must be UTF-8; encode it in base64");
    }
    let text = input::decode(&bytes)?;
    Ok(match text.trim_end_matches(['\r', '\n']) {
        _ if kind == Some("ssh_key") => text.replace("\r\n", "\n"),
        // The end of an only line is `echo`'s or an editor's. A PEM file needs its last one.
        line if !line.contains('\n') => line.into(),
        _ => text,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_single_line_loses_its_ending() {
        let read = |text: &str, kind| value_of(text.into(), kind).unwrap();
        assert_eq!(read("\u{feff} token \r\n", None), " token ");
        assert_eq!(read("one\r\ntwo\r\n", None), "one\r\ntwo\r\n");
        assert_eq!(read("one\r\ntwo\r\n", Some("ssh_key")), "one\ntwo\n");
        assert_eq!(read("\u{feff}token\r\n", Some("file")), "\u{feff}token\r\n");
    }
}
