//! The faults that one policy can have by itself.

use std::{
    collections::{HashMap, HashSet},
    hash::Hash,
};

use super::{
    Access, BaseRole, Binding, KeyKind, KeyReader, ResourceKind, Role, Scope, Subject, SubjectKind,
    scope::{MAX_PATTERN, MAX_PATTERNS, may_escape},
    user_id,
};

/// This many are enough to go on with, and bound the size of a report.
const MAX_FINDINGS: usize = 20;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Findings {
    pub faults: Vec<String>,
    pub warnings: Vec<Warning>,
}

/// What can be told of a policy by itself. It is worked out once for each version.
#[derive(Default)]
pub(super) struct Checked {
    pub findings: Findings,
    /// The fingerprint of each key that can be read.
    fingerprints: HashMap<(KeyKind, String), String>,
    pub listed: HashSet<String>,
    pub has_unreadable_key: bool,
}

impl Checked {
    pub fn fingerprint(&self, kind: KeyKind, key: &str) -> Option<&str> {
        self.fingerprints.get(&(kind, key.into())).map(String::as_str)
    }
}

/// Something that is allowed, but is probably not what was meant.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    pub kind: WarningKind,
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WarningKind {
    /// A binding's scope leaves out a kind of resource, so a permission of its role has no effect.
    UnscopedPermission,
    MissingProject,
    MissingVersion,
}

impl std::fmt::Display for Warning {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.text)
    }
}

impl Findings {
    pub fn is_valid(&self) -> bool {
        self.faults.is_empty()
    }

    pub fn fault(&mut self, text: String) {
        note(&mut self.faults, text);
    }

    pub fn warn(&mut self, kind: WarningKind, text: String) {
        note(&mut self.warnings, Warning { kind, text });
    }

    pub fn warning_texts(&self) -> Vec<String> {
        self.warnings.iter().map(ToString::to_string).collect()
    }

    /// Returns the faults, and then the warnings.
    pub fn into_texts(self) -> Vec<String> {
        self.faults.into_iter().chain(self.warnings.into_iter().map(|warning| warning.text)).collect()
    }

    pub fn extend(&mut self, other: Self) {
        other.faults.into_iter().for_each(|text| self.fault(text));
        other.warnings.into_iter().for_each(|warning| note(&mut self.warnings, warning));
    }

    fn require(&mut self, holds: bool, otherwise: impl FnOnce() -> String) {
        if !holds {
            self.fault(otherwise());
        }
    }

    fn check_name(&mut self, kind: &str, name: &str, description: Option<&str>) {
        let is_slug = name.len() <= 100
            && name.starts_with(|c: char| c.is_ascii_alphanumeric())
            && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_'));
        self.require(is_slug, || {
            format!("{kind} {name:?} needs a name of at most 100 lower-case letters, digits, dashes and underscores")
        });
        self.require(description.is_none_or(|text| text.chars().count() <= 500), || {
            format!("{kind} {name} has a description of over 500 characters; shorten it")
        });
    }

    fn check_subject(&mut self, place: &str, subject: &Subject) {
        if let Err(invalid) = user_id(&subject.id) {
            self.fault(format!("{place}: {invalid}"));
        }
    }
}

fn note<T: PartialEq>(list: &mut Vec<T>, finding: T) {
    if list.len() < MAX_FINDINGS && !list.contains(&finding) {
        list.push(finding);
    }
}

fn repeated<T: Hash + Eq + Clone>(items: impl IntoIterator<Item = T>) -> Option<T> {
    let mut seen = HashSet::new();
    items.into_iter().find(|item| !seen.insert(item.clone()))
}

