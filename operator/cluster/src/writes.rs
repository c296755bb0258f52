//! Writes that several crates make.

use std::fmt::Debug;

use cloister_core::{
    NAME,
    meta::MetaExt,
    state::{Kind, Source},
};
use k8s_openapi::NamespaceResourceScope;
use kube::{
    Api, Resource,
    api::{ApiResource, DeleteParams, DynamicObject, PatchParams, Preconditions},
};
use serde::{Serialize, de::DeserializeOwned};

use crate::{Cluster, Retry, trim};

pub(crate) fn api_resource(kind: Kind) -> ApiResource {
    let (group, version) = kind.api_version().rsplit_once('/').unwrap_or(("", kind.api_version()));
    ApiResource {
        group: group.into(),
        version: version.into(),
        api_version: kind.api_version().into(),
        kind: kind.as_str().into(),
        plural: kind.plural().into(),
    }
}

pub(crate) fn dynamic_api(cluster: &Cluster, kind: Kind, namespace: &str) -> Api<DynamicObject> {
    Api::namespaced_with(cluster.client().clone(), namespace, &api_resource(kind))
}

/// A patch with these parameters is recorded as the operator's.
pub fn as_operator() -> PatchParams {
    PatchParams { field_manager: Some(NAME.into()), ..Default::default() }
}

/// Says whether another writer came first, by changing the object or by creating it.
pub fn is_conflict(error: &kube::Error) -> bool {
    matches!(error, kube::Error::Api(status) if status.code == 409)
}

pub fn is_not_found(error: &kube::Error) -> bool {
    matches!(error, kube::Error::Api(status) if status.code == 404)
}

/// Puts the API server's answer to a write into the state, so that it is read before the watch shows it.
/// The object must be one that the watch does show.
pub fn remember(cluster: &Cluster, kind: Kind, written: &impl Serialize) {
    if let Some(object) = trim::decode(kind, written) {
        cluster.update(|state| state.put(object, Source::Write));
    }
}

/// Deletes this very object, and not a newer one of its name. One that is already gone is no error.
pub async fn delete<K>(cluster: &Cluster, object: &K) -> kube::Result<()>
where
    K: Resource<DynamicType = (), Scope = NamespaceResourceScope> + Clone + Debug + DeserializeOwned,
{
    let metadata = object.meta();
    let only_this = Preconditions { uid: metadata.uid.clone(), resource_version: None };
    delete_if(&cluster.api::<K>(metadata.namespace()), metadata.name(), only_this).await.map(drop)
}

/// Returns false if the object is no longer as the preconditions say. One that is already gone counts as deleted.
pub(crate) async fn delete_if<K: Clone + Debug + DeserializeOwned>(
    api: &Api<K>,
    name: &str,
    preconditions: Preconditions,
) -> kube::Result<bool> {
    match api.delete(name, &DeleteParams::default().preconditions(preconditions)).await {
        Err(error) if is_conflict(&error) => Ok(false),
        Err(error) if !is_not_found(&error) => Err(error),
        _ => Ok(true),
    }
}

/// Reads an object, changes it and writes it back, until no other writer has come between.
pub async fn update<K, T, E>(
    api: &Api<K>,
    name: &str,
    mut change: impl FnMut(&mut K) -> Result<T, E>,
) -> Result<T, E>
where
    K: Clone + Debug + DeserializeOwned + Serialize,
    E: From<kube::Error>,
{
    let mut retry = Retry::on_conflict();
    loop {
        let mut object = api.get(name).await?;
        let outcome = change(&mut object)?;
        match api.replace(name, &Default::default(), &object).await {
            Err(error) if is_conflict(&error) && retry.wait().await => {}
            written => return Ok(written.map(|_| outcome)?),
        }
    }
}
