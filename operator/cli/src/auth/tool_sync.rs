//! `cloister auth creds` and `sync`.

use anyhow::{Result, ensure};
use clap::Args;
use serde_json::json;

use super::tool_credentials::{Found, claude, codex};
use crate::{
    output::{Report, joined, table, time, warn},
    secrets::{Destinations, ScopeFlags, store},
    session::Session,
};

const NONE_FOUND: &str = "no credential was found in CLAUDE_CODE_OAUTH_TOKEN, ~/.claude, ~/.codex or ~/.code; log in to the tool first";

#[derive(Args)]
pub struct Tools {
    /// Sync only Claude's credential
    #[arg(long)]
    claude: bool,
    /// Sync only Codex's credential
    #[arg(long)]
    codex: bool,
}

#[derive(Args)]
pub struct SyncTools {
    #[command(flatten)]
    tools: Tools,
    #[command(flatten)]
    scope: ScopeFlags,
    /// Say what would be stored, and send nothing
    #[arg(long)]
    dry_run: bool,
}

impl Tools {
    fn find(&self) -> Vec<Found> {
        let both = self.claude == self.codex;
        let found = [(both || self.claude).then(claude), (both || self.codex).then(codex)];
        let found = Vec::from_iter(found.into_iter().flatten().flatten());
        found.iter().filter_map(Found::warning).for_each(warn);
        found
    }

    pub fn show(&self) -> Result<Report> {
        let found = self.find();
        if found.is_empty() {
            warn(NONE_FOUND);
        }
        let rows = found.iter().map(|found| {
            [
                found.tool.into(),
                found.kind.into(),
                found.preview.clone(),
                joined(found.expires_at.map(time)),
                found.source.clone(),
            ]
        });
        let text = table(["TOOL", "TYPE", "PREVIEW", "EXPIRES", "SOURCE"], rows);
        Ok(Report::new(&json!({"data": found}), text)?.answering(!found.is_empty()))
    }
}

impl SyncTools {
    pub async fn run(self, session: &Session) -> Result<Report> {
        let secrets = self.tools.find().into_iter().flat_map(|found| found.secrets);
        let values = std::collections::BTreeMap::from_iter(secrets.map(|(key, value)| (key.into(), value)));
        ensure!(!values.is_empty(), NONE_FOUND);
        // The server knows where each of these keys may go.
        store(session, self.scope.or_own(), values, &Destinations::default(), self.dry_run).await
    }
}
