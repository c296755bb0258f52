//! Nobody grants what they do not hold.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::{
    Access, Directory, Grant, Permission, Permissions, Place, Principal, Scope, Subject, SubjectKind,
    directory::Grantee,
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
        self.grants_under(subject, namespace).into_iter().try_for_each(|grant| self.check_held(actor, grant))
    }

    /// Whether `actor` may bring about `after` by a write in `namespace`. Whatever the edit was, this
    /// looks at its effect: who gains a grant, who loses a base role, and whose name gains a key.
    pub fn check_change(&self, actor: &Principal, namespace: &str, after: &Self) -> Result<(), Escalation> {
        let (had, has) = (self.holdings(namespace), after.holdings(namespace));
        let (old, new): (HashSet<_>, HashSet<_>) =
            (had.iter().map(effect).collect(), has.iter().map(effect).collect());
        let gained = has.iter().filter(|holding| !old.contains(&effect(holding)));
        let lost =
            had.iter().filter(|holding| holding.1.base_role.is_some() && !new.contains(&effect(holding)));
        gained.chain(lost).try_for_each(|(_, grant)| self.check_held(actor, grant))?;

        for user in self.new_keys(after, namespace).into_keys() {
            let theirs = after.grants_under(&Subject::user(user), namespace);
            theirs.into_iter().try_for_each(|grant| self.check_held(actor, grant))?;
        }
        Ok(())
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

    /// Each grant in `above` or under it: once for its grantee, and once for each member if that is a group.
    fn holdings(&self, above: &str) -> Vec<(Grantee, &Grant)> {
        let mut holdings = Vec::new();
        let covered = self.namespaces.iter().filter(|(namespace, _)| self.tenancy.covers(above, namespace));
        for (grantee, grants) in covered.flat_map(|(_, index)| &index.grants) {
            let members = match grantee {
                Grantee::Group { namespace, name } => {
                    self.group(namespace, name).map_or(&[][..], |(_, group)| &group.members)
                }
                Grantee::Principal(_) => &[],
            };
            let grantees =
                members.iter().map(|member| Grantee::Principal(member.normalised())).chain([grantee.clone()]);
            holdings.extend(
                grantees.flat_map(|grantee| grants.iter().map(move |grant| (grantee.clone(), grant))),
            );
        }
        holdings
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

/// All of a holding that matters to a decision.
fn effect<'a>((grantee, grant): &'a (Grantee, &Grant)) -> impl std::hash::Hash + Eq + use<'a> {
    let Grant { permissions, scope, declared_in, project, .. }: &'a Grant = grant;
    (grantee, permissions, scope, declared_in, project)
}
