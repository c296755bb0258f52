//! Reading and writing records of any format, in one namespace.

use std::{fmt::Debug, sync::Arc};

use cloister_core::meta::MetaExt;
use futures::{StreamExt, stream};
use jiff::Timestamp;
use kube::{
    Api, Resource,
    api::{ObjectMeta, Preconditions},
    runtime::watcher::Event,
};
use serde::{Serialize, de::DeserializeOwned};

use super::{Entry, Error, Format, cache::Cache};
use crate::{
    Cluster, Retry, watch_events,
    writes::{delete_if, is_conflict, is_not_found},
};

/// A sweep deletes an object after the time that it has here.
pub(super) const EXPIRY_ANNOTATION: &str = "cloister.dev/expires";
const DELETIONS_AT_ONCE: usize = 8;

#[derive(Clone)]
pub struct Store<K> {
    api: Api<K>,
    cache: Option<Cache<K>>,
}

impl<K> Store<K>
where
    K: Resource<DynamicType = ()> + Clone + Debug + Serialize + DeserializeOwned + Send + Sync + 'static,
{
    /// Makes a store with no cache, whose every read asks the API server.
    pub fn new(api: Api<K>) -> Self {
        Self { api, cache: None }
    }

    /// Makes a store that caches the objects with this label, and returns once it has listed them.
    pub async fn watched(cluster: &Cluster, api: Api<K>, label: &str) -> Self {
        let mut events = watch_events(cluster, api.clone(), Some(label));
        let cache = Cache::new();
        let mut listed = Default::default();
        while let Some(event) = events.next().await {
            let is_whole = matches!(event, Event::InitDone);
            cache.apply(event, &mut listed);
            if is_whole {
                break;
            }
        }
        let store = Self { api, cache: Some(cache.clone()) };
        tokio::spawn(async move {
            while let Some(event) = events.next().await {
                cache.apply(event, &mut listed);
            }
        });
        store
    }

    pub fn api(&self) -> &Api<K> {
        &self.api
    }

    pub(super) fn cached(&self, name: &str) -> Option<Arc<K>> {
        self.cache.as_ref()?.get(name)
    }

    pub(super) fn all_cached(&self) -> Vec<Arc<K>> {
        self.cache.as_ref().map(Cache::all).unwrap_or_default()
    }

    /// Asks the API server, and so finds whatever another replica has just written.
    pub async fn fetch<R: Format<K>>(&self, name: &str) -> Result<Option<Entry<R>>, Error> {
        let Some(mut object) = self.api.get_opt(name).await? else { return Ok(None) };
        let record = R::decode(&object)?;
        Ok(Some(Entry { metadata: std::mem::take(object.meta_mut()), record }))
    }

    /// Creates the object, or replaces the version that the entry was read from. Returns false if another
    /// writer has created, changed or deleted it first.
    pub async fn write<R: Format<K>>(&self, entry: &mut Entry<R>) -> Result<bool, Error> {
        let object = entry.record.encode(entry.metadata.clone())?;
        let is_new = entry.metadata.resource_version.is_none();
        let written = if is_new {
            self.api.create(&Default::default(), &object).await
        } else {
            self.api.replace(entry.metadata.name(), &Default::default(), &object).await
        };
        entry.metadata = match written {
            Err(error) if is_conflict(&error) || !is_new && is_not_found(&error) => return Ok(false),
            written => std::mem::take(written?.meta_mut()),
        };
        if let Some(cache) = &self.cache {
            let written = &entry.metadata;
            let has_arrived = |cached: Option<&K>| {
                cached.map_or(!is_new, |cached| version(cached.meta()) >= version(written))
            };
            cache.wait_for(written.name(), has_arrived).await;
        }
        Ok(true)
    }

    /// Reads a record, changes it and writes it back, until no other writer has come between. `absent` gives
    /// the entry to begin with when there is no object. A record that is left as it was is not written.
    pub async fn update<R, T, E>(
        &self,
        name: &str,
        absent: impl Fn() -> Result<Entry<R>, E>,
        change: impl Fn(&mut Entry<R>) -> Result<T, E>,
    ) -> Result<T, E>
    where
        R: Format<K> + Clone + PartialEq,
        E: From<Error>,
    {
        let mut retry = Retry::on_conflict();
        loop {
            let mut entry = self.fetch(name).await?.map_or_else(&absent, Ok)?;
            let before = entry.record.clone();
            let outcome = change(&mut entry)?;
            if entry.record == before || self.write(&mut entry).await? {
                return Ok(outcome);
            }
            if !retry.wait().await {
                return Err(Error::Contended.into());
            }
        }
    }

    /// An object that is already gone is no error.
    pub async fn delete(&self, name: &str) -> Result<(), Error> {
        match self.api.delete(name, &Default::default()).await {
            Err(error) if !is_not_found(&error) => return Err(error.into()),
            _ => {}
        }
        if let Some(cache) = &self.cache {
            cache.wait_for(name, |cached| cached.is_none()).await;
        }
        Ok(())
    }

    /// Deletes the cached objects that have expired.
    pub async fn sweep(&self, now: Timestamp) {
        let mut expired = self.all_cached();
        expired.retain(|object| has_expired(object.meta(), now));
        let delete = |object: Arc<K>| async move {
            let metadata = object.meta();
            let unchanged = Preconditions { resource_version: metadata.resource_version.clone(), uid: None };
            // Another replica may have been first. The next sweep finds whatever is left.
            let _ = delete_if(&self.api, metadata.name(), unchanged).await;
        };
        stream::iter(expired).for_each_concurrent(DELETIONS_AT_ONCE, delete).await;
    }
}

fn version(metadata: &ObjectMeta) -> Option<u128> {
    metadata.resource_version.as_deref()?.parse().ok()
}

fn has_expired(metadata: &ObjectMeta, now: Timestamp) -> bool {
    let expiry = metadata.annotation(EXPIRY_ANNOTATION).and_then(|expiry| expiry.parse::<Timestamp>().ok());
    expiry.is_some_and(|expiry| expiry < now)
}
