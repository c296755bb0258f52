//! `cloister cp`. The sandbox chooses the names that come out of it, so none may lead elsewhere.

use std::{
    fs::{self, File, Permissions},
    io::{self, Write},
    os::unix::fs::PermissionsExt,
    path::{Component, Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use cloister_api::http::{
    Done,
    sandboxes::{DownloadFile, ListFiles, MakeFolder, Target},
};
use cloister_wire::exec::{Entry, EntryKind, Request};
use http_body_util::BodyExt;
use walkdir::WalkDir;

use super::attach;
use crate::{
    output::{Report, warn},
    place::Project,
    session::Session,
};

#[derive(Args)]
pub struct Copy {
    /// A path here, or SANDBOX:PATH
    from: String,
    /// The name of the copy. If it ends in / or is ., the folder that the copy goes into
    to: String,
    #[command(flatten)]
    project: Project,
}

impl Copy {
    pub async fn run(self, session: &Session) -> Result<Report> {
        let project_id = self.project.resolve(session).await?;
        let target = |sandbox: &str| Target { project_id, sandbox: sandbox.into() };
        let files = match (in_sandbox(&self.from), in_sandbox(&self.to)) {
            (None, Some((sandbox, to))) => {
                upload(session, &target(sandbox), self.from.as_ref(), &destination(&self.from, to)).await?
            }
            (Some((sandbox, from)), None) => {
                download(session, &target(sandbox), from, &destination(from, &self.to)).await?
            }
            _ => {
                bail!("write one of the two as SANDBOX:PATH, and put ./ before a path here that has a colon")
            }
        };
        Report::done(Done::default(), format!("Copied {files} file{}.", if files == 1 { "" } else { "s" }))
    }
}

fn in_sandbox(argument: &str) -> Option<(&str, &str)> {
    argument.split_once(':').filter(|(sandbox, _)| !sandbox.is_empty() && !sandbox.contains('/'))
}

fn destination(from: &str, to: &str) -> PathBuf {
    let is_folder = to.ends_with('/') || matches!(to, "" | "." | ".." | "/workspace");
    let folder = Path::new(if to.is_empty() { "." } else { to });
    joined(folder, Path::new(from).file_name().filter(|_| is_folder).unwrap_or_default().as_ref())
}

/// Unlike `join`, it adds no slash for an empty path.
fn joined(top: &Path, under: &Path) -> PathBuf {
    top.components().chain(under.components()).collect()
}

async fn upload(session: &Session, target: &Target, from: &Path, to: &Path) -> Result<usize> {
    let mut files = 0;
    for found in WalkDir::new(from).sort_by_file_name() {
        let found = found.map_err(|error| anyhow::anyhow!("cannot read what is to be copied: {error}"))?;
        let (source, path) = (found.path(), joined(to, found.path().strip_prefix(from)?));
        let unreadable = || format!("cannot read {}", source.display());
        // Only the link that the user has named is followed.
        let metadata = if found.depth() == 0 { source.metadata() } else { source.symlink_metadata() };
        match (metadata.with_context(unreadable)?, path.to_str().map(String::from)) {
            (metadata, Some(path)) if metadata.is_dir() => {
                session.call(MakeFolder { target: target.clone(), path }).await?;
            }
            (metadata, Some(path)) if metadata.is_file() => {
                let request =
                    Request::Upload { path, executable: metadata.permissions().mode() & 0o100 != 0 };
                let contents = attach::frames_of(File::open(source).with_context(unreadable)?);
                attach::call(session, target, &request, contents).await?;
                files += 1;
            }
            _ => skip(source),
        }
    }
    Ok(files)
}

async fn download(session: &Session, target: &Target, from: &str, to: &Path) -> Result<usize> {
    let mut files = 0;
    for entry in session.call(ListFiles { target: target.clone(), path: from.into() }).await?.data {
        let (source, local) = (joined(from.as_ref(), entry.path.as_ref()), confined(to, &entry.path)?);
        let unwritable = || format!("cannot write {}", local.display());
        match entry.kind {
            EntryKind::Folder => fs::create_dir_all(&local).with_context(unwritable)?,
            EntryKind::File => {
                let wanted = DownloadFile { target: target.clone(), path: source.to_string_lossy().into() };
                save(session, &wanted, &entry, &local).await.with_context(unwritable)?;
                files += 1;
            }
            EntryKind::Other => skip(&source),
        }
    }
    Ok(files)
}

/// Returns where a listed name goes, unless that is outside `top` or through a link under it.
fn confined(top: &Path, listed: &str) -> Result<PathBuf> {
    Path::new(listed).components().try_fold(top.to_owned(), |above, name| {
        let path = above.join(name);
        ensure!(
            matches!(name, Component::Normal(_)) && !path.is_symlink(),
            "the sandbox's file {listed:?} would land outside {}; copy into an empty folder",
            top.display()
        );
        Ok(path)
    })
}

/// The file is replaced only once all of it has arrived.
async fn save(session: &Session, wanted: &DownloadFile, entry: &Entry, local: &Path) -> Result<()> {
    ensure!(!local.is_dir(), "it is a folder; end its name with / to copy into it");
    let folder = local.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(".".as_ref());
    fs::create_dir_all(folder)?;
    let mode = Permissions::from_mode(if entry.executable { 0o777 } else { 0o666 });
    let mut partial = tempfile::Builder::new().permissions(mode).tempfile_in(folder)?;
    let mut contents = session.stream(wanted).await?.into_body();
    while let Some(frame) = contents.frame().await {
        partial.write_all(&frame.context("the copy broke off")?.into_data().unwrap_or_default())?;
    }
    Ok(partial.persist(local).map(drop).map_err(io::Error::from)?)
}

fn skip(path: &Path) {
    warn(&format!("skipped {}: only plain files and folders with UTF-8 names are copied", path.display()));
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn no_listed_name_leads_out_of_the_destination(listed in r"/?((\.\.|a|link)/){0,3}a") {
            let top = tempfile::tempdir().unwrap();
            std::os::unix::fs::symlink("..", top.path().join("link")).unwrap();
            let leads_out = listed.starts_with('/') || listed.contains("..") || listed.starts_with("link");
            prop_assert_eq!(confined(top.path(), &listed).ok(), (!leads_out).then(|| top.path().join(&listed)));
        }
    }
}
