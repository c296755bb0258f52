//! What the Agent's `workspace` asks of the runner before anything else runs.

use std::{fs, io, path::Path};

use anyhow::{Context, Result, bail};
use cloister_wire::layout;

/// Copies the mounted ConfigMaps in. Of two files of one name the first wins, and neither replaces a file.
pub fn copy_files() -> Result<()> {
    let Ok(sources) = fs::read_dir(layout::FILES_DIRECTORY) else { return Ok(()) };
    let mut sources = Vec::from_iter(sources.flatten().map(|source| source.path()));
    sources.sort();
    sources.iter().try_for_each(|source| copy_folder(source, Path::new(layout::WORKSPACE)))
}

fn copy_folder(from: &Path, to: &Path) -> Result<()> {
    // An earlier run may have left something else in a folder's place, which is kept as a file would be.
    if fs::symlink_metadata(to).is_ok_and(|found| !found.is_dir()) {
        return Ok(());
    }
    fs::create_dir_all(to).with_context(|| format!("cannot make {}", to.display()))?;
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let (source, target) = (entry.path(), to.join(entry.file_name()));
        // The kubelet's own, which no key can be called.
        if entry.file_name().as_encoded_bytes().starts_with(b"..") {
            continue;
        }
        if source.is_dir() {
            copy_folder(&source, &target)?;
        } else if fs::symlink_metadata(&target).is_err() {
            let copy = || io::copy(&mut fs::File::open(&source)?, &mut fs::File::create_new(&target)?);
            copy().with_context(|| format!("cannot write {}", target.display()))?;
        }
    }
    Ok(())
}

/// The kubelet follows symbolic links within a volume, so whoever may write above a granted folder could
/// point it at any other. The kernel knows what was really mounted.
pub fn check_org_mounts() -> Result<()> {
    for folder in layout::ORG_FOLDERS {
        let anchor = layout::org_anchor_path(folder);
        if !Path::new(&anchor).exists() {
            continue;
        }
        let table = fs::read("/proc/self/mountinfo").context("cannot check the org's mounts")?;
        if let Some(path) = misplaced(&String::from_utf8_lossy(&table), folder, &anchor) {
            bail!(
                "{path} is not the folder of that name in the org's volume; remove the symbolic link on its path"
            );
        }
    }
    Ok(())
}

/// The first mount under `folder` that shows another part of the volume than its path says.
fn misplaced<'a>(table: &'a str, folder: &'a str, anchor: &str) -> Option<&'a str> {
    let mounts = table.lines().filter_map(|line| {
        let mut fields = line.split(' ').skip(3);
        Some((fields.next()?, fields.next()?))
    });
    let anchor_root = mounts.clone().find(|(_, path)| *path == anchor).map(|(root, _)| root);
    let Some(base) = anchor_root.and_then(|root| root.strip_suffix(layout::ORG_ANCHOR)?.strip_suffix('/'))
    else {
        return Some(folder);
    };
    let is_misplaced = |(root, path): &(&str, &str)| {
        path.strip_prefix(folder).is_some_and(|part| root.trim_end_matches('/') != format!("{base}{part}"))
    };
    mounts.into_iter().find(is_misplaced).map(|(_, path)| path)
}
