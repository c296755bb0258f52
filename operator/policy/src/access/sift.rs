//! What a policy with a fault still grants: that which it declares now, and its last valid version granted too.
//!
//! A policy is taken apart into facts that each only add access. One walk both records the facts of a valid policy
//! and sifts a faulty one by them, so the two cannot disagree. The words of a fact are stored, as `Digests`.

use std::{
    cmp::Reverse,
    collections::{HashMap, HashSet},
    sync::Arc,
};

use super::{
    Access, BaseRole, Binding, Digests, Grant, Group, KeyKind, Level, Member, Permissions, Prefixes, Role,
    RoleScope, Scope, Subject, SubjectKind, Tables, Tenancy,
    bind::{Bound, Name, Origin, View},
    digests::Recorder,
    directory::Grantee,
    index::Compiled,
};

/// Says whether a fact counts.
type Keep<'a> = &'a mut dyn FnMut(&[&str]) -> bool;
type Owners = HashMap<Name, Arc<str>>;

impl Compiled {
    pub fn record(&self, view: &View) -> Digests {
        let mut recorder = Recorder::default();
        self.sift(view, &mut |fact| recorder.record(fact));
        self.record_doubts(view, &mut recorder);
        recorder.finish()
    }

    /// Returns what is in force, with each member at its position, and the grants of its bindings.
    pub fn retained(&self, view: &View) -> (Arc<Access>, Vec<(Grantee, Grant)>) {
        let Some(last_valid) = self.last_valid() else { return Default::default() };
        let (access, grants) = self.sift(view, &mut |fact| last_valid.contains(fact));
        (Arc::new(access), grants)
    }

    /// Returns the groups and roles that are in force.
    pub fn retained_names(&self, tenancy: &Tenancy, owners: &Owners) -> Arc<Access> {
        let Some(last_valid) = self.last_valid() else { return Arc::default() };
        Arc::new(self.names(tenancy, owners, &mut |fact| last_valid.contains(fact)))
    }

    /// Whether the policy lists this key, or did before one of its keys was mistyped.
    pub fn may_list(&self, fingerprint: &str) -> bool {
        self.checked.as_ref().is_some_and(|checked| {
            checked.listed.contains(fingerprint)
                || checked.has_unreadable_key && self.declared.last_valid.contains(&["listed", fingerprint])
        })
    }

    fn last_valid(&self) -> Option<&Digests> {
        Some(&self.declared.last_valid).filter(|digests| self.checked.is_some() && !digests.is_empty())
    }

    fn sift(&self, view: &View, keep: Keep) -> (Access, Vec<(Grantee, Grant)>) {
        let members = self.members(keep);
        let names = self.names(view.tenancy, &view.own.owners, keep);
        let (bindings, grants) = self.bindings(view, keep);
        (Access { members, bindings, ..names }, grants)
    }

    fn members(&self, keep: Keep) -> Vec<Member> {
        let mut members = self.declared.access.members.clone();
        let mut by_rank = Vec::from_iter(&mut members);
        // Owners come first, in case there is not room to record everybody.
        by_rank.sort_by_key(|member| Reverse(member.role));
        for member in by_rank {
            let user = Subject::user(&member.user).id;
            let up_to_theirs = BaseRole::ALL.into_iter().filter(|role| Some(*role) <= member.role);
            member.role = up_to_theirs.filter(|role| keep(&["member", &user, role.name()])).max();
            for kind in [KeyKind::Ssh, KeyKind::Nostr] {
                member.keys_mut(kind).retain(|key| {
                    let fingerprint =
                        self.checked.as_ref().and_then(|checked| checked.fingerprint(kind, key));
                    fingerprint.is_some_and(|it| keep(&["key", &user, it]) && keep(&["listed", it]))
                });
            }
        }
        members
    }

    fn names(&self, tenancy: &Tenancy, owners: &Owners, keep: Keep) -> Access {
        let (policy, mut kept) = (&self.declared, Access::default());
        let mut seen = HashSet::new();
        let mut is_own =
            |name: Name| owners.get(&name).is_some_and(|it| **it == policy.name) && seen.insert(name);
        for role in &policy.access.roles {
            if is_own(Name::Role(role.name.clone())) && keep(&["role", &role.name]) {
                let is_of_org = role.scope == RoleScope::Org
                    && tenancy.level(&policy.namespace) != Level::Project
                    && keep(&["org role", &role.name]);
                kept.roles.push(Role {
                    scope: if is_of_org { RoleScope::Org } else { RoleScope::Project },
                    permissions: permissions([&policy.namespace, &policy.name], role, keep).iter().collect(),
                    ..role.clone()
                });
            }
        }
        for group in &policy.access.groups {
            if is_own(Name::Group(group.name.clone())) && keep(&["group", &group.name]) {
                let mut seen = HashSet::new();
                let members = group.members.iter().map(Subject::normalised).filter(|member| {
                    seen.insert(member.clone()) && keep(&["in group", &group.name, kind(member), &member.id])
                });
                kept.groups.push(Group { members: members.collect(), ..group.clone() });
            }
        }
        kept
    }

