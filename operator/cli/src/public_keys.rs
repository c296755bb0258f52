//! Public keys to register. Each is checked here, so that a private key never leaves the machine.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use clap::Args;
use cloister_auth::{nostr, ssh::fingerprint};
use http::StatusCode;
use tokio::time::timeout;

use crate::{
    client::{REQUEST_TIMEOUT, https, read_body},
    input::{self, MAX_VALUE},
    output::warn,
    session::Session,
};

/// This is as many as a member can have of one kind.
const MAX_KEYS: usize = 32;
const MAX_GITHUB_NAME: usize = 39;

#[derive(Args)]
pub struct KeySources {
    /// A .pub file. It can be repeated
    #[arg(long, value_name = "FILE")]
    ssh_key: Vec<PathBuf>,
    /// A GitHub user, all of whose SSH keys are taken
    #[arg(long, value_name = "USER")]
    github: Option<String>,
    /// Where GitHub is, for GitHub Enterprise
    #[arg(long, env = "CLOISTER_GITHUB_URL", default_value = "https://github.com", value_name = "URL")]
    github_url: String,
    /// A Nostr public key, in hex or as an npub. It can be repeated
    #[arg(long, value_name = "KEY")]
    nostr_pubkey: Vec<String>,
}

impl KeySources {
    /// Returns the keys. The list is empty only if no source was named.
    pub async fn collect(self, session: &Session) -> Result<Vec<String>> {
        let mut keys = Vec::new();
        for path in &self.ssh_key {
            keys.extend(read(path)?);
        }
        for key in &self.nostr_pubkey {
            keys.push(nostr::public_key(key).context("--nostr-pubkey")?);
        }
        if let Some(user) = &self.github {
            let fetched = timeout(REQUEST_TIMEOUT, from_github(session, &self.github_url, user)).await;
            keys.extend(fetched.context("GitHub gave no answer")??);
        }
        ensure!(keys.len() <= MAX_KEYS, "these are {} keys, and a member can have {MAX_KEYS}", keys.len());
        Ok(keys)
    }
}

/// One key to a line, and at least one.
pub fn read(path: &Path) -> Result<Vec<String>> {
    parse(&input::read_text(path, MAX_VALUE)?).with_context(|| input::name(path))
}

pub fn read_one(path: &Path) -> Result<String> {
    let keys = <[String; 1]>::try_from(read(path)?);
    keys.map(|[key]| key)
        .map_err(|_| anyhow!("{} holds several keys; name a file with one", input::name(path)))
}

fn parse(text: &str) -> Result<Vec<String>> {
    ensure!(
        !text.contains("BEGIN SSH2 PUBLIC KEY"),
        "it is in the format of RFC 4716; convert it with: ssh-keygen -i -f FILE"
    );
    let mut keys = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        let line = Vec::from_iter(line.trim_start_matches('\u{feff}').split_whitespace()).join(" ");
        if !line.is_empty() && !line.starts_with('#') {
            fingerprint(&line).with_context(|| format!("line {number}"))?;
            keys.push(line);
        }
    }
    ensure!(!keys.is_empty(), "it holds no key");
    Ok(keys)
}

async fn from_github(session: &Session, base: &str, user: &str) -> Result<Vec<String>> {
    let is_name = user.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    ensure!(
        is_name && (1..=MAX_GITHUB_NAME).contains(&user.len()),
        "a GitHub user's name is up to {MAX_GITHUB_NAME} letters, digits, dashes and underscores"
    );
    let url = format!("{}/{user}.keys", https::address(&https::parse_url(base, "--github-url")?));
    let roots = session.connection.ca_file.as_deref().map(https::read_roots).transpose()?;
    let client = https::client(roots.as_deref())?;
    let response = https::send(&client, client.get(&url).build()?).await?;
    ensure!(response.status() != StatusCode::NOT_FOUND, "GitHub has no user {user}: {url} was not found");
    ensure!(
        response.status() == StatusCode::OK,
        "{url} answered {}; give the key with --ssh-key",
        response.status()
    );

    let mut keys = Vec::new();
    let text = input::decode(&read_body(response, MAX_VALUE).await?)?;
    for (number, line) in
        (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty()).take(4 * MAX_KEYS)
    {
        match fingerprint(line) {
            Ok(_) => keys.push(format!("{} github:{user}", line.trim())),
            Err(cause) => warn(&format!("line {number} of {url} is passed over: {cause}")),
        }
    }
    ensure!(!keys.is_empty(), "{user} has no usable SSH key on GitHub; give one with --ssh-key");
    Ok(keys)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const KEY: &str = "AAAAC3NzaC1lZDI1NTE5AAAAIOMqqnkVzrm0SdG6UOoqKLsabgH5C9okWi0dh2l9GKJl";

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn spacing_and_comments_change_no_key(before in "(# note\n|\n| |\u{feff})", gap in "[ \t\u{a0}]{1,3}") {
            let keys = parse(&format!("{before}ssh-ed25519{gap}{KEY}{gap}laptop{gap}\n")).unwrap();
            prop_assert_eq!(keys, [format!("ssh-ed25519 {KEY} laptop")]);
        }

        #[test]
        fn anything_else_is_refused_unquoted(text in "(-----BEGIN OPENSSH PRIVATE KEY-----\n|ssh-rsa )?sesame\\PC{0,20}") {
            let cause = format!("{:#}", parse(&text).unwrap_err());
            prop_assert!(cause.starts_with("line 1") && !cause.contains("sesame"));
        }
    }
}
