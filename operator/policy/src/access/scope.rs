//! The resources to which a binding is limited.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Permission, ResourceKind};
use crate::{
    RequestPath,
    glob::{glob, matches_text},
};

pub(super) const MAX_PATTERNS: usize = 64;
pub(super) const MAX_PATTERN: usize = 512;
/// Linux's own limit on a path.
const MAX_RESOURCE: usize = 4096;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
pub struct Scope {
    /// Paths of the org's file system.
    #[serde(default, skip_serializing_if = "Prefixes::is_empty")]
    pub orgfs: Prefixes,
    /// Paths of the org's documents.
    #[serde(default, skip_serializing_if = "Prefixes::is_empty")]
    pub orgdocs: Prefixes,
    /// Tables of an environment's database. Where both lists are given, both must match.
    #[serde(default, skip_serializing_if = "Tables::is_empty")]
    pub envdb: Tables,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Prefixes {
    /// `/a` covers `/a` and `/a/x`; `/a/` only what is under it. With a star, the whole path must match:
    /// `*` within a segment, `**` across segments.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_PATTERNS), inner(length(min = 1, max = MAX_PATTERN)))]
    pub allow_prefixes: Vec<String>,
    /// Paths as in `allowPrefixes`, for reading only. It takes nothing away from `allowPrefixes`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_PATTERNS), inner(length(min = 1, max = MAX_PATTERN)))]
    pub read_only_prefixes: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
pub struct Tables {
    /// Names, in which `*` is any text.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_PATTERNS), inner(length(min = 1, max = MAX_PATTERN)))]
    pub schemas: Vec<String>,
    /// `TABLE` or `SCHEMA.TABLE`, in which `*` is any text.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_PATTERNS), inner(length(min = 1, max = MAX_PATTERN)))]
    pub tables: Vec<String>,
}

/// The part of a scope that concerns one permission.
enum Limit<'a> {
    None,
    Paths(Vec<&'a str>),
    Tables(&'a Tables),
}

impl Scope {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// What a base role carries.
    pub fn unlimited() -> Self {
        let all = Prefixes { allow_prefixes: vec!["/".into()], read_only_prefixes: Vec::new() };
        Self {
            orgfs: all.clone(),
            orgdocs: all,
            envdb: Tables { schemas: vec!["*".into()], tables: Vec::new() },
        }
    }

    fn limit(&self, permission: Permission) -> Limit<'_> {
        let prefixes = match permission.resource_kind() {
            None => return Limit::None,
            Some(ResourceKind::Envdb) => return Limit::Tables(&self.envdb),
            Some(ResourceKind::Orgfs) => &self.orgfs,
            Some(ResourceKind::Orgdocs) => &self.orgdocs,
        };
        let read_only = prefixes.read_only_prefixes.iter().filter(|_| !permission.writes());
        Limit::Paths(prefixes.allow_prefixes.iter().chain(read_only).map(String::as_str).collect())
    }

    /// Whether `permission` holds for `resource`, or with none named for any; and if not, why.
    pub fn admits(&self, permission: Permission, resource: Option<&str>) -> Result<(), &'static str> {
        let require = |holds: bool, otherwise| holds.then_some(()).ok_or(otherwise);
        match (self.limit(permission), resource) {
            (Limit::None, _) => Ok(()),
            (Limit::Paths(patterns), _) if patterns.is_empty() && permission.writes() => {
                Err("it has no allow_prefixes, which writing needs")
            }
            (Limit::Paths(patterns), _) if patterns.is_empty() => Err("it has no prefixes of this kind"),
            (Limit::Tables(tables), _) if tables.is_empty() => Err("it has no schemas or tables"),
            (_, None) => Ok(()),
            (_, Some(resource)) if resource.len() > MAX_RESOURCE => {
                Err("the resource is over 4,096 bytes long")
            }
            (Limit::Paths(patterns), Some(path)) => {
                require(!may_escape(path), "the path has a dot segment or a control character")?;
                let path = segments(path);
                require(
                    patterns.iter().any(|pattern| covers_path(pattern, &path)),
                    "no prefix covers the path",
                )
            }
            (Limit::Tables(Tables { schemas, tables }), Some(name)) => {
                let (schema, table) =
                    name.split_once('.').map_or((name, None), |(schema, table)| (schema, Some(table)));
                let is_plain = |part: &str| !part.is_empty() && !part.contains('.');
                require(
                    is_plain(schema) && table.is_none_or(is_plain),
                    "the resource is not SCHEMA or SCHEMA.TABLE",
                )?;
                let names_schema = |pattern: &String| matches_text(pattern, schema);
                require(
                    schemas.is_empty() || schemas.iter().any(names_schema),
                    "none of its schemas matches",
                )?;
                let names_table = |pattern: &String| {
                    let (in_schema, pattern) = qualified(pattern);
                    matches_text(in_schema, schema) && table.is_some_and(|table| matches_text(pattern, table))
                };
                require(tables.is_empty() || tables.iter().any(names_table), "none of its tables matches")
            }
        }
    }

    /// Whether `held` surely admits, for `permission`, all that this does. In doubt, it does not.
    pub(super) fn is_within(&self, held: &[&Scope], permission: Permission) -> bool {
        let mut limits = held.iter().map(|scope| scope.limit(permission));
        match self.limit(permission) {
            Limit::None => !held.is_empty(),
            Limit::Paths(wanted) => {
                let held: Vec<&str> = limits
                    .flat_map(|limit| if let Limit::Paths(paths) = limit { paths } else { Vec::new() })
                    .collect();
                wanted.iter().all(|wanted| held.iter().any(|held| path_is_within(wanted, held)))
            }
            Limit::Tables(wanted) => {
                wanted.is_empty()
                    || limits.any(|limit| matches!(limit, Limit::Tables(held) if wanted.is_within(held)))
            }
        }
    }
}

impl Prefixes {
    pub fn is_empty(&self) -> bool {
        self.allow_prefixes.is_empty() && self.read_only_prefixes.is_empty()
    }
}

impl Tables {
    pub fn is_empty(&self) -> bool {
        self.schemas.is_empty() && self.tables.is_empty()
    }

