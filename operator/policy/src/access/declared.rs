//! Access as an AccessPolicy declares it. Doc comments here are what `kubectl explain` prints.

use std::{collections::HashSet, fmt, hash::Hash};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Permission, Scope};
use crate::Invalid;

const MAX_ID: usize = 254;
const ID: &str = r"^[!-~]+$";
const SLUG: &str = r"^[a-z0-9][a-z0-9_-]*$";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Access {
    /// People, their base roles and the keys with which they log in.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 4096), extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["user"]))]
    pub members: Vec<Member>,
    /// Sets of users and service principals, for bindings to name.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 1024), extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub groups: Vec<Group>,
    /// Custom roles. They only add to a base role.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 1024), extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub roles: Vec<Role>,
    /// Who has which roles, and over which resources.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 4096))]
    pub bindings: Vec<Binding>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Member {
    /// An email address, or the name by which Kubernetes knows the user.
    #[schemars(length(max = MAX_ID), regex(pattern = ID))]
    pub user: String,
    /// The member's role. Without one, the entry only lists keys.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<BaseRole>,
    /// Lines of .pub files. A key counts only for what is granted in this namespace or under it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 32), inner(length(max = 4096)))]
    pub ssh_keys: Vec<String>,
    /// Public keys in hex or as npub, each with an optional label after a space.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 32), inner(length(max = 256)))]
    pub nostr_keys: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum BaseRole {
    Member,
    Admin,
    Owner,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum KeyKind {
    #[serde(rename = "github_ssh", alias = "ssh")]
    Ssh,
    Nostr,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Group {
    /// A name of lower-case letters, digits, dashes and underscores.
    #[schemars(length(max = 100), regex(pattern = SLUG))]
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 100))]
    pub display_name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 500))]
    pub description: Option<String>,
    /// Users and service principals.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 4096))]
    pub members: Vec<Subject>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Role {
    /// A name of lower-case letters, digits, dashes and underscores.
    #[schemars(length(max = 100), regex(pattern = SLUG))]
    pub name: String,
    /// A `project` role holds in one project: this namespace, or the one that its binding names.
    pub scope: RoleScope,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 500))]
    pub description: Option<String>,
    #[schemars(length(min = 1, max = 64))]
    pub permissions: Vec<Permission>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum RoleScope {
    Org,
    Project,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
pub struct Binding {
    pub subject: Subject,
    /// owner, admin, member, or custom roles of this namespace, its org or the system.
    #[schemars(length(min = 1, max = 64), inner(length(max = 100)))]
    pub roles: Vec<String>,
    /// Limits the binding to one project of this org.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 63))]
    pub project: Option<String>,
    /// The resources for which the roles' orgfs, orgdocs and envdb permissions hold.
    #[serde(default, skip_serializing_if = "Scope::is_empty")]
    pub scope: Scope,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
pub struct Subject {
    #[serde(rename = "type")]
    pub kind: SubjectKind,
    #[schemars(length(max = MAX_ID), regex(pattern = ID))]
    pub id: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum SubjectKind {
    User,
    Group,
    ServicePrincipal,
}

/// A user's name as it is compared: an email address in lower case, any other as it is.
pub fn user_id(text: &str) -> Result<String, Invalid> {
    if text.is_empty() || text.len() > MAX_ID || !text.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(Invalid::new(
            text,
            "a user is an email address or a name, in at most 254 ASCII characters with no space",
        ));
    }
    Ok(fold_case(text))
}

/// A Kubernetes name with a prefix, such as `oidc:Dev@example.com`, is no email address.
fn fold_case(user: &str) -> String {
    if user.contains('@') && !user.contains(':') { user.to_ascii_lowercase() } else { user.into() }
}

impl Subject {
    pub fn user(id: &str) -> Self {
        Self { kind: SubjectKind::User, id: fold_case(id) }
    }

    /// The form in which subjects are compared.
    pub fn normalised(&self) -> Self {
        if self.kind == SubjectKind::User { Self::user(&self.id) } else { self.clone() }
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self.kind {
            SubjectKind::User => "user",
            SubjectKind::Group => "group",
            SubjectKind::ServicePrincipal => "service principal",
        };
        write!(f, "{kind} {}", self.id)
    }
}

impl BaseRole {
    pub const ALL: [Self; 3] = [Self::Member, Self::Admin, Self::Owner];

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|role| role.name() == name)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Member => "member",
            Self::Admin => "admin",
            Self::Owner => "owner",
        }
    }
}

impl Member {
    pub fn keys(&self) -> impl Iterator<Item = (KeyKind, &str)> {
        let ssh = self.ssh_keys.iter().map(|key| (KeyKind::Ssh, key.as_str()));
        ssh.chain(self.nostr_keys.iter().map(|key| (KeyKind::Nostr, key.as_str())))
    }

    pub fn keys_mut(&mut self, kind: KeyKind) -> &mut Vec<String> {
        if kind == KeyKind::Ssh { &mut self.ssh_keys } else { &mut self.nostr_keys }
    }
}

impl Access {
    /// The entry for `user`, which is added if there is none.
    pub fn member_mut(&mut self, user: &str) -> &mut Member {
        let position =
            self.members.iter().position(|member| fold_case(&member.user) == user).unwrap_or_else(|| {
                self.members.push(Member { user: user.into(), ..Default::default() });
                self.members.len() - 1
            });
        &mut self.members[position]
    }

    /// Whether this is `whole` with nothing added or changed, and only with things taken out.
    pub fn is_part_of(&self, whole: &Self) -> bool {
        fn is_subset<T: Eq + Hash>(part: &[T], whole: &[T]) -> bool {
            HashSet::<&T>::from_iter(part).is_subset(&whole.iter().collect())
        }
        let has_group = |group: &Group| {
            whole.groups.iter().any(|old| old.name == group.name && is_subset(&group.members, &old.members))
        };
        self.members.iter().all(|member| whole.members.contains(member))
            && self.roles.iter().all(|role| whole.roles.contains(role))
            && self.groups.iter().all(has_group)
            && is_subset(&self.bindings, &whole.bindings)
    }

    /// Takes every mention of `subject` out.
    pub fn remove(&mut self, subject: &Subject) {
        self.members.retain(|member| Subject::user(&member.user) != *subject);
        self.groups.retain(|group| subject.kind != SubjectKind::Group || group.name != subject.id);
        for group in &mut self.groups {
            group.members.retain(|member| member.normalised() != *subject);
        }
        self.bindings.retain(|binding| binding.subject.normalised() != *subject);
    }
}
