//! The catalogue of permissions. Matching is literal: `admin` does not imply `read`.

use std::{borrow::Cow, fmt, ops, str::FromStr};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};

use super::{
    BaseRole::{self, Admin, Member, Owner},
    Level,
};
use crate::{Invalid, serde_as_text};

/// Each permission, and the lowest base role that has it.
#[rustfmt::skip]
const CATALOGUE: [(&str, Option<BaseRole>); 58] = [
    ("agents:read", None), ("agents:write", None), ("agents:admin", Some(Admin)),
    ("builds:read", Some(Member)), ("builds:write", Some(Admin)), ("builds:admin", Some(Admin)),
    ("chat:write", Some(Admin)),
    ("cloud_fs:read", Some(Member)), ("cloud_fs:write", Some(Admin)), ("cloud_fs:admin", Some(Admin)),
    ("endpoints:read", Some(Member)), ("endpoints:write", Some(Admin)),
    ("envdb:read", Some(Member)), ("envdb:write", Some(Admin)),
    ("envs:read", Some(Member)), ("envs:write", Some(Admin)), ("envs:admin", Some(Admin)),
    ("events:read", Some(Member)), ("events:write", Some(Admin)),
    ("integrations:read", Some(Member)), ("integrations:write", Some(Admin)),
    ("jobs:read", Some(Member)), ("jobs:write", Some(Member)), ("jobs:harness_override", Some(Member)),
    ("jobs:admin", Some(Admin)),
    ("notifications:send", Some(Admin)),
    ("orgdocs:read", None), ("orgdocs:write", None), ("orgdocs:admin", None),
    ("orgfs:read", None), ("orgfs:write", None), ("orgfs:admin", None),
    ("orgs:read", Some(Member)), ("orgs:create", Some(Member)), ("orgs:members:read", Some(Member)),
    ("orgs:write", Some(Admin)), ("orgs:invite", Some(Admin)), ("orgs:admin", Some(Owner)),
    ("pipelines:read", Some(Member)), ("pipelines:write", Some(Admin)), ("pipelines:admin", Some(Admin)),
    ("projects:read", Some(Member)), ("projects:create", Some(Member)),
    ("projects:write", Some(Admin)), ("projects:admin", Some(Admin)),
    ("releases:read", None), ("releases:write", None), ("releases:admin", Some(Admin)),
    ("secrets:read", Some(Member)), ("secrets:write", Some(Admin)), ("secrets:admin", Some(Admin)),
    ("system:read", Some(Admin)), ("system:admin", None),
    ("threads:read", Some(Member)), ("threads:write", Some(Member)), ("threads:admin", Some(Admin)),
    ("workflows:read", Some(Member)), ("workflows:write", Some(Admin)),
];

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Permission(u8);

/// The kinds of resource to which a binding can be limited.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResourceKind {
    Orgfs,
    Orgdocs,
    Envdb,
}

impl Permission {
    /// Looks a permission up for a constant, where a name that is not in the catalogue does not compile.
    pub const fn named(name: &str) -> Self {
        let mut position = 0;
        while !CATALOGUE[position].0.eq_ignore_ascii_case(name) {
            position += 1;
        }
        Self(position as u8)
    }

    pub fn name(self) -> &'static str {
        CATALOGUE[usize::from(self.0)].0
    }

    pub fn lowest_role(self) -> Option<BaseRole> {
        CATALOGUE[usize::from(self.0)].1
    }

    /// Returns its two parts, such as `orgfs` and `read`.
    pub fn parts(self) -> (&'static str, &'static str) {
        self.name().split_once(':').unwrap_or_default()
    }

    pub fn writes(self) -> bool {
        self.parts().1 != "read"
    }

    pub fn resource_kind(self) -> Option<ResourceKind> {
        match self.parts().0 {
            "orgfs" => Some(ResourceKind::Orgfs),
            "orgdocs" => Some(ResourceKind::Orgdocs),
            "envdb" => Some(ResourceKind::Envdb),
            _ => None,
        }
    }

    /// The lowest level whose policies can grant it.
    pub fn level(self) -> Level {
        match self.parts() {
            ("system", _) => Level::System,
            ("orgs" | "orgfs" | "orgdocs", _) | ("projects", "create") => Level::Org,
            _ => Level::Project,
        }
    }
}

impl FromStr for Permission {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let remedy = match text {
            "jobs:create" | "job:write" => "the permission to create jobs is jobs:write",
            "job:read" => "the permission to read jobs is jobs:read",
            _ => "no such permission exists; list them with: cloister auth permissions",
        };
        Permissions::ALL.iter().find(|known| known.name() == text).ok_or_else(|| Invalid::new(text, remedy))
    }
}

impl fmt::Display for Permission {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl fmt::Debug for Permission {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

serde_as_text!(Permission);

impl JsonSchema for Permission {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "Permission".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": "string", "enum": Vec::from_iter(CATALOGUE.map(|(name, _)| name))})
    }
}

/// A set of permissions. It is never stored, so the catalogue may change its order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Permissions(u64);

impl Permissions {
    pub const ALL: Self = Self((1 << CATALOGUE.len()) - 1);

    pub fn of_role(role: BaseRole) -> Self {
        Self::ALL.only(|permission| permission.lowest_role().is_some_and(|lowest| lowest <= role))
    }

    /// Returns the permissions that a policy at `level` can grant.
    pub fn within(level: Level) -> Self {
        Self::ALL.only(|permission| permission.level() <= level)
    }

    pub fn contains(self, permission: Permission) -> bool {
        self.0 & (1 << permission.0) != 0
    }

    pub fn iter(self) -> impl Iterator<Item = Permission> {
        (0..CATALOGUE.len() as u8).map(Permission).filter(move |permission| self.contains(*permission))
    }

    pub fn only(self, keep: impl Fn(Permission) -> bool) -> Self {
        self.iter().filter(|permission| keep(*permission)).collect()
    }
}

impl FromIterator<Permission> for Permissions {
    fn from_iter<I: IntoIterator<Item = Permission>>(permissions: I) -> Self {
        Self(permissions.into_iter().fold(0, |bits, permission| bits | 1 << permission.0))
    }
}

impl From<&[Permission]> for Permissions {
    fn from(permissions: &[Permission]) -> Self {
        permissions.iter().copied().collect()
    }
}

impl ops::BitAnd for Permissions {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}
