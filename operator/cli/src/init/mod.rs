//! `cloister init`: a starter that reaches one model API, and at most reads one repository.

mod starter;

use std::{fs, io::Write, path::PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use cloister_api::resources::HarnessName;
use serde_json::json;
use starter::Starter;

use crate::{arguments::one_of, output::Report};

#[derive(Args)]
pub struct Init {
    /// Where to write. It is made if it is missing, and no file in it is replaced
    #[arg(default_value = ".cloister")]
    folder: PathBuf,
    /// The Agent's name
    #[arg(long, default_value = "coder")]
    name: String,
    /// The coding agent to run
    #[arg(long, default_value = "claude")]
    #[arg(value_parser = one_of::<HarnessName>(&["claude", "mclaude", "zai", "codex", "gemini"]))]
    harness: HarnessName,
    /// An image that has the harness's program [default: also write a Dockerfile for one]
    #[arg(long)]
    image: Option<String>,
    /// A gateway in place of the vendor's API
    #[arg(long, value_name = "URL")]
    base_url: Option<String>,
    /// A repository to check out, which the agent may fetch and not push to
    #[arg(long, value_name = "URL")]
    git: Option<String>,
    /// The repository needs a token
    #[arg(long, requires = "git")]
    private: bool,
}

impl Init {
    pub fn run(self) -> Result<Report> {
        let starter = Starter::new(&self)?;
        let files =
            Vec::from_iter(starter.files().into_iter().map(|(name, text)| (self.folder.join(name), text)));
        for (path, _) in &files {
            let is_free = path.symlink_metadata().is_err();
            ensure!(is_free, "{} exists, so nothing was written; name another folder", path.display());
        }
        fs::create_dir_all(&self.folder).with_context(|| format!("cannot make {}", self.folder.display()))?;
        for (path, text) in &files {
            let written = fs::File::create_new(path).and_then(|mut file| file.write_all(text.as_bytes()));
            written.with_context(|| format!("cannot write {}", path.display()))?;
        }
        let paths = Vec::from_iter(files.iter().map(|(path, _)| path.display().to_string()));
        let steps = starter.next_steps(&self.folder);
        let text = format!("Wrote {}. Next:\n\n  {}\n", paths.join(", "), steps.join("\n  "));
        Report::new(&json!({"files": paths, "next": steps}), text)
    }
}