    /// A pattern that matches another's text, stars and all, matches all that the other does.
    fn is_within(&self, held: &Self) -> bool {
        let list_is_within = |wanted: &[String], held: &[String], is_within: fn(&str, &str) -> bool| {
            let wanted = wanted.iter().map(String::as_str).chain(wanted.is_empty().then_some("*"));
            held.is_empty()
                || wanted.into_iter().all(|wanted| held.iter().any(|held| is_within(wanted, held)))
        };
        // With no tables, a scope also admits a schema as a whole.
        !held.is_empty()
            && (held.tables.is_empty() || !self.tables.is_empty())
            && list_is_within(&self.schemas, &held.schemas, |wanted, held| matches_text(held, wanted))
            && list_is_within(&self.tables, &held.tables, |wanted, held| {
                let (wanted, held) = (qualified(wanted), qualified(held));
                matches_text(held.0, wanted.0) && matches_text(held.1, wanted.1)
            })
    }
}

fn qualified(table: &str) -> (&str, &str) {
    table.split_once('.').unwrap_or(("*", table))
}

/// Whoever opens the path may decode it or take a backslash for a slash, so every reading counts.
pub(super) fn may_escape(path: &str) -> bool {
    path.contains(char::is_control) || RequestPath::new(&format!("/{path}")).is_ambiguous()
}

/// A path that ends in a slash has an empty last segment, and so has the root.
fn segments(path: &str) -> Vec<&str> {
    let names = path.split('/').filter(|name| !name.is_empty());
    names.chain((path.ends_with('/') || path.is_empty()).then_some("")).collect()
}

fn covers_path(pattern: &str, path: &[&str]) -> bool {
    let mut parts = segments(pattern);
    if pattern.contains('*') {
        // As `/a/` does, `/a/**` leaves out `/a` itself.
        parts.extend((parts.last() == Some(&"**")).then_some("*"));
        return glob(&parts, path, |part| *part == "**", |part, name| matches_text(part, name));
    }
    match parts.split_last() {
        Some((&"", folder)) => path.len() > folder.len() && path.starts_with(folder),
        _ => path.starts_with(&parts),
    }
}

fn path_is_within(wanted: &str, held: &str) -> bool {
    // All that a pattern matches lies in the folder before its first star.
    let fixed = wanted
        .find('*')
        .map_or(wanted, |star| &wanted[..wanted[..star].rfind('/').map_or(0, |slash| slash + 1)]);
    wanted == held || !held.contains('*') && covers_path(held, &segments(fixed))
}
