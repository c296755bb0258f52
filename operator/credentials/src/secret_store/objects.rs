//! The Secrets and bindings of stored values, as the API server has them.
//!
//! A value's first Secret has its binding's name. Each later one adds a dot and a random suffix, and no binding
//! that the API makes has a dot in its name.

use cloister_api::resources::SecretBinding;
use cloister_cluster::{Cluster, lists, random};
use cloister_core::{
    meta::{MetaExt, SEALED_LABEL, without_nulls},
    secrets::{MANAGED_BY, data_of, seal_context, unseal},
    state::Guarded,
};
use k8s_openapi::{ByteString, api::core::v1::Secret};
use kube::{
    Api, ResourceExt,
    api::{ObjectMeta, PostParams},
    core::{ApiResource, DynamicObject},
};
use secrecy::SecretSlice;

use super::declare::VALUE_FIELD;

pub fn next_secret_name(binding_name: &str) -> String {
    format!("{binding_name}.{:08x}", random() >> 32)
}

/// Returns the name of the binding that a Secret was made for.
pub fn binding_name(secret_name: &str) -> &str {
    secret_name.split_once('.').map_or(secret_name, |(binding, _)| binding)
}

/// Returns the name of the Secret that has a binding's value. An edit that names any other Secret is not followed.
pub fn secret_name(binding: &SecretBinding) -> &str {
    let own = binding.metadata.name();
    let mut named = binding.spec.source.secret_refs().map(|reference| &*reference.name);
    named.find(|name| binding_name(name) == own).unwrap_or(own)
}

pub async fn bindings_in(cluster: &Cluster, namespace: &str) -> kube::Result<Vec<SecretBinding>> {
    let list = cluster.api::<Guarded<SecretBinding>>(namespace).list(&Default::default()).await?;
    Ok(list.into_iter().filter_map(|binding| binding.0.ok()).collect())
}

/// This is a list, because the operator's role may not get a binding.
pub async fn binding_named(
    cluster: &Cluster,
    namespace: &str,
    name: &str,
) -> kube::Result<Option<Guarded<SecretBinding>>> {
    let wanted = ObjectMeta { name: Some(name.into()), ..Default::default() };
    lists::one(&cluster.api(namespace), None, &wanted).await
}

pub async fn secret_of(cluster: &Cluster, binding: &SecretBinding) -> kube::Result<Option<Secret>> {
    cluster.api(binding.metadata.namespace()).get_opt(secret_name(binding)).await
}

/// Returns every Secret that the API has made for a value, with only its name, uid and age.
pub async fn managed_secrets(api: &Api<Secret>) -> kube::Result<Vec<Secret>> {
    let made_here = format!("{}={},{SEALED_LABEL}", MANAGED_BY.0, MANAGED_BY.1);
    let identity = |ObjectMeta { name, namespace, uid, creation_timestamp, .. }| {
        let metadata = ObjectMeta { name, namespace, uid, creation_timestamp, ..Default::default() };
        Some(Secret { metadata, ..Default::default() })
    };
    lists::metadata(api, Some(&made_here), identity).await
}

/// Returns the value if it opens for this binding as it is now.
pub fn open(cluster: &Cluster, binding: &SecretBinding, secret: Option<&Secret>) -> Option<SecretSlice<u8>> {
    let sealed = data_of(secret?, VALUE_FIELD)?;
    cluster.observe(|observed| unseal(observed, sealed, &seal_context(binding))).ok()
}

/// Replaces the value in `earlier`, or creates the binding's Secret if there is none.
pub async fn write_secret(
    cluster: &Cluster,
    binding: &SecretBinding,
    earlier: Option<Secret>,
    sealed: Vec<u8>,
) -> kube::Result<Secret> {
    let api = cluster.api(binding.metadata.namespace());
    let name = secret_name(binding);
    let data = Some([(VALUE_FIELD.into(), ByteString(sealed))].into());
    if let Some(earlier) = earlier {
        return api.replace(name, &Default::default(), &Secret { data, ..earlier }).await;
    }
    let labels = [MANAGED_BY, (SEALED_LABEL, "true")].map(|(name, value)| (name.into(), value.into()));
    let metadata = ObjectMeta { name: Some(name.into()), labels: Some(labels.into()), ..Default::default() };
    api.create(&Default::default(), &Secret { metadata, data, ..Default::default() }).await
}

pub async fn write_binding(cluster: &Cluster, binding: &SecretBinding) -> kube::Result<SecretBinding> {
    send_binding(cluster, binding, false).await
}

/// Asks whether the API server would take a binding, before anything is changed for it.
pub async fn check_binding(cluster: &Cluster, binding: &SecretBinding) -> kube::Result<()> {
    send_binding(cluster, binding, true).await.map(drop)
}

async fn send_binding(
    cluster: &Cluster,
    binding: &SecretBinding,
    dry_run: bool,
) -> kube::Result<SecretBinding> {
    let object = serde_json::to_value(binding).map(without_nulls).and_then(serde_json::from_value);
    let object: DynamicObject = object.map_err(kube::Error::SerdeError)?;
    let resource = ApiResource::erase::<SecretBinding>(&());
    let api = Api::namespaced_with(cluster.client().clone(), binding.metadata.namespace(), &resource);
    let how = PostParams { dry_run, field_manager: Some(MANAGED_BY.1.into()) };
    let written: DynamicObject = match binding.resource_version() {
        Some(_) => api.replace(binding.metadata.name(), &how, &object).await?,
        None => api.create(&how, &object).await?,
    };
    serde_json::to_value(written).and_then(serde_json::from_value).map_err(kube::Error::SerdeError)
}
