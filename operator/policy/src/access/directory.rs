//! All that is in force, indexed so that a decision costs the same with a hundred bindings or ten thousand.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Arc, OnceLock},
};

use super::{
    Declared, Findings, Grant, Group, KeyKind, KeyReader, Permission, Permissions, Place, Principal, Role,
    Subject, Tenancy, index::Index,
};

#[derive(Clone)]
pub struct Directory {
    pub tenancy: Arc<Tenancy>,
    pub(super) read_key: KeyReader,
    /// Each namespace that has a policy.
    pub(super) namespaces: BTreeMap<String, Arc<Index>>,
    /// The listed keys, by fingerprint.
    pub(super) keys: HashMap<String, Arc<[Listing]>>,
    /// It is gathered when it is first asked for.
    pub(super) as_written: OnceLock<Arc<[Declared]>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Grantee {
    Principal(Subject),
    Group { namespace: String, name: String },
}

/// A place where a policy says whose key this is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Listing {
    pub namespace: String,
    pub policy: Arc<str>,
    pub user: String,
    pub kind: KeyKind,
    pub text: String,
}

/// A decision with its reasons.
pub struct AccessDecision<'a> {
    /// The first grant that allows it.
    pub allowed_by: Option<&'a Grant>,
    pub grants: Vec<&'a Grant>,
    /// Why it is denied.
    pub missing: Option<String>,
}

