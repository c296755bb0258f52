//! The part of a user's prefixes that whole folders can stand for, as a mount needs.

use std::collections::BTreeSet;

use super::{Grant, Permission, ResourceKind, scope::may_escape};

/// Each is a mount in a pod's spec.
const MAX_MOUNTS: usize = 64;

/// Paths with no slash at either end. The root is empty.
#[derive(Debug, Default)]
pub struct Folders {
    readable: BTreeSet<String>,
    writable: BTreeSet<String>,
}

impl Folders {
    pub fn granted(grants: &[&Grant], read: Permission, write: Permission) -> Self {
        let folders = |permission: Permission| {
            let prefixes =
                grants.iter().filter(|grant| grant.permissions.contains(permission)).flat_map(|grant| {
                    let prefixes = match permission.resource_kind() {
                        Some(ResourceKind::Orgdocs) => &grant.scope.orgdocs,
                        _ => &grant.scope.orgfs,
                    };
                    prefixes
                        .allow_prefixes
                        .iter()
                        .chain(prefixes.read_only_prefixes.iter().filter(move |_| !permission.writes()))
                });
            prefixes.filter_map(|prefix| as_folder(prefix)).collect()
        };
        Self { readable: folders(read), writable: folders(write) }
    }

    /// A mount can always be read, so writing alone opens nothing.
    pub fn allows(&self, folder: &str, to_write: bool) -> bool {
        let covers = |held: &BTreeSet<String>| {
            let parents = folder.match_indices('/').map(|(end, _)| &folder[..end]);
            parents.chain(["", folder]).any(|above| held.contains(above))
        };
        covers(&self.readable) && (!to_write || covers(&self.writable))
    }

    /// The fewest folders that show all of it, each before those inside it, and whether it is writable.
    pub fn mounts(&self, may_write: bool) -> Vec<(&str, bool)> {
        let mut mounts: Vec<(&str, bool)> = Vec::new();
        for folder in self.readable.union(&self.writable).filter(|folder| self.allows(folder, false)) {
            let is_writable = may_write && self.allows(folder, true);
            let is_shown =
                mounts.iter().any(|(above, mode)| *mode == is_writable && is_within(folder, above));
            if !is_shown && mounts.len() < MAX_MOUNTS {
                mounts.push((folder, is_writable));
            }
        }
        mounts
    }
}

fn is_within(folder: &str, above: &str) -> bool {
    above.is_empty()
        || folder.strip_prefix(above).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// `/a`, `/a/` and `/a/**` all cover everything in `a`. No other pattern covers a whole folder for sure.
fn as_folder(prefix: &str) -> Option<String> {
    let plain = prefix.strip_suffix("/**").unwrap_or(prefix);
    let names = Vec::from_iter(plain.split('/').filter(|name| !name.is_empty()));
    let is_plain =
        !plain.contains('*') && !may_escape(plain) && !names.iter().any(|name| [".", ".."].contains(name));
    is_plain.then(|| names.join("/"))
}
