//! `cloister secrets import`. The whole file is checked before the first key is sent.

use std::{collections::BTreeMap, path::PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use cloister_wire::Secret;
use serde_json::json;

use super::{
    overlay::OverlayFlags,
    scope::{ScopeFlags, describe},
    set::Destinations,
};
use crate::{
    input::{self, MAX_FILE, dotenv},
    output::{Report, table, warn_of},
    session::Session,
};

#[derive(Args)]
pub struct Import {
    /// Lines of KEY=VALUE, or - for standard input. A .yaml file is read as dev-secrets.yaml
    #[arg(conflicts_with = "dev_file")]
    file: Option<PathBuf>,
    /// The file, as a flag
    #[arg(short, long = "file", value_name = "FILE", conflicts_with_all = ["file", "dev_file"])]
    file_flag: Option<PathBuf>,
    #[command(flatten)]
    overlay: OverlayFlags,
    /// Say what would be set, and send nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    destinations: Destinations,
    #[command(flatten)]
    scope: ScopeFlags,
}

impl Import {
    pub async fn run(self, session: &Session) -> Result<Report> {
        let Self { file, file_flag, mut overlay, dry_run, destinations, scope } = self;
        let file = file.or(file_flag);
        let is_yaml =
            file.as_ref().and_then(|file| file.extension()).is_some_and(|end| end == "yaml" || end == "yml");
        let values = if is_yaml || overlay.is_asked_for() {
            overlay.dev_file = overlay.dev_file.or(file);
            overlay.read()?.values
        } else {
            let file = file.context("name a .env file, or use --dev for dev-secrets.yaml")?;
            let entries =
                dotenv::parse(&input::read_text(&file, MAX_FILE)?).with_context(|| input::name(&file))?;
            warn_of(&entries.warnings);
            entries.values
        };
        ensure!(!values.is_empty(), "the file sets no key");
        store(session, scope, values, &destinations, dry_run).await
    }
}

pub async fn store(
    session: &Session,
    scope: ScopeFlags,
    values: BTreeMap<String, Secret>,
    destinations: &Destinations,
    dry_run: bool,
) -> Result<Report> {
    let sizes = Vec::from_iter(values.iter().map(|(key, value)| (key.clone(), value.expose().len())));
    let summary = if dry_run {
        "Nothing was sent.".into()
    } else {
        let scope = scope.resolve(session).await?;
        for (done, (key, value)) in values.into_iter().enumerate() {
            let answer = session.call(destinations.request(scope.clone(), key.clone(), value)).await;
            let answer = answer
                .with_context(|| format!("stopped at {key}, with {done} of {} keys set", sizes.len()))?;
            warn_of(&answer.warnings);
        }
        format!("Set {} key(s) in {}.", sizes.len(), describe(&scope))
    };
    let data = Vec::from_iter(sizes.iter().map(|(key, bytes)| json!({"key": key, "bytes": bytes})));
    let text = table(["KEY", "BYTES"], sizes.into_iter().map(|(key, bytes)| [key, bytes.to_string()]));
    Report::new(&json!({"data": data, "applied": !dry_run}), format!("{text}\n{summary}"))
}
