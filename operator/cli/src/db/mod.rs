//! `cloister db rls init`.

use std::{
    fs,
    io::{ErrorKind, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use clap::Subcommand;
use serde_json::json;

use crate::output::Report;

const USER_HELPER: &str = include_str!("user.sql");
const GROUP_HELPERS: &str = include_str!("groups.sql");

#[derive(Subcommand)]
pub enum Command {
    /// Row-level security in PostgreSQL
    #[command(subcommand)]
    Rls(Rls),
}

#[derive(Subcommand)]
pub enum Rls {
    /// Write the SQL function app.current_user_id(), for policies to call
    Init {
        /// Also generate app.current_group_ids() and app.has_group()
        #[arg(long)]
        with_groups: bool,
        /// The file to write, or - for standard output
        #[arg(long, value_name = "FILE", default_value = "db/rls/helpers.sql")]
        out: PathBuf,
        /// Replace a file that is there
        #[arg(long)]
        force: bool,
    },
}

impl Command {
    pub fn run(self) -> Result<Report> {
        let Self::Rls(Rls::Init { with_groups, out, force }) = self;
        let sql = if with_groups { format!("{USER_HELPER}\n{GROUP_HELPERS}") } else { USER_HELPER.into() };
        if out == Path::new("-") {
            return Report::new(&json!({"sql": sql}), &sql);
        }
        let file = out.display().to_string();
        match write(&out, &sql, force) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists && out.symlink_metadata().is_ok() => {
                bail!("{file} is there already; replace it with --force, or name another with --out")
            }
            written => written.with_context(|| format!("cannot write {file}"))?,
        }
        Report::new(&json!({"file": file}), format!("Wrote {file}. Apply it with: psql --file {file}"))
    }
}

fn write(path: &Path, text: &str, replace: bool) -> std::io::Result<()> {
    path.parent().map(fs::create_dir_all).transpose()?;
    let mut file = if replace { fs::File::create(path) } else { fs::File::create_new(path) }?;
    file.write_all(text.as_bytes())
}
