//! Going through the sealed values in the cluster, one Secret at a time.

use std::collections::{BTreeMap, BTreeSet};

use cloister_auth::{Sealer, Unsealable, is_sealed};
use cloister_cluster::{Cluster, lists, writes};
use cloister_core::{
    meta::{MetaExt, SEALED_LABEL},
    secrets::{InUse, connection_owner},
};
use k8s_openapi::api::core::v1::{Namespace, Secret};
use kube::api::ObjectMeta;

use super::set_aside;

/// An event has room for about this many names beside its remedy.
const MAX_NAMED: usize = 4;

/// A Secret that a binding uses, or that is labelled as sealed.
pub struct Holder {
    pub namespace: String,
    pub name: String,
    pub is_in_use: bool,
}

impl Holder {
    pub async fn read(&self, cluster: &Cluster) -> kube::Result<Option<Secret>> {
        cluster.api(&self.namespace).get_opt(&self.name).await
    }
}

impl std::fmt::Display for Holder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}/{}", self.namespace, self.name)
    }
}

/// Where sealed values may be.
pub struct Survey {
    pub holders: Vec<Holder>,
    /// These namespaces may have some too, but the operator does not watch them, or may not list their Secrets.
    pub out_of_sight: Vec<String>,
}

pub async fn survey(cluster: &Cluster) -> kube::Result<Survey> {
    let (in_use, unreadable, unwatched) = cluster.observe(|observed| {
        let unreadable = observed.bindings().all().filter(|binding| binding.0.is_err());
        let unreadable = BTreeSet::from_iter(
            unreadable.map(|binding| kube::Resource::meta(&**binding).namespace().to_owned()),
        );
        let mut unwatched = set_aside::namespaces_with_values(observed);
        unwatched.retain(|name| observed.namespace(name).is_none());
        (InUse::by_namespace(observed), unreadable, unwatched)
    });
    let mut survey = Survey { holders: Vec::new(), out_of_sight: Vec::new() };
    let mut unseen = unwatched;
    for api in cluster.watched_apis::<Secret>() {
        match (
            lists::metadata(&api, None, |secret| holder(&secret, &in_use, &unreadable)).await,
            api.namespace(),
        ) {
            (Ok(holders), _) => survey.holders.extend(holders),
            (Err(kube::Error::Api(status)), Some(namespace)) if status.code == 403 => {
                unseen.insert(namespace.into());
            }
            (Err(error), _) => return Err(error),
        }
    }
    if !unseen.is_empty() {
        let existing = |namespace: ObjectMeta| namespace.name.filter(|name| unseen.contains(name));
        survey.out_of_sight =
            lists::metadata(&kube::Api::<Namespace>::all(cluster.client().clone()), None, existing).await?;
    }
    Ok(survey)
}

/// A binding that cannot be decoded, as after a rollback, may use any labelled Secret of its namespace.
fn holder(
    secret: &ObjectMeta,
    in_use: &BTreeMap<String, InUse>,
    unreadable: &BTreeSet<String>,
) -> Option<Holder> {
    let (namespace, name) = (secret.namespace(), secret.name());
    let is_labelled = secret.label(SEALED_LABEL).is_some();
    let is_in_use =
        in_use.get(namespace).is_some_and(|used| !used.fields(name, connection_owner(secret)).is_empty())
            || is_labelled && unreadable.contains(namespace);
    (is_in_use || is_labelled).then(|| Holder { namespace: namespace.into(), name: name.into(), is_in_use })
}

pub fn sealed_values(secret: &Secret) -> impl Iterator<Item = &[u8]> {
    secret.data.iter().flatten().map(|(_, bytes)| &*bytes.0).filter(|bytes| is_sealed(bytes))
}

/// Returns the Secrets in which a binding has a sealed value.
pub async fn sealed_in_use(cluster: &Cluster) -> kube::Result<Vec<String>> {
    let mut names = Vec::new();
    for holder in survey(cluster).await?.holders.into_iter().filter(|holder| holder.is_in_use) {
        if holder.read(cluster).await?.is_some_and(|secret| sealed_values(&secret).next().is_some()) {
            names.push(holder.to_string());
        }
    }
    Ok(names)
}

/// Each list names Secrets as `NAMESPACE/NAME`, but for `out_of_sight`.
#[derive(Default)]
pub struct Outcome {
    pub resealed: usize,
    /// These are in use, and have a value under a key that is unknown.
    pub lost: Vec<String>,
    /// These are in use, and stay under a previous key.
    pub immutable: Vec<String>,
    /// These stay under a previous key too, since the API server did not take the write.
    pub unwritten: Vec<String>,
    pub out_of_sight: Vec<String>,
}

impl Outcome {
    /// Says what may still need a previous key, and what to do about it.
    pub fn obstacles(&self) -> Option<String> {
        let kinds = [
            (&self.immutable, "Immutable Secrets", "replace each with a mutable copy"),
            (
                &self.unwritten,
                "Secrets that cannot be written",
                "let the operator update them; its log has the cause",
            ),
            (
                &self.out_of_sight,
                "Namespaces that are not watched",
                "list them in watchNamespaces, and run helm upgrade",
            ),
        ];
        let present = kinds.into_iter().filter(|(names, ..)| !names.is_empty());
        let sentences = present.map(|(names, what, remedy)| format!("{what} ({remedy}): {}", some_of(names)));
        Some(Vec::from_iter(sentences).join(". ")).filter(|text| !text.is_empty())
    }
}

pub fn some_of(names: &[String]) -> String {
    let (named, others) = names.split_at(names.len().min(MAX_NAMED));
    let more = if others.is_empty() { String::new() } else { format!(" and {} more", others.len()) };
    named.join(", ") + &more
}

/// Seals every value under the active key. With no previous key, only those in use are looked at.
pub async fn reseal_all(cluster: &Cluster, sealer: &Sealer, has_previous: bool) -> kube::Result<Outcome> {
    let Survey { holders, out_of_sight } = survey(cluster).await?;
    let mut outcome = Outcome { out_of_sight, ..Default::default() };
    for holder in holders.into_iter().filter(|holder| holder.is_in_use || has_previous) {
        let Some(mut secret) = holder.read(cluster).await? else { continue };
        if holder.is_in_use
            && sealed_values(&secret).any(|value| sealer.reseal(value) == Err(Unsealable::UnknownKey))
        {
            outcome.lost.push(holder.to_string());
        }
        if reseal_fields(&mut secret, sealer) == 0 {
            continue;
        }
        if secret.immutable == Some(true) {
            // A tenant's copy that no binding opens must not hold up everybody's rotation.
            outcome.immutable.extend(holder.is_in_use.then(|| holder.to_string()));
            continue;
        }
        let reseal = |latest: &mut Secret| Ok(reseal_fields(latest, sealer));
        match writes::update(&cluster.api(&holder.namespace), &holder.name, reseal).await {
            Ok(resealed) => outcome.resealed += resealed,
            Err(error) if writes::is_not_found(&error) => {}
            Err(error) => {
                tracing::warn!(
                    namespace = holder.namespace,
                    secret = holder.name,
                    "cannot seal again: {error}"
                );
                outcome.unwritten.push(holder.to_string());
            }
        }
    }
    Ok(outcome)
}

/// Returns how many values it has sealed again.
fn reseal_fields(secret: &mut Secret, sealer: &Sealer) -> usize {
    let values = secret.data.iter_mut().flatten();
    values
        .filter_map(|(_, bytes)| sealer.reseal(&bytes.0).ok().flatten().map(|sealed| bytes.0 = sealed))
        .count()
}
