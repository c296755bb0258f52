//! `runner restrict FOLDER... -- COMMAND...`: a workspace restriction for a harness that cannot make its own.

use std::{
    ffi::OsString,
    fs,
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, bail};
use cloister_wire::layout;
use landlock::{ABI, AccessFs, Ruleset, RulesetAttr, RulesetCreatedAttr, RulesetStatus, path_beneath_rules};

/// An org's folders are mounted read-only unless the user may write to them.
const WRITABLE: [&str; 4] = [layout::WORKSPACE, "/tmp", "/dev", "/org"];

/// Becomes the command, which can write only to `WRITABLE` and to the named folders of the home.
pub fn run(arguments: &[OsString]) -> Result<u8> {
    let (folders, command) = arguments.split_at(arguments.iter().take_while(|word| *word != "--").count());
    let [_, program, arguments @ ..] = command else { bail!("usage: restrict FOLDER... -- COMMAND...") };
    let folders = Vec::from_iter(folders.iter().map(|folder| Path::new(layout::HOME).join(folder)));
    for folder in &folders {
        fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
    }
    let writable = WRITABLE.map(PathBuf::from).into_iter().chain(folders);
    // The third version is the first that governs truncating and renaming too.
    let writing = AccessFs::from_write(ABI::V3);
    let rules = Ruleset::default().handle_access(writing)?.create()?;
    let status = rules.add_rules(path_beneath_rules(writable, writing))?.restrict_self();
    if status.context("cannot restrict writes to the workspace")?.ruleset == RulesetStatus::NotEnforced {
        eprintln!(
            "cloister: this kernel has no Landlock, so the harness can write anywhere in its home folder"
        );
    }
    let error = Command::new(program).args(arguments).exec();
    Ok(crate::supervise::failed_to_start(program, &error))
}