impl Directory {
    /// Every grant that counts for `principal` at `place`, before its ceiling.
    pub fn grants<'a>(&'a self, principal: &'a Principal, place: Place<'a>) -> Vec<&'a Grant> {
        let namespace = place.namespace();
        if principal.confined_to.as_ref().is_some_and(|own| own != namespace) {
            return Vec::new();
        }
        let grantees =
            principal.subject.as_ref().map(|subject| self.grantees(subject, namespace)).unwrap_or_default();
        let project = (place == Place::Project(namespace)).then_some(namespace);
        let declared = self
            .indexes(namespace)
            .flat_map(|(_, index)| grantees.iter().map(move |grantee| index.grants_of(grantee, project)));
        let own =
            principal.own_grants.iter().filter(|grant| self.tenancy.covers(&grant.declared_in, namespace));
        own.chain(declared.flatten())
            .filter(|grant| grant.project.as_ref().is_none_or(|project| place == Place::Project(project)))
            .filter(|grant| principal.is_trusted_in(&self.tenancy, &grant.declared_in))
            .collect()
    }

    pub fn can(
        &self,
        principal: &Principal,
        place: Place,
        permission: Permission,
        resource: Option<&str>,
    ) -> bool {
        principal.ceiling.contains(permission)
            && self.grants(principal, place).iter().any(|grant| grant.allows(permission, resource))
    }

    pub fn explain<'a>(
        &'a self,
        principal: &'a Principal,
        place: Place<'a>,
        permission: Permission,
        resource: Option<&str>,
    ) -> AccessDecision<'a> {
        let grants = self.grants(principal, place);
        let supplier = grants.iter().copied().find(|grant| grant.allows(permission, resource));
        let missing = match (supplier, &principal.confined_to) {
            (Some(_), _) if principal.ceiling.contains(permission) => None,
            (Some(_), _) => Some(format!("this token is limited to fewer permissions, without {permission}")),
            (None, Some(own)) if own != place.namespace() => {
                Some(format!("this token works only in project {own}"))
            }
            (None, _) if grants.iter().any(|grant| grant.permissions.contains(permission)) => Some(format!(
                "no grant of {permission} has a scope that covers {}",
                resource.unwrap_or("any resource")
            )),
            (None, _) => Some(format!("no role grants {permission} in {place}")),
        };
        AccessDecision { allowed_by: supplier.filter(|_| missing.is_none()), grants, missing }
    }

    /// Returns the permissions that hold for at least one resource.
    pub fn permissions(&self, principal: &Principal, place: Place) -> Permissions {
        let grants = self.grants(principal, place);
        principal.ceiling.only(|permission| grants.iter().any(|grant| grant.allows(permission, None)))
    }

    /// The groups of `subject` that a binding in `namespace` can name, each after its namespace.
    pub fn groups_of(&self, subject: &Subject, namespace: &str) -> Vec<(String, String)> {
        let groups = self.grantees(subject, namespace).into_iter().filter_map(|grantee| match grantee {
            Grantee::Group { namespace, name } => Some((namespace, name)),
            Grantee::Principal(_) => None,
        });
        groups.collect()
    }

    /// The groups in force in one namespace, each after the name of its policy.
    pub fn groups_in(&self, namespace: &str) -> impl Iterator<Item = &(Arc<str>, Group)> {
        self.namespaces.get(namespace).into_iter().flat_map(|index| index.groups.values())
    }

    /// The nearest role of this name, and the namespace that declares it.
    pub fn role<'a>(&'a self, namespace: &'a str, name: &str) -> Option<(&'a str, &'a Role)> {
        self.indexes(namespace).find_map(|(namespace, index)| Some((namespace, &index.roles.get(name)?.1)))
    }

    /// The nearest group of this name, and the namespace that declares it.
    pub fn group<'a>(&'a self, namespace: &'a str, name: &str) -> Option<(&'a str, &'a Group)> {
        self.indexes(namespace).find_map(|(namespace, index)| Some((namespace, &index.groups.get(name)?.1)))
    }

    pub fn listings(&self, fingerprint: &str) -> &[Listing] {
        self.keys.get(fingerprint).map_or(&[], |listings| listings)
    }

    /// Every key of `user`, after its fingerprint.
    pub fn keys_of<'a>(&'a self, user: &'a str) -> impl Iterator<Item = (&'a str, &'a Listing)> {
        let all = self.keys.iter().flat_map(|(fingerprint, listings)| {
            listings.iter().map(|listing| (fingerprint.as_str(), listing))
        });
        all.filter(move |(_, listing)| listing.user == user)
    }

    pub fn findings(&self, namespace: &str, name: &str) -> Option<&Findings> {
        Some(&self.namespaces.get(namespace)?.policy(name)?.findings)
    }

    /// Returns every policy as it is written, with the entries that a fault keeps out of force.
    pub fn all_policies(&self) -> &[Declared] {
        let all = self.namespaces.values().flat_map(|index| &index.policies);
        self.as_written.get_or_init(|| all.map(|policy| policy.declared.clone()).collect())
    }

    /// Returns what is in force of each policy: all of a valid one, and of one with a fault what still holds, if any.
    pub fn policies(&self) -> impl Iterator<Item = &Declared> {
        self.namespaces
            .values()
            .flat_map(|index| &index.policies)
            .filter_map(|policy| policy.in_force.as_ref())
    }

    /// Returns what is in force of one policy.
    pub fn in_force(&self, namespace: &str, name: &str) -> Option<&Declared> {
        self.namespaces.get(namespace)?.policy(name)?.in_force.as_ref()
    }

    /// Every grant that `subject` has by a policy in `above` or under it.
    pub fn grants_under(&self, subject: &Subject, above: &str) -> Vec<&Grant> {
        let mut grants = Vec::new();
        for (namespace, index) in
            self.namespaces.iter().filter(|(namespace, _)| self.tenancy.covers(above, namespace))
        {
            let held = self
                .grantees(subject, namespace)
                .into_iter()
                .filter_map(|grantee| index.grants.get(&grantee));
            grants.extend(held.flatten());
        }
        grants.sort_by_key(|grant| &grant.source);
        grants
    }

    pub(super) fn indexes<'a>(&'a self, namespace: &'a str) -> impl Iterator<Item = (&'a str, &'a Index)> {
        self.tenancy
            .covering(namespace)
            .filter_map(|namespace| Some((namespace, &**self.namespaces.get(namespace)?)))
    }

    pub(super) fn grantees(&self, subject: &Subject, namespace: &str) -> Vec<Grantee> {
        let groups = self.indexes(namespace).filter_map(|(_, index)| index.groups_of.get(subject)).flatten();
        [self.grantee(subject, namespace)].into_iter().flatten().chain(groups.cloned()).collect()
    }

    /// Returns whom `subject` means in `namespace`, unless it is a group that does not exist.
    fn grantee(&self, subject: &Subject, namespace: &str) -> Option<Grantee> {
        if subject.kind != super::SubjectKind::Group {
            return Some(Grantee::Principal(subject.normalised()));
        }
        let (namespace, _) = self.group(namespace, &subject.id)?;
        Some(Grantee::Group { namespace: namespace.into(), name: subject.id.clone() })
    }
}
