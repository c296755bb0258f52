//! The flags that lay dev-secrets.yaml over what the server has.

use std::{collections::BTreeMap, path::PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use cloister_wire::Secret;

use crate::input::{self, MAX_FILE, dev_secrets};

#[derive(Args)]
pub struct OverlayFlags {
    /// Use the values of .cloister/dev-secrets.yaml, or else of .eve/dev-secrets.yaml
    #[arg(long)]
    dev: bool,
    /// Lay this environment of the file over its default. Implies --dev
    #[arg(long, value_name = "NAME")]
    env: Option<String>,
    /// Another such file. Implies --dev
    #[arg(long, value_name = "FILE")]
    pub dev_file: Option<PathBuf>,
}

#[derive(Default)]
pub struct Overlay {
    pub file: String,
    pub values: BTreeMap<String, Secret>,
}

impl OverlayFlags {
    pub fn is_asked_for(&self) -> bool {
        self.dev || self.env.is_some() || self.dev_file.is_some()
    }

    /// Returns the overlay, which is empty unless it is asked for: a sandbox cannot see this machine's files.
    pub fn read(self) -> Result<Overlay> {
        if !self.is_asked_for() {
            return Ok(Overlay::default());
        }
        let path = input::named_or_usual(self.dev_file, "dev-secrets.yaml", "--dev-file")?;
        let (file, text) = (input::name(&path), input::read_text(&path, MAX_FILE)?);
        Ok(Overlay { values: dev_secrets::parse(&text, self.env.as_deref()).context(file.clone())?, file })
    }
}
