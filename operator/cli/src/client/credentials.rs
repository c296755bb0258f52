//! The file of logins, which only its owner can read.

use std::{
    env,
    fs::{DirBuilder, File},
    io::{ErrorKind, Write},
    os::unix::fs::{DirBuilderExt, PermissionsExt},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow, ensure};
use cloister_wire::Secret;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tempfile::NamedTempFile;

use super::Server;
use crate::{
    arguments::variable,
    auth::Provider,
    input::{self, MAX_FILE},
};

const VERSION: u64 = 1;

#[derive(Debug, Serialize, Deserialize)]
pub struct Credentials {
    version: u64,
    /// The URL of the last login. Absent if that went through a cluster.
    pub url: Option<String>,
    /// The stored logins, at most one for an address.
    logins: Vec<Login>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Login {
    pub address: String,
    /// The roots in PEM, beyond the system's, by which the server was verified.
    pub roots: Option<String>,
    pub provider: Provider,
    pub user_id: String,
    pub access_token: Secret,
    /// The expiry time, in seconds since 1970.
    pub expires_at: i64,
}

impl Credentials {
    pub fn load() -> Result<Self> {
        path().map_or_else(|_| Ok(Self::empty()), |path| Self::load_from(&path))
    }

    fn empty() -> Self {
        Self { version: VERSION, url: None, logins: Vec::new() }
    }

    fn load_from(path: &Path) -> Result<Self> {
        let name = path.display();
        let metadata = match path.metadata() {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
                return Ok(Self::empty());
            }
            // Treating an unreadable file as absent would act as the kubeconfig's user, unasked.
            found => found.with_context(|| {
                format!("cannot read {name}, so set XDG_CONFIG_HOME to a folder of your own")
            })?,
        };
        let is_private = metadata.permissions().mode() & 0o077 == 0;
        ensure!(is_private, "other users have access to {name}, which holds tokens; run: chmod 600 {name}");
        // The parser's message may quote a token.
        let damaged = |_| anyhow!("{name} is damaged; delete it, and log in again");
        let document: Value = serde_json::from_str(&input::read_text(path, MAX_FILE)?).map_err(damaged)?;
        let version = document["version"].as_u64().unwrap_or(VERSION);
        ensure!(
            version == VERSION,
            "{name} has format version {version}, which takes another release of cloister"
        );
        serde_json::from_value(document).map_err(damaged)
    }

    /// Changes the file under a lock, so that two logins at once both last.
    pub fn change<T>(change: impl FnOnce(&mut Self) -> T) -> Result<T> {
        let path = path()?;
        let folder = path.parent().context("the credentials file has no folder")?;
        let unwritable = || format!("cannot write {}", path.display());
        DirBuilder::new().recursive(true).mode(0o700).create(folder).with_context(unwritable)?;
        let lock = File::create(path.with_extension("lock")).with_context(unwritable)?;
        lock.lock().with_context(unwritable)?;

        let mut credentials = Self::load_from(&path)?;
        let outcome = change(&mut credentials);
        let text = serde_json::to_vec_pretty(&credentials)?;
        ensure!(text.len() <= MAX_FILE, "{} would pass 1 MiB; log out of some servers", path.display());
        let write = || {
            // It has mode 0600 from the start.
            let mut file = NamedTempFile::new_in(folder)?;
            file.write_all(&text)?;
            file.as_file().sync_all()?;
            file.persist(&path).map_err(|failure| failure.error)
        };
        write().with_context(unwritable)?;
        Ok(outcome)
    }

    /// It may have come from another server at the same address: see `Login::is_from`.
    pub fn at(&self, address: &str) -> Option<&Login> {
        self.logins.iter().find(|login| login.address == address)
    }

    pub fn add(&mut self, login: Login, server: &Server) {
        self.remove(&login.address);
        self.url = (!server.is_proxied).then(|| login.address.clone());
        self.logins.push(login);
    }

    pub fn remove(&mut self, address: &str) -> Option<Login> {
        self.url.take_if(|url| url == address);
        let position = self.logins.iter().position(|login| login.address == address)?;
        Some(self.logins.remove(position))
    }
}

impl Login {
    pub fn is_from(&self, server: &Server) -> bool {
        self.address == server.address && self.roots == server.roots
    }
}

fn path() -> Result<PathBuf> {
    let configured = variable("XDG_CONFIG_HOME").map(PathBuf::from).filter(|folder| folder.is_absolute());
    let folder = configured.or_else(|| Some(env::home_dir()?.join(".config")));
    Ok(folder
        .context("a login needs a folder; set HOME or XDG_CONFIG_HOME")?
        .join("cloister/credentials.json"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_1: &str = include_str!("../../tests/credentials-version-1.json");

    fn load(text: &str) -> Result<Credentials> {
        let mut file = NamedTempFile::new()?;
        file.write_all(text.as_bytes())?;
        Credentials::load_from(file.path())
    }

    #[test]
    fn version_1_is_read_and_written_as_it_was_released() {
        let credentials = load(VERSION_1).unwrap();
        assert_eq!(credentials.at("https://cloister.example.com").unwrap().access_token.expose(), "sesame");
        assert_eq!(serde_json::to_string_pretty(&credentials).unwrap(), VERSION_1.trim_end());
        assert!(!format!("{credentials:?}").contains("sesame"));
    }

    #[test]
    fn another_version_and_damage_are_named_without_the_content() {
        let cause = |from, to| format!("{:#}", load(&VERSION_1.replace(from, to)).unwrap_err());
        assert!(cause("\"version\": 1", "\"version\": 2").contains("format version 2"));
        let damaged = cause("1800000000", "\"sesame\"");
        assert!(damaged.contains("is damaged") && !damaged.contains("sesame"));
    }
}