    fn bindings(&self, view: &View, keep: Keep) -> (Vec<Binding>, Vec<(Grantee, Grant)>) {
        let (mut bindings, mut grants, mut roles) = (Vec::new(), Vec::new(), HashMap::new());
        for (position, binding) in self.declared.access.bindings.iter().enumerate() {
            let Ok((group_origin, grantee)) = view.grantee(&binding.subject) else { continue };
            let subject = binding.subject.normalised();
            for name in &binding.roles {
                // The role may be another policy's, and have gained a permission since.
                let role = *roles.entry(name).or_insert_with(|| match view.role(name).ok()? {
                    Bound::Custom(origin, role, _) => {
                        Some(Bound::Custom(origin, role, permissions(origin, role, keep)))
                    }
                    base @ Bound::Base(_) => Some(base),
                });
                let Some(role) = role else { continue };
                let Ok(grant) = view.grant(self.declared.source("bindings", position), binding, role) else {
                    continue;
                };
                let who = binding_words(&subject, group_origin, name, role);
                // What held in every project holds in the one to which it is now limited.
                let places = [grant.project.as_deref().unwrap_or_default(), ""];
                let fact =
                    places.into_iter().map(|place| [&who[..], &[place]].concat()).find(|fact| keep(fact));
                let Some(fact) = fact else { continue };
                let scope = scope(&grant.scope, &mut |more| keep(&[&fact[..], more].concat()));
                let shown = if binding.scope.is_empty() { Scope::default() } else { scope.clone() };
                let (subject, project) = (subject.clone(), binding.project.clone());
                bindings.push(Binding { subject, roles: vec![name.clone()], project, scope: shown });
                grants.push((grantee.clone(), Grant { scope, ..grant }));
            }
        }
        (bindings, grants)
    }
}

/// Returns how the facts about one bound role begin. With their origins in a fact, names that have come to mean
/// something else are not in force.
pub(super) fn binding_words<'a>(
    subject: &'a Subject,
    group_origin: Origin<'a>,
    name: &'a str,
    role: Bound<'a>,
) -> Vec<&'a str> {
    let role_origin = if let Bound::Custom(origin, ..) = role { origin } else { Origin::default() };
    [&["binding", kind(subject), &subject.id, name][..], &group_origin, &role_origin].concat()
}

fn kind(subject: &Subject) -> &'static str {
    match subject.kind {
        SubjectKind::User => "user",
        SubjectKind::Group => "group",
        SubjectKind::ServicePrincipal => "service_principal",
    }
}

fn permissions([namespace, policy]: Origin, role: &Role, keep: Keep) -> Permissions {
    let all = role.permissions.iter().copied();
    all.filter(|permission| keep(&["permission", namespace, policy, &role.name, permission.name()])).collect()
}

fn scope(Scope { orgfs, orgdocs, envdb }: &Scope, keep: Keep) -> Scope {
    let mut prefixes = |kind: &str, all: &Prefixes| {
        let mut kept = Prefixes::default();
        let writable = all.allow_prefixes.iter().map(|prefix| (prefix, true));
        for (prefix, writes) in writable.chain(all.read_only_prefixes.iter().map(|prefix| (prefix, false))) {
            if keep(&[kind, "read", prefix]) {
                let writes = writes && keep(&[kind, "write", prefix]);
                if writes { &mut kept.allow_prefixes } else { &mut kept.read_only_prefixes }
                    .push(prefix.clone());
            }
        }
        kept
    };
    let (orgfs, orgdocs) = (prefixes("orgfs", orgfs), prefixes("orgdocs", orgdocs));
    // An empty list of schemas or of tables means all of them, so the two stand or fall together.
    let holds = !envdb.is_empty() && keep(&["envdb", &envdb.schemas.join("\n"), &envdb.tables.join("\n")]);
    Scope { orgfs, orgdocs, envdb: if holds { envdb.clone() } else { Tables::default() } }
}
