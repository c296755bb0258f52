//! Lists that several crates make.

use std::fmt::Debug;

use cloister_core::meta::MetaExt;
use kube::{
    Api,
    api::{ListParams, ObjectMeta},
};
use serde::de::DeserializeOwned;

/// A page is decoded whole, before any of it is trimmed, so its size sets the peak of memory.
pub(crate) const PAGE: u32 = 50;

/// Returns the object of this name, if it has the label. Unlike a get, this needs no right that a watch lacks.
pub async fn one<K: Clone + Debug + DeserializeOwned>(
    api: &Api<K>,
    label: Option<&str>,
    object: &ObjectMeta,
) -> kube::Result<Option<K>> {
    let namespace = object.namespace.as_ref().map(|namespace| format!(",metadata.namespace={namespace}"));
    let only_this = ListParams {
        label_selector: label.map(Into::into),
        field_selector: Some(format!("metadata.name={}{}", object.name(), namespace.unwrap_or_default())),
        ..Default::default()
    };
    Ok(api.list(&only_this).await?.items.into_iter().next())
}

/// Goes through the metadata of the objects with these labels a page at a time, and returns what `keep` takes.
pub async fn metadata<K: Clone + Debug + DeserializeOwned, T>(
    api: &Api<K>,
    labels: Option<&str>,
    mut keep: impl FnMut(ObjectMeta) -> Option<T>,
) -> kube::Result<Vec<T>> {
    let mut page = ListParams { label_selector: labels.map(Into::into), ..Default::default() }.limit(PAGE);
    let mut kept = Vec::new();
    loop {
        let list = api.list_metadata(&page).await?;
        kept.extend(list.items.into_iter().filter_map(|object| keep(object.metadata)));
        page.continue_token = list.metadata.continue_.filter(|token| !token.is_empty());
        if page.continue_token.is_none() {
            return Ok(kept);
        }
    }
}