impl Access {
    pub(super) fn check(&self, read_key: KeyReader) -> Checked {
        let (mut found, mut checked) = (Findings::default(), Checked::default());
        for member in &self.members {
            found.check_subject("members", &Subject::user(&member.user));
            for (kind, key) in member.keys() {
                match read_key(kind, key) {
                    Ok(fingerprint) => {
                        checked.listed.insert(fingerprint.clone());
                        checked.fingerprints.insert((kind, key.into()), fingerprint);
                    }
                    Err(error) => {
                        checked.has_unreadable_key = true;
                        found.fault(format!("a key of {} cannot be used: {error}", member.user));
                    }
                }
            }
        }
        if let Some(twice) = repeated(self.members.iter().map(|member| Subject::user(&member.user))) {
            found.fault(format!("{twice} is a member twice; keep one entry"));
        }
        for group in &self.groups {
            let name = &group.name;
            found.check_name("group", name, group.description.as_deref());
            found.require(
                group.display_name.as_ref().is_none_or(|text| (1..=100).contains(&text.chars().count())),
                || format!("group {name} needs a display name of 1 to 100 characters"),
            );
            for member in &group.members {
                found.check_subject(&format!("group {name}"), member);
                found.require(member.kind != SubjectKind::Group, || {
                    format!("group {name} has {member} as a member; list users and service principals")
                });
            }
            if let Some(twice) = repeated(group.members.iter().map(Subject::normalised)) {
                found.fault(format!("group {name} lists {twice} twice; keep one"));
            }
        }
        for Role { name, description, permissions, .. } in &self.roles {
            found.check_name("role", name, description.as_deref());
            found.require(!permissions.is_empty(), || format!("role {name} has no permission; give it one"));
            found.require(BaseRole::named(name).is_none(), || {
                format!("role {name} has the name of a base role; rename it")
            });
        }
        for (position, binding) in self.bindings.iter().enumerate() {
            let place = format!("bindings[{position}]");
            found.check_subject(&place, &binding.subject);
            found.require(!binding.roles.is_empty(), || format!("{place} has no role; give it one"));
            found.require(binding.project.as_ref().is_none_or(|project| !project.trim().is_empty()), || {
                format!("{place} has a blank project; name one, or leave the field out")
            });
            binding.scope.check(&place, &mut found);
        }
        if let Some(twice) = repeated(self.bindings.iter().flat_map(Binding::by_role)) {
            found.fault(format!(
                "{} is bound to {} twice with one scope; keep one",
                twice.subject,
                twice.roles.concat()
            ));
        }
        Checked { findings: found, ..checked }
    }

    /// A measure of the work that it takes to compile this.
    pub(super) fn entries(&self) -> usize {
        let of_binding = |Binding { roles, scope: Scope { orgfs, orgdocs, envdb }, .. }: &Binding| {
            let paths =
                [orgfs, orgdocs].map(|kind| kind.allow_prefixes.len() + kind.read_only_prefixes.len());
            roles.len() * (1 + paths[0] + paths[1] + envdb.schemas.len() + envdb.tables.len())
        };
        let members = self.members.iter().map(|member| 1 + member.keys().count());
        let groups = self.groups.iter().map(|group| 1 + group.members.len());
        self.roles.len() + members.chain(groups).chain(self.bindings.iter().map(of_binding)).sum::<usize>()
    }
}

impl Binding {
    /// Returns this binding as one binding for each role.
    pub(super) fn by_role(&self) -> impl Iterator<Item = Self> {
        self.roles.iter().map(|role| Self {
            subject: self.subject.normalised(),
            roles: vec![role.clone()],
            project: self.project.clone(),
            scope: self.scope.clone(),
        })
    }

    /// A role may be wider than one binding needs it, so a kind of resource that is left out is only a warning.
    pub(super) fn check_scope(&self, role: &Role, place: &str, found: &mut Findings) {
        for permission in &role.permissions {
            let Err(reason) = self.scope.admits(*permission, None) else { continue };
            let is_left_out = match permission.resource_kind() {
                Some(ResourceKind::Orgfs) => self.scope.orgfs.is_empty(),
                Some(ResourceKind::Orgdocs) => self.scope.orgdocs.is_empty(),
                _ => self.scope.envdb.is_empty(),
            };
            let text = format!(
                "{place} does not grant {permission} of role {}, because {reason}; see to scope.{}",
                role.name,
                permission.parts().0
            );
            if is_left_out && !self.scope.is_empty() {
                found.warn(WarningKind::UnscopedPermission, text)
            } else {
                found.fault(text)
            }
        }
    }
}

impl Scope {
    fn check(&self, place: &str, found: &mut Findings) {
        let paths = [&self.orgfs, &self.orgdocs]
            .into_iter()
            .flat_map(|kind| [&kind.allow_prefixes, &kind.read_only_prefixes]);
        for list in paths.clone().chain([&self.envdb.schemas, &self.envdb.tables]) {
            let fits = |pattern: &String| !pattern.trim().is_empty() && pattern.len() <= MAX_PATTERN;
            found.require(list.len() <= MAX_PATTERNS && list.iter().all(fits), || {
                format!("{place} needs scope lists of at most {MAX_PATTERNS} entries, each of 1 to {MAX_PATTERN} bytes")
            });
        }
        for prefix in paths.flatten().filter(|prefix| may_escape(prefix)) {
            found.fault(format!(
                "{place} has the prefix {prefix:?}; write it with no dot segment or control character"
            ));
        }
    }
}
