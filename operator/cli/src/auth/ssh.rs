//! The user's SSH keys. OpenSSH does the signing, so passphrases, agents and security keys all work.

use std::{
    env, fmt, fs,
    io::{self, IsTerminal},
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use anyhow::{Context, Result, ensure};
use cloister_auth::ssh::{NAMESPACES, fingerprint};

use crate::{
    input::{self, MAX_VALUE},
    public_keys,
};

/// Each costs a request, and perhaps a prompt.
const MAX_KEYS_TRIED: usize = 16;

pub enum SigningKey {
    /// A key in the agent, as a line of a .pub file.
    InAgent(String),
    InFile(PathBuf),
}

/// The key that was named; or else the agent's, and then the others of ~/.ssh.
pub fn signing_keys(named: Option<&Path>) -> Result<Vec<SigningKey>> {
    let in_agent = agent_keys();
    let is_in_agent = |line: &str| in_agent.iter().any(|held| fingerprint(held) == fingerprint(line));
    if let Some(path) = named {
        if is_private_key(path)? {
            return Ok(vec![SigningKey::InFile(path.into())]);
        }
        let mut keys = Vec::new();
        for line in public_keys::read(path)? {
            keys.extend(is_in_agent(&line).then_some(SigningKey::InAgent(line)));
        }
        let private = path.with_extension("");
        if keys.is_empty() && private != path && private.is_file() {
            keys.push(SigningKey::InFile(private));
        }
        ensure!(
            !keys.is_empty(),
            "ssh-agent does not hold the key of {}; run ssh-add, or name the private key",
            path.display()
        );
        return Ok(keys);
    }
    let is_held = |path: &PathBuf| public_half(path).is_ok_and(|line| is_in_agent(&line));
    let files = default_files().into_iter().filter(|path| !is_held(path)).map(SigningKey::InFile);
    let keys =
        Vec::from_iter(in_agent.iter().cloned().map(SigningKey::InAgent).chain(files).take(MAX_KEYS_TRIED));
    ensure!(
        !keys.is_empty(),
        "no key is in ssh-agent or ~/.ssh; name one with --ssh-key, or make one with: ssh-keygen -t ed25519"
    );
    Ok(keys)
}

/// The public half of the key that was named, or of the first that a login would try.
pub fn own_public_key(named: Option<&Path>) -> Result<String> {
    match named {
        Some(path) if is_private_key(path)? => public_half(path),
        Some(path) => public_keys::read_one(path),
        None => {
            let halves = signing_keys(None)?.into_iter().filter_map(|key| match key {
                SigningKey::InAgent(line) => Some(line),
                SigningKey::InFile(path) => public_half(&path).ok(),
            });
            halves
                .into_iter()
                .next()
                .context("no key of ~/.ssh has a usable .pub file; name one with --ssh-key")
        }
    }
}

fn is_private_key(path: &Path) -> Result<bool> {
    // It is read more than once.
    ensure!(path != "-", "--ssh-key takes a file here, and not standard input");
    Ok(input::read_text(path, MAX_VALUE)?.contains("PRIVATE KEY"))
}

fn public_half(private: &Path) -> Result<String> {
    public_keys::read_one(&private.with_added_extension("pub"))
}

/// None if no agent runs.
fn agent_keys() -> Vec<String> {
    let listed = Command::new("ssh-add").arg("-L").output().map(|output| output.stdout).unwrap_or_default();
    String::from_utf8_lossy(&listed)
        .lines()
        .filter(|line| fingerprint(line).is_ok())
        .map(Into::into)
        .collect()
}

fn default_files() -> Vec<PathBuf> {
    let entries = env::home_dir().and_then(|home| fs::read_dir(home.join(".ssh")).ok());
    let named = entries
        .into_iter()
        .flatten()
        .flatten()
        .filter(|entry| entry.file_name().to_string_lossy().starts_with("id_"));
    let mut files = Vec::from_iter(named.map(|entry| entry.path()));
    files.retain(|path| path.is_file() && is_private_key(path).unwrap_or(false));
    files.sort_by_key(|path| (!path.ends_with("id_ed25519"), path.clone()));
    files
}

impl SigningKey {
    pub fn sign(&self, nonce: &str) -> Result<String> {
        let folder = tempfile::tempdir().context("cannot make a temporary folder; check TMPDIR")?;
        // The message goes in a file, which leaves standard input free for a passphrase.
        let message = folder.path().join("nonce");
        fs::write(&message, nonce)?;
        let key = match self {
            Self::InFile(path) => {
                let bytes = input::read_bytes(path, MAX_VALUE)?;
                ensure!(
                    bytes.is_ascii() && !bytes.contains(&b'\r') && !bytes.contains(&0),
                    "OpenSSH cannot read a key with a byte-order mark, UTF-16 or CRLF line endings; run dos2unix on it"
                );
                path.clone()
            }
            Self::InAgent(line) => {
                let path = folder.path().join("key.pub");
                fs::write(&path, format!("{line}\n"))?;
                path
            }
        };
        let output = Command::new("ssh-keygen")
            .args(["-q", "-Y", "sign", "-n", NAMESPACES[0], "-f"])
            .args([&key, &message])
            .stdin(if io::stdin().is_terminal() { Stdio::inherit() } else { Stdio::null() })
            // A security key asks there for a touch.
            .stderr(if io::stderr().is_terminal() { Stdio::inherit() } else { Stdio::piped() })
            .output()
            .context("cannot run ssh-keygen; install OpenSSH 8.1 or later")?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        ensure!(
            output.status.success(),
            "ssh-keygen could not sign. {}",
            complaint.lines().last().unwrap_or_default()
        );
        input::read_text(&message.with_extension("sig"), MAX_VALUE)
    }
}

impl fmt::Display for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::InAgent(line) => write!(f, "{} in ssh-agent", fingerprint(line).unwrap_or_default()),
            Self::InFile(path) => path.display().fmt(f),
        }
    }
}
