//! All valid policies, indexed so that a decision costs the same with a hundred bindings or ten thousand.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use super::{
    Declared, Findings, Grant, Group, KeyKind, KeyReader, Permission, Permissions, Place, Principal, Role,
    Subject, Tenancy,
};

pub struct Directory {
    pub tenancy: Tenancy,
    pub(super) read_key: KeyReader,
    /// All policies, oldest first, including the invalid ones.
    pub(super) policies: Vec<Declared>,
    /// Each policy's findings, by namespace and name.
    pub(super) findings: BTreeMap<(String, String), Findings>,
    pub(super) namespaces: HashMap<String, Index>,
    /// The listed keys, by fingerprint.
    pub(super) keys: HashMap<String, Vec<Listing>>,
}

#[derive(Default)]
pub(super) struct Index {
    /// The grants that hold in this namespace and under it, wherever they are declared.
    pub grants: HashMap<Grantee, Vec<Grant>>,
    pub groups_of: HashMap<Subject, Vec<Grantee>>,
    /// Each with the name of the policy that declares it.
    pub groups: BTreeMap<String, (Arc<str>, Group)>,
    pub roles: BTreeMap<String, (Arc<str>, Role)>,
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
        let declared = self
            .indexes(namespace)
            .flat_map(|(_, index)| grantees.iter().filter_map(|grantee| index.grants.get(grantee)));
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

    /// The valid groups of one namespace, each after the name of its policy.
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
        self.keys.get(fingerprint).map_or(&[], Vec::as_slice)
    }

    /// Every key of `user`, after its fingerprint.
    pub fn keys_of<'a>(&'a self, user: &'a str) -> impl Iterator<Item = (&'a str, &'a Listing)> {
        let all = self.keys.iter().flat_map(|(fingerprint, listings)| {
            listings.iter().map(|listing| (fingerprint.as_str(), listing))
        });
        all.filter(move |(_, listing)| listing.user == user)
    }

    pub fn findings(&self, namespace: &str, name: &str) -> Option<&Findings> {
        self.findings.get(&(namespace.into(), name.into()))
    }

    /// The invalid ones too, which may be in force again tomorrow.
    pub fn all_policies(&self) -> &[Declared] {
        &self.policies
    }

    /// Returns the policies that are in force.
    pub fn policies(&self) -> impl Iterator<Item = &Declared> {
        self.policies
            .iter()
            .filter(|policy| self.findings(&policy.namespace, &policy.name).is_some_and(Findings::is_valid))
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
            grants.extend(held.flatten().filter(|grant| self.tenancy.covers(above, &grant.declared_in)));
        }
        grants.sort_by_key(|grant| &grant.source);
        grants
    }

    fn indexes<'a>(&'a self, namespace: &'a str) -> impl Iterator<Item = (&'a str, &'a Index)> {
        self.tenancy
            .covering(namespace)
            .filter_map(|namespace| Some((namespace, self.namespaces.get(namespace)?)))
    }

    fn grantees(&self, subject: &Subject, namespace: &str) -> Vec<Grantee> {
        let groups = self.indexes(namespace).filter_map(|(_, index)| index.groups_of.get(subject)).flatten();
        [self.grantee(subject, namespace)].into_iter().flatten().chain(groups.cloned()).collect()
    }

    /// Returns whom `subject` means in `namespace`, unless it is a group that does not exist.
    pub(super) fn grantee(&self, subject: &Subject, namespace: &str) -> Option<Grantee> {
        if subject.kind != super::SubjectKind::Group {
            return Some(Grantee::Principal(subject.normalised()));
        }
        let (namespace, _) = self.group(namespace, &subject.id)?;
        Some(Grantee::Group { namespace: namespace.into(), name: subject.id.clone() })
    }
}
