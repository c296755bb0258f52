//! The Secrets that bindings name, and those that the operator has sealed. Of all others it sees only
//! metadata go by, and keeps nothing.

use std::{
    collections::{BTreeSet, HashSet},
    time::Duration,
};

use anyhow::Result;
use cloister_core::{
    meta::{
        AUTHORITY_SECRET, KEY_COPIES_SECRET, MASTER_KEY_SECRET, MetaExt, SEALED_LABEL, SIGNING_KEYS_SECRET,
    },
    state::{Fetched, Observed},
};
use cloister_wire::backoff::Backoff;
use futures::{StreamExt, stream};
use k8s_openapi::api::core::v1::Secret;
use kube::{api::ObjectMeta, core::PartialObjectMeta, runtime::watcher::Event};
use tokio::{
    sync::oneshot,
    time::{Instant, sleep_until},
};

use crate::{Cluster, Retry, watch_events};

/// A changed Secret stays unread for no longer than this after an outage.
const PAUSES: Backoff = Backoff { first: Duration::from_millis(500), longest: Duration::from_secs(4) };
const CONCURRENT_READS: usize = 16;

/// A namespace and a name.
type Key = (String, String);

/// Which Secrets are followed, and which of them must be read again.
#[derive(Default)]
struct Followed {
    named: HashSet<Key>,
    /// Each watch has a set of its own, which it replaces when it lists anew.
    sealed: Vec<HashSet<Key>>,
    /// These are the sealed Secrets that each list under way has shown so far.
    listing: Vec<HashSet<Key>>,
    stale: BTreeSet<Key>,
    /// These are no longer followed, and are still in the state.
    dropped: Vec<Key>,
}

fn key_of(secret: &ObjectMeta) -> Key {
    (secret.namespace().into(), secret.name().into())
}

impl Followed {
    fn new(watches: usize) -> Self {
        Self {
            sealed: vec![HashSet::new(); watches],
            listing: vec![HashSet::new(); watches],
            ..Default::default()
        }
    }

    fn contains(&self, key: &Key) -> bool {
        self.named.contains(key) || self.sealed.iter().any(|sealed| sealed.contains(key))
    }

    fn drop_unless_followed(&mut self, keys: impl IntoIterator<Item = Key>) {
        for key in keys {
            if !self.contains(&key) {
                self.stale.remove(&key);
                self.dropped.push(key);
            }
        }
    }

    fn set_named(&mut self, named: HashSet<Key>) {
        let added = Vec::from_iter(named.iter().filter(|key| !self.contains(key)).cloned());
        self.stale.extend(added);
        let earlier = std::mem::replace(&mut self.named, named);
        self.drop_unless_followed(earlier);
    }

    fn hear(&mut self, watch: usize, event: Event<ObjectMeta>) {
        let is_sealed = |secret: &ObjectMeta| secret.label(SEALED_LABEL).is_some();
        match event {
            Event::Apply(secret) if is_sealed(&secret) => {
                self.sealed[watch].insert(key_of(&secret));
                self.stale.insert(key_of(&secret));
            }
            Event::Apply(secret) | Event::Delete(secret) => {
                let key = key_of(&secret);
                if self.sealed[watch].remove(&key) {
                    self.drop_unless_followed([key.clone()]);
                }
                if self.contains(&key) {
                    self.stale.insert(key);
                }
            }
            Event::Init => self.listing[watch].clear(),
            Event::InitApply(secret) => {
                self.listing[watch].extend(is_sealed(&secret).then(|| key_of(&secret)))
            }
            Event::InitDone => {
                let listed = std::mem::take(&mut self.listing[watch]);
                let earlier = std::mem::replace(&mut self.sealed[watch], listed);
                self.drop_unless_followed(earlier);
                // Any of them may have changed while the watch was down.
                self.stale.extend(self.named.iter().chain(&self.sealed[watch]).cloned());
            }
        }
    }
}

fn named(observed: &Observed) -> HashSet<Key> {
    let bindings = observed.bindings().all().filter_map(|binding| binding.0.as_ref().ok());
    let of_bindings = bindings.flat_map(|binding| {
        let references = binding.spec.source.secret_refs();
        references.map(|secret| (binding.metadata.namespace().to_owned(), secret.name.to_string()))
    });
    let own = [SIGNING_KEYS_SECRET, AUTHORITY_SECRET, MASTER_KEY_SECRET, KEY_COPIES_SECRET];
    of_bindings.chain(own.map(|name| (observed.installation().namespace.clone(), name.to_owned()))).collect()
}

/// Returns once every Secret that is followed has been read.
pub(crate) async fn start(cluster: &Cluster) -> Result<()> {
    let (synced, is_synced) = oneshot::channel();
    tokio::spawn(run(cluster.clone(), synced));
    Ok(is_synced.await?)
}

