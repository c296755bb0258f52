//! Which Secrets bindings use, and which of their fields. A label alone never puts a Secret in use.

use std::collections::{BTreeMap, BTreeSet};

use cloister_api::resources::{Grant, SecretBinding};
use k8s_openapi::{api::core::v1::Secret, apimachinery::pkg::apis::meta::v1::ObjectMeta};

use super::minted::{CONNECTION_FIELD, CONNECTION_PREFIX};
use crate::{
    meta::MetaExt,
    state::{Fetched, Observed},
};

/// What the bindings of one namespace use.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct InUse {
    /// The fields that are named, by the name of their Secret.
    pub named: BTreeMap<String, BTreeSet<String>>,
    /// The uids of the bindings that users sign in for, which own the users' connections.
    pub signed_in_for: BTreeSet<String>,
}

impl InUse {
    /// Returns it for each namespace that has bindings.
    pub fn by_namespace(observed: &Observed) -> BTreeMap<String, Self> {
        let mut all = BTreeMap::<String, Self>::new();
        for binding in observed.bindings().all().filter_map(|binding| binding.0.as_ref().ok()) {
            all.entry(binding.metadata.namespace().into()).or_default().add(binding);
        }
        all
    }

    fn add(&mut self, binding: &SecretBinding) {
        let source = &binding.spec.source;
        for reference in source.secret_refs() {
            self.named.entry(reference.name.to_string()).or_default().insert(reference.key.to_string());
        }
        if source.oauth2.as_ref().is_some_and(|oauth2| matches!(oauth2.grant, Grant::AuthorizationCode)) {
            self.signed_in_for.insert(binding.metadata.uid().into());
        }
    }

    /// Returns the fields that are used of a Secret. `owner` is what `connection_owner` says of it.
    pub fn fields(&self, name: &str, owner: Option<&str>) -> BTreeSet<String> {
        let mut fields = self.named.get(name).cloned().unwrap_or_default();
        if owner.is_some_and(|uid| self.signed_in_for.contains(uid)) {
            fields.insert(CONNECTION_FIELD.into());
        }
        fields
    }
}

/// Returns the uid of its binding, if this Secret looks like a user's connection.
pub fn connection_owner(secret: &ObjectMeta) -> Option<&str> {
    const LONGEST_UID: usize = 36;
    secret.name().strip_prefix(CONNECTION_PREFIX)?;
    let owner = secret.owner_references.iter().flatten().find(|owner| owner.kind == "SecretBinding")?;
    (owner.uid.len() <= LONGEST_UID).then_some(&owner.uid)
}

/// Returns all that is kept of a Secret, and about how many bytes that takes.
pub fn excerpt(secret: Secret, fields: BTreeSet<String>) -> (Fetched, usize) {
    const BOOKKEEPING: usize = 1024;
    let mut data = secret.data.unwrap_or_default();
    data.retain(|field, _| fields.contains(field));
    let size = BOOKKEEPING + data.iter().map(|(field, bytes)| field.len() + bytes.0.len()).sum::<usize>();
    (Fetched::Excerpt(Secret { data: Some(data), ..Default::default() }.into(), fields), size)
}
