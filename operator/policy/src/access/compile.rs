//! The way from the policies as they are declared to the directory. A change compiles only the namespaces that it
//! can affect, and shares the others with the directory before it.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use super::{Access, Digests, Directory, KeyKind, Listing, Tenancy, bind::View, index::Index};

/// Gives a public key's fingerprint, or says what is wrong with it.
pub type KeyReader = fn(KeyKind, &str) -> Result<String, String>;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Declared {
    pub namespace: String,
    pub name: String,
    pub access: Arc<Access>,
    /// What its last valid version granted.
    pub last_valid: Digests,
    /// It could not be decoded, so it may name anybody.
    pub is_unreadable: bool,
}

impl Declared {
    /// Makes a policy that has never been valid before.
    pub fn new(namespace: &str, name: &str, access: Access) -> Self {
        Self { namespace: namespace.into(), name: name.into(), access: Arc::new(access), ..Self::default() }
    }

    pub(super) fn source(&self, field: &str, position: usize) -> String {
        format!("AccessPolicy/{}/{} {field}[{position}]", self.namespace, self.name)
    }
}

impl Directory {
    /// `policies` come oldest first: of two that declare one name, the younger is at fault.
    pub fn new(tenancy: Tenancy, policies: Vec<Declared>, read_key: KeyReader) -> Self {
        let mut written = BTreeMap::<_, Vec<_>>::new();
        for policy in policies {
            written.entry(policy.namespace.clone()).or_default().push(policy);
        }
        let (namespaces, keys, as_written) = Default::default();
        let tenancy = Arc::new(tenancy);
        Self { tenancy: Arc::clone(&tenancy), read_key, namespaces, keys, as_written }
            .updated(tenancy, written)
    }

    /// The directory as it would be with `policy` written.
    pub fn with(&self, policy: Declared) -> Self {
        let namespace = policy.namespace.clone();
        let mut policies =
            self.namespaces.get(&namespace).map(|index| index.as_written()).unwrap_or_default();
        match policies.iter_mut().find(|existing| existing.name == policy.name) {
            Some(existing) if *existing == policy => return self.clone(),
            Some(existing) => *existing = policy,
            None => policies.push(policy),
        }
        self.updated(Arc::clone(&self.tenancy), [(namespace, policies)].into())
    }

    /// The directory after a change. `written` has all policies, oldest first, of each namespace in which one changed.
    pub fn updated(&self, tenancy: Arc<Tenancy>, mut written: BTreeMap<String, Vec<Declared>>) -> Self {
        let has_moved = tenancy != self.tenancy;
        let mut next = Self { tenancy, as_written: Default::default(), ..self.clone() };
        let mut order =
            Vec::from_iter(BTreeSet::from_iter(self.namespaces.keys().chain(written.keys()).cloned()));
        // A namespace uses the roles and groups of those above it, so they come first.
        order.sort_by_cached_key(|namespace| Reverse(next.tenancy.level(namespace)));
        let mut with_new_names = HashSet::new();
        for namespace in &order {
            let old = self.namespaces.get(namespace).map(Arc::as_ref);
            let is_affected = |old: &&Index| {
                next.tenancy.covering(namespace).any(|above| with_new_names.contains(above))
                    || has_moved && !old.is_placed_alike(namespace, &self.tenancy, &next.tenancy)
            };
            let policies =
                written.remove(namespace).or_else(|| old.filter(is_affected).map(Index::as_written));
            let Some(policies) = policies else { continue };
            let new = Index::compile(&next, namespace, policies, old);
            let none = Index::default();
            let old = old.unwrap_or(&none);
            if !old.has_names_of(&new) {
                with_new_names.insert(namespace.as_str());
            }
            if old.keys != new.keys {
                next.replace_keys(namespace, old, &new);
            }
            match new.policies.is_empty() {
                true => next.namespaces.remove(namespace),
                false => next.namespaces.insert(namespace.clone(), Arc::new(new)),
            };
        }
        next
    }

    /// Returns what a valid policy grants, to be handed back as its `last_valid`.
    pub fn digests(&self, namespace: &str, name: &str) -> Option<Digests> {
        let index = self.namespaces.get(namespace)?;
        let policy = index.policy(name).filter(|policy| policy.findings.is_valid())?;
        Some(policy.record(&View::new(self, namespace, index)))
    }

    fn replace_keys(&mut self, namespace: &str, old: &Index, new: &Index) {
        let mut changed: HashMap<&String, Vec<Listing>> =
            old.keys.iter().map(|(fingerprint, _)| (fingerprint, Vec::new())).collect();
        for (fingerprint, listing) in &new.keys {
            changed.entry(fingerprint).or_default().push(listing.clone());
        }
        for (fingerprint, mut listings) in changed {
            listings
                .extend(self.listings(fingerprint).iter().filter(|it| it.namespace != namespace).cloned());
            // Every replica has the same order, in whatever order it saw the changes.
            listings.sort_by(|one, other| one.namespace.cmp(&other.namespace));
            match listings.is_empty() {
                true => self.keys.remove(fingerprint),
                false => self.keys.insert(fingerprint.clone(), listings.into()),
            };
        }
    }
}
