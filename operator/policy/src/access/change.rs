//! Nobody grants what they do not hold.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::{
    Access, Directory, Grant, Permission, Permissions, Place, Principal, Scope, Subject, SubjectKind,
    holdings::{Holdings, effect},
};

const OVER_OTHERS: [Permission; 2] = [Permission::named("secrets:admin"), Permission::named("jobs:admin")];

/// A permission that would be given to somebody by one who lacks it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "this takes {permission} in {place}, with a scope as wide as that of role {role}, which you do not hold; ask somebody who does"
)]
pub struct Escalation {
    pub permission: Permission,
    place: String,
    role: String,
}

impl Directory {
    /// Whether `actor` holds all of `grant`, for all of its resources and wherever it holds.
    pub fn check_held(&self, actor: &Principal, grant: &Grant) -> Result<(), Escalation> {
        // A project that does not exist yet has only what its org grants everywhere.
        let project = grant.project.as_deref().filter(|name| self.tenancy.covers(&grant.declared_in, name));
        let place = project.map_or(self.tenancy.place_of(&grant.declared_in), Place::Project);
        // One who is confined to an org's home holds nothing in its other projects.
        let reaches = actor.confined_to.is_none() || matches!(place, Place::Project(_));
        let held = if reaches { self.grants(actor, place) } else { Vec::new() };
        let is_lacking = |permission: &Permission| {
            let holds = |held: &&&Grant| (held.permissions & actor.ceiling).contains(*permission);
            let scopes: Vec<&Scope> = held.iter().filter(holds).map(|held| &held.scope).collect();
            !grant.scope.is_within(&scopes, *permission)
        };
        grant.permissions.iter().find(is_lacking).map_or(Ok(()), |permission| {
            Err(Escalation { permission, place: place.to_string(), role: grant.role.clone() })
        })
    }

    /// Whether `actor` may be given the means to act as `subject` in `namespace` and under it.
    pub fn check_outranks(
        &self,
        actor: &Principal,
        subject: &Subject,
        namespace: &str,
    ) -> Result<(), Escalation> {
        self.check_all_held(actor, self.grants_under(subject, namespace))
    }

    /// Whether `actor` may bring about `after` by a write in `namespace`. Whatever the edit was, this
    /// looks at its effect: who gains a grant, who loses a base role, and whose name gains a key.
    pub fn check_change(&self, actor: &Principal, namespace: &str, after: &Self) -> Result<(), Escalation> {
        let [had, has] = Holdings::of([self, after], namespace);
        let gained = has.beyond(&had, |_| true);
        let lost = had.beyond(&has, |grant| grant.base_role.is_some());
        let keyed = self.new_keys(after, namespace).into_keys();
        let opened = keyed.flat_map(|user| after.grants_under(&Subject::user(user), namespace));
        self.check_all_held(actor, gained.into_iter().chain(lost).chain(opened))
    }

    /// Returns the fingerprints that `namespace` lists in `after` and not yet here, by user.
    pub fn new_keys<'a>(&self, after: &'a Self, namespace: &str) -> BTreeMap<&'a str, Vec<&'a str>> {
        let mut new = BTreeMap::<_, Vec<_>>::new();
        for (fingerprint, listings) in &after.keys {
            let was_listed = |user: &str| {
                self.listings(fingerprint).iter().any(|old| old.user == user && old.namespace == namespace)
            };
            for listing in listings.iter().filter(|it| it.namespace == namespace && !was_listed(&it.user)) {
                new.entry(listing.user.as_str()).or_default().push(fingerprint.as_str());
            }
        }
        new
    }

    /// Whether `actor` can reach everybody's own secrets and sandboxes in `namespace` anyway.
    pub fn check_may_reach_private(&self, actor: &Principal, namespace: &str) -> Result<(), Escalation> {
        let needed = Permissions::from_iter(OVER_OTHERS);
        self.check_held(actor, &Grant::unscoped(&self.tenancy, namespace, String::new(), "admin", needed))
    }

    fn check_all_held<'a>(
        &self,
        actor: &Principal,
        grants: impl IntoIterator<Item = &'a Grant>,
    ) -> Result<(), Escalation> {
        let mut seen = HashSet::new();
        let mut distinct = grants.into_iter().filter(|grant| seen.insert(effect(grant)));
        distinct.try_for_each(|grant| self.check_held(actor, grant))
    }
}

impl Access {
    /// Returns the users who have a role, a group or a binding here. An entry that only lists keys grants nothing.
    pub fn users(&self) -> BTreeSet<String> {
        let members = self.members.iter().filter(|member| member.role.is_some()).map(|member| &member.user);
        let bound = self.bindings.iter().map(|binding| &binding.subject);
        let subjects = self.groups.iter().flat_map(|group| &group.members).chain(bound);
        let others = subjects.filter(|subject| subject.kind == SubjectKind::User).map(|subject| &subject.id);
        members.chain(others).map(|user| Subject::user(user).id).collect()
    }

    /// Whether there is any entry for `subject`, if only one that lists keys.
    pub fn mentions(&self, subject: &Subject) -> bool {
        let mut without = self.clone();
        without.remove(subject);
        without != *self
    }
}
