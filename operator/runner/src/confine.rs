//! The only way in which a call opens a file. A path is resolved and checked, and then opened one name at a
//! time with no link followed, so that a link put there meanwhile leads nowhere.

use std::{
    ffi::OsStr,
    fs::{self, File},
    io::{self, ErrorKind},
    path::{Component, Path, PathBuf},
};

use cloister_wire::exec::{Fault, FaultCode};
use rustix::{
    fs::{AtFlags, FileType, Mode, OFlags, fchmod, mkdirat, openat, renameat, statat, unlinkat},
    io::Errno,
    rand::{GetRandomFlags, getrandom},
};

/// Linux's own limits.
const MAX_PATH: usize = 4096;
const MAX_LINKS: usize = 40;
const UNFOLLOWED: OFlags = OFlags::NOFOLLOW.union(OFlags::CLOEXEC);

pub struct Workspace(PathBuf);

pub fn fault(path: &str) -> impl Fn(io::Error) -> Fault {
    move |error| match error.kind() {
        ErrorKind::NotFound => Fault::new(
            FaultCode::NotFound,
            format!("{path:?} does not exist; look for it with the glob tool, or with ls"),
        ),
        _ => Fault::new(FaultCode::Conflict, format!("cannot use {path:?}: {error}")),
    }
}

fn not_a_file() -> io::Error {
    io::Error::other("it is a folder, a pipe or a device; name a plain file")
}

impl Workspace {
    pub fn at(root: impl AsRef<Path>) -> io::Result<Self> {
        fs::canonicalize(root).map(Self)
    }

    /// Where `path` leads, whether or not anything is there.
    pub fn resolve(&self, path: &str) -> Result<PathBuf, Fault> {
        if path.len() > MAX_PATH || path.contains('\0') {
            return Err(Fault::new(FaultCode::BadRequest, "a path has at most 4096 bytes, and no NUL"));
        }
        let resolved = follow(self.0.clone(), path.as_ref(), &mut (0..MAX_LINKS)).map_err(fault(path))?;
        Some(resolved).filter(|resolved| resolved.starts_with(&self.0)).ok_or_else(|| {
            Fault::new(
                FaultCode::Forbidden,
                format!("{path:?} leads outside {}; name a path inside it", self.0.display()),
            )
        })
    }

    /// Opens a plain file, and waits for no pipe.
    pub fn open(&self, resolved: &Path) -> io::Result<File> {
        let (folder, name) = self.folder_of(resolved, false)?;
        let file = File::from(openat(folder, name, UNFOLLOWED | OFlags::NONBLOCK, Mode::empty())?);
        if file.metadata()?.is_file() { Ok(file) } else { Err(not_a_file()) }
    }

    pub fn make_folder(&self, resolved: &Path) -> io::Result<File> {
        self.descend(resolved, true)
    }

    /// The file is replaced only once `fill` has succeeded, and keeps its mode but for `executable`.
    pub fn replace<T>(
        &self,
        resolved: &Path,
        executable: Option<bool>,
        fill: impl FnOnce(&File) -> io::Result<T>,
    ) -> io::Result<T> {
        let (folder, name) = self.folder_of(resolved, true)?;
        let mode = match statat(&folder, name, AtFlags::SYMLINK_NOFOLLOW) {
            Ok(old) if FileType::from_raw_mode(old.st_mode).is_file() => old.st_mode & 0o777,
            Ok(_) => return Err(not_a_file()),
            Err(_) => 0o644,
        };
        let mode = Mode::from_raw_mode(match executable {
            Some(true) => mode | (mode & 0o444) >> 2,
            Some(false) => mode & !0o111,
            None => mode,
        });
        let mut random = [0; 8];
        getrandom(&mut random, GetRandomFlags::empty())?;
        let partial = format!(".cloister-{:x}.partial", u64::from_ne_bytes(random));
        let flags = UNFOLLOWED | OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL;
        let file = File::from(openat(&folder, &partial, flags, mode)?);
        let filled = fchmod(&file, mode).map_err(Into::into).and_then(|()| fill(&file));
        filled.and_then(|done| Ok(renameat(&folder, &partial, &folder, name).map(|()| done)?)).inspect_err(
            |_| {
                let _ = unlinkat(&folder, &partial, AtFlags::empty());
            },
        )
    }