async fn run(cluster: Cluster, synced: oneshot::Sender<()>) {
    let apis = cluster.watched_apis::<PartialObjectMeta<Secret>>();
    let mut followed = Followed::new(apis.len());
    let mut unlisted = HashSet::<usize>::from_iter(0..apis.len());
    let watch = |(number, api)| watch_events(&cluster, api, None).map(move |event| (number, event));
    let mut events = stream::select_all(apis.into_iter().enumerate().map(watch));
    let bindings = cluster.listen();
    let mut synced = Some(synced);
    let mut retry = Retry::with(PAUSES);
    let mut retry_at = None;
    let mut failed = BTreeSet::new();

    followed.set_named(bindings.observe(named));
    loop {
        tokio::select! {
            Some((number, event)) = events.next() => {
                if matches!(event, Event::InitDone) {
                    unlisted.remove(&number);
                }
                followed.hear(number, metadata_of(event));
            }
            () = bindings.changed() => followed.set_named(bindings.observe(named)),
            () = sleep_until(retry_at.unwrap_or_else(Instant::now)), if retry_at.is_some() => {
                retry_at = None;
                let again = Vec::from_iter(std::mem::take(&mut failed).into_iter().filter(|key| followed.contains(key)));
                followed.stale.extend(again);
            }
        }
        for (namespace, name) in followed.dropped.drain(..) {
            cluster.update(|state| state.put_secret(&namespace, &name, Fetched::NotYet));
        }
        if !unlisted.is_empty() {
            continue;
        }
        failed.extend(fetch(&cluster, std::mem::take(&mut followed.stale)).await);
        if failed.is_empty() {
            retry.reset();
            synced.take().map(|synced| synced.send(()));
        } else if retry_at.is_none() {
            retry_at = Some(Instant::now() + retry.next_delay());
        }
    }
}

fn metadata_of(event: Event<PartialObjectMeta<Secret>>) -> Event<ObjectMeta> {
    match event {
        Event::Apply(secret) => Event::Apply(secret.metadata),
        Event::Delete(secret) => Event::Delete(secret.metadata),
        Event::Init => Event::Init,
        Event::InitApply(secret) => Event::InitApply(secret.metadata),
        Event::InitDone => Event::InitDone,
    }
}

/// Returns those that could not be read.
async fn fetch(cluster: &Cluster, keys: BTreeSet<Key>) -> BTreeSet<Key> {
    let reads = stream::iter(keys).map(|key: Key| {
        let api = cluster.api::<Secret>(&key.0);
        async move { (api.get_opt(&key.1).await, key) }
    });
    let mut reads = reads.buffer_unordered(CONCURRENT_READS);
    let mut failed = BTreeSet::new();
    while let Some((secret, (namespace, name))) = reads.next().await {
        match secret {
            Ok(secret) => {
                let fetched = secret.map_or(Fetched::Missing, |secret| Fetched::Found(secret.into()));
                cluster.update(|state| state.put_secret(&namespace, &name, fetched));
            }
            Err(error) => {
                tracing::warn!(namespace, name, "cannot read a Secret: {error}");
                failed.insert((namespace, name));
            }
        }
    }
    failed
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sealed(name: &str) -> ObjectMeta {
        ObjectMeta {
            namespace: Some("shop".into()),
            name: Some(name.into()),
            labels: Some([(SEALED_LABEL.into(), "true".into())].into()),
            ..Default::default()
        }
    }

    fn list(followed: &mut Followed, watch: usize, names: &[&str]) {
        followed.hear(watch, Event::Init);
        names.iter().for_each(|name| followed.hear(watch, Event::InitApply(sealed(name))));
        followed.hear(watch, Event::InitDone);
    }

    #[test]
    fn a_sealed_secret_that_was_deleted_while_the_watch_was_down_is_forgotten() {
        let mut followed = Followed::new(2);
        list(&mut followed, 0, &["kept", "deleted"]);
        list(&mut followed, 1, &["of-another-watch"]);
        followed.stale.clear();

        list(&mut followed, 0, &["kept"]);

        assert_eq!(followed.dropped, [key_of(&sealed("deleted"))]);
        assert_eq!(followed.stale, [key_of(&sealed("kept"))].into());
        assert!(followed.contains(&key_of(&sealed("of-another-watch"))));
    }

    #[test]
    fn a_secret_is_read_only_while_it_is_named_or_sealed() {
        let plain = ObjectMeta { labels: None, ..sealed("plain") };
        let mut followed = Followed::new(1);
        followed.hear(0, Event::Apply(plain.clone()));
        assert!(followed.stale.is_empty());

        followed.set_named([key_of(&plain)].into());
        assert_eq!(std::mem::take(&mut followed.stale), [key_of(&plain)].into());
        followed.hear(0, Event::Delete(plain.clone()));
        assert_eq!(followed.stale, [key_of(&plain)].into());

        followed.set_named(HashSet::new());
        assert_eq!((followed.stale.len(), followed.dropped), (0, vec![key_of(&plain)]));
    }
}
