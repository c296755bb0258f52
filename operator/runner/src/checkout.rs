//! The repository of `workspace.git`, fetched by the image's own git as the command would fetch it.

use std::{
    fs, io,
    path::Path,
    process::{Command, Stdio},
    thread,
    time::Duration,
};

use anyhow::{Context, Result, bail};
use cloister_wire::{Bootstrap, Checkout};

/// `.git` is built in here and moved out last, so that one which is in place is whole.
const STAGING: &str = ".cloister-checkout";
/// Marks the files around it as those of a checkout that was cut short, until one is whole.
const WRITING: &str = ".cloister-writing";
const POLL: Duration = Duration::from_millis(5);

/// The runner was asked to end, with this exit code.
#[derive(Debug)]
pub struct Stopped(pub u8);

impl std::fmt::Display for Stopped {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("the sandbox was stopped")
    }
}

/// Leaves a repository that is there already as it is, since it may hold work.
pub fn run(
    workspace: &Path,
    checkout: &Checkout,
    bootstrap: &Bootstrap,
    stopped: impl FnMut() -> Option<u8>,
) -> Result<()> {
    let folder = workspace.join(&checkout.folder);
    if folder.join(".git").symlink_metadata().is_err() {
        clone_into(&folder, checkout, bootstrap, stopped)?;
    }
    let _ = fs::remove_file(folder.join(WRITING));
    Ok(())
}

fn clone_into(
    folder: &Path,
    checkout: &Checkout,
    bootstrap: &Bootstrap,
    stopped: impl FnMut() -> Option<u8>,
) -> Result<()> {
    let staging = folder.join(STAGING);
    let _ = fs::remove_dir_all(&staging);
    fs::create_dir_all(&staging).with_context(|| format!("cannot write to {}", folder.display()))?;
    let mut git = Git { folder: &staging, bootstrap, stopped };
    let move_into_place =
        |()| fs::rename(staging.join(".git"), folder.join(".git")).context("cannot move .git into place");
    let outcome =
        git.fetch(checkout).and_then(|()| git.write_files(&folder.join(WRITING))).and_then(move_into_place);
    if !outcome.as_ref().is_err_and(|error| error.is::<Stopped>()) {
        let _ = fs::remove_dir_all(&staging);
    }
    outcome
}

/// Whether `git clone --branch` takes it.
fn is_branch_or_tag(reference: &str) -> bool {
    let is_commit =
        [40, 64].contains(&reference.len()) && reference.bytes().all(|byte| byte.is_ascii_hexdigit());
    !is_commit && !reference.starts_with("refs/")
}

struct Git<'a, F> {
    folder: &'a Path,
    bootstrap: &'a Bootstrap,
    stopped: F,
}

impl<F: FnMut() -> Option<u8>> Git<'_, F> {
    fn fetch(&mut self, Checkout { url, reference, depth, .. }: &Checkout) -> Result<()> {
        const REMEDY: &str =
            "Check the url and ref, that egress allows the url, and that secrets has a key for it";
        let depth = depth.map(|depth| format!("--depth={depth}"));
        let depth = depth.as_deref();
        let (named, exact) = match reference.as_deref() {
            Some(name) if is_branch_or_tag(name) => (Some(format!("--branch={name}")), None),
            other => (None, other),
        };
        let clone = ["clone", "--quiet", "--no-checkout"].into_iter().chain(depth).chain(named.as_deref());
        self.run(&Vec::from_iter(clone.chain(["--", url, "."])), REMEDY)?;
        let Some(exact) = exact else { return Ok(()) };
        let fetch = ["fetch", "--quiet"].into_iter().chain(depth).chain(["--", "origin", exact]);
        self.run(&Vec::from_iter(fetch), REMEDY)?;
        self.run(&["update-ref", "--no-deref", "HEAD", "FETCH_HEAD^{commit}"], "Name a commit in ref")
    }

    fn write_files(&mut self, mark: &Path) -> Result<()> {
        let has_commit = self.succeeds(&["rev-parse", "--quiet", "--verify", "HEAD"])?;
        if !has_commit {
            return Ok(());
        }
        if !mark.exists() {
            let trial = ["--work-tree=..", "read-tree", "--dry-run", "-m", "-u", "HEAD"];
            self.run(&trial, "Move any file that is in its way")?;
            fs::File::create_new(mark).context("cannot write to the workspace")?;
        }
        self.run(&["--work-tree=..", "read-tree", "--reset", "-u", "HEAD"], "Check the workspace's size")
    }

    fn run(&mut self, arguments: &[&str], remedy: &str) -> Result<()> {
        if !self.succeeds(arguments)? {
            bail!("git failed, and the runner's log says why. {remedy}");
        }
        Ok(())
    }

    fn succeeds(&mut self, arguments: &[&str]) -> Result<bool> {
        let mut command = Command::new("git");
        for name in &self.bootstrap.withheld_variables {
            command.env_remove(name);
        }
        command.envs(self.bootstrap.launch.variables.iter().map(|(name, value)| (name, value.expose())));
        command.env("GIT_TERMINAL_PROMPT", "0").current_dir(self.folder);
        let mut child = match command.args(arguments).stdin(Stdio::null()).stdout(Stdio::null()).spawn() {
            Err(error) if error.kind() == io::ErrorKind::NotFound => bail!("the image has no git. Add it"),
            spawned => spawned.context("cannot run git")?,
        };
        loop {
            if let Some(status) = child.try_wait().context("cannot wait for git")? {
                return Ok(status.success());
            }
            // git ends with the container.
            if let Some(code) = (self.stopped)() {
                bail!(Stopped(code));
            }
            thread::sleep(POLL);
        }
    }
}

#[cfg(test)]
mod tests;