    fn folder_of<'a>(&self, resolved: &'a Path, makes: bool) -> io::Result<(File, &'a OsStr)> {
        match resolved.parent().zip(resolved.file_name()) {
            Some((parent, name)) if resolved != self.0 => Ok((self.descend(parent, makes)?, name)),
            _ => Err(not_a_file()),
        }
    }

    fn descend(&self, resolved: &Path, makes: bool) -> io::Result<File> {
        let mut folder = File::open(&self.0)?;
        for name in resolved.strip_prefix(&self.0).map_err(|_| ErrorKind::PermissionDenied)? {
            match makes.then(|| mkdirat(&folder, name, Mode::from_raw_mode(0o777))) {
                None | Some(Ok(()) | Err(Errno::EXIST)) => {}
                Some(Err(error)) => return Err(error.into()),
            }
            folder = openat(&folder, name, UNFOLLOWED | OFlags::DIRECTORY, Mode::empty())?.into();
        }
        Ok(folder)
    }
}

/// Unlike `canonicalize`, it takes names that do not exist yet, and links to them.
fn follow(mut place: PathBuf, path: &Path, links: &mut std::ops::Range<usize>) -> io::Result<PathBuf> {
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir => drop(place.pop()),
            name => match fs::read_link(place.join(name)) {
                Ok(target) if links.next().is_some() => place = follow(place, &target, links)?,
                Ok(_) => return Err(Errno::LOOP.into()),
                Err(_) => place.push(name),
            },
        }
    }
    Ok(place)
}

#[cfg(test)]
mod tests {
    use std::{io::Read, os::unix::fs::symlink};

    use proptest::prelude::*;

    use super::*;

    /// `file` says on which side it is.
    fn world() -> (tempfile::TempDir, Workspace) {
        let top = tempfile::tempdir().unwrap();
        let root = top.path().join("root");
        fs::create_dir_all(root.join("sub")).unwrap();
        for (folder, side) in [(top.path(), "outside"), (&root, "inside"), (&root.join("sub"), "inside")] {
            fs::write(folder.join("file"), side).unwrap();
        }
        for (link, target) in
            [("up", Path::new("..")), ("top", top.path()), ("own", &root), ("loop", "loop".as_ref())]
        {
            symlink(target, root.join(link)).unwrap();
        }
        (top, Workspace::at(root).unwrap())
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_path_opens_what_the_kernel_would_unless_that_is_outside(path in r"((\.\.?|sub|up|top|own|loop|root)/){0,3}file") {
            let (_top, workspace) = world();
            let read = workspace.resolve(&path).ok().and_then(|resolved| {
                let mut text = String::new();
                workspace.open(&resolved).ok()?.read_to_string(&mut text).ok().map(|_| text)
            });
            prop_assert_ne!(read.as_deref(), Some("outside"));
            if let Ok(side) = fs::read_to_string(workspace.0.join(&path)) {
                prop_assert_eq!(read.is_some(), side == "inside");
            }
        }
    }

    #[test]
    fn a_link_made_after_the_check_is_not_followed() {
        let (top, workspace) = world();
        let resolved = workspace.resolve("later/file").unwrap();
        symlink(top.path(), workspace.0.join("later")).unwrap();
        assert_eq!(fs::read_to_string(&resolved).unwrap(), "outside");
        assert!(workspace.open(&resolved).is_err());
        assert!(workspace.replace(&resolved, None, |_| Ok(())).is_err());
    }

    #[test]
    fn a_write_that_fails_leaves_the_old_file_and_nothing_else() {
        let (_top, workspace) = world();
        let resolved = workspace.resolve("sub/file").unwrap();
        assert!(workspace.replace(&resolved, None, |_| Err::<(), _>(ErrorKind::StorageFull.into())).is_err());
        assert_eq!(fs::read_to_string(resolved).unwrap(), "inside");
        assert_eq!(fs::read_dir(workspace.0.join("sub")).unwrap().count(), 1);
    }
}
