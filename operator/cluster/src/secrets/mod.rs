//! The operator's keys, the Secrets that bindings name, and users' connections. Of all other Secrets the operator
//! sees only metadata go by.

mod ledger;

use std::{
    collections::{BTreeMap, HashSet},
    time::Duration,
};

use anyhow::Result;
use cloister_core::{
    meta::{
        AUTHORITY_SECRET, DISPLACED_KEYS_SECRET, KEY_COPIES_SECRET, MASTER_KEY_SECRET, MetaExt,
        SIGNING_KEYS_SECRET,
    },
    secrets::{InUse, connection_owner},
};
use cloister_wire::backoff::Backoff;
use futures::{
    StreamExt,
    stream::{self, FuturesUnordered},
};
use k8s_openapi::api::core::v1::Secret;
use kube::{core::PartialObjectMeta, runtime::watcher::Event};
use ledger::Ledger;
use tokio::{
    sync::oneshot,
    time::{Instant, sleep_until},
};

use crate::{Cluster, Retry, watch_events};

/// A changed Secret stays unread for no longer than this after an outage.
const PAUSES: Backoff = Backoff { first: Duration::from_millis(500), longest: Duration::from_secs(4) };
const CONCURRENT_READS: usize = 16;
const OWN: [&str; 5] =
    [SIGNING_KEYS_SECRET, AUTHORITY_SECRET, MASTER_KEY_SECRET, KEY_COPIES_SECRET, DISPLACED_KEYS_SECRET];

/// One watch of Secrets' metadata.
struct Watch {
    /// It covers only this namespace, or all if there is none.
    namespace: Option<String>,
    /// The owners of the connections that the list under way has shown so far, by namespace and name.
    listing: BTreeMap<String, BTreeMap<String, String>>,
}

/// The ledger of each namespace in which there is anything to follow.
struct Ledgers(BTreeMap<String, Ledger>);

impl Ledgers {
    fn of(&mut self, namespace: &str) -> &mut Ledger {
        self.0.entry(namespace.into()).or_default()
    }

    fn set_in_use(&mut self, mut in_use: BTreeMap<String, InUse>) {
        for (namespace, ledger) in &mut self.0 {
            ledger.set_in_use(in_use.remove(namespace).unwrap_or_default());
        }
        in_use.into_iter().for_each(|(namespace, in_use)| self.of(&namespace).set_in_use(in_use));
    }

    fn hear(&mut self, watch: &mut Watch, event: Event<PartialObjectMeta<Secret>>) {
        match event {
            Event::Apply(PartialObjectMeta { metadata, .. }) => {
                self.of(metadata.namespace()).hear(metadata.name(), connection_owner(&metadata));
            }
            Event::Delete(PartialObjectMeta { metadata, .. }) => {
                self.of(metadata.namespace()).hear(metadata.name(), None);
            }
            Event::Init => watch.listing.clear(),
            Event::InitApply(PartialObjectMeta { metadata, .. }) => {
                if let Some(owner) = connection_owner(&metadata) {
                    let owners = watch.listing.entry(metadata.namespace().into()).or_default();
                    owners.insert(metadata.name().into(), owner.into());
                }
            }
            Event::InitDone => {
                for (namespace, ledger) in &mut self.0 {
                    if watch.namespace.as_ref().is_none_or(|covered| covered == namespace) {
                        ledger.relist(watch.listing.remove(namespace).unwrap_or_default());
                    }
                }
                for (namespace, owners) in std::mem::take(&mut watch.listing) {
                    self.of(&namespace).relist(owners);
                }
            }
        }
    }

    /// The namespace with the fewest reads under way goes first, so none waits behind another's flood.
    fn begin_read(&mut self) -> Option<(String, String)> {
        let mut ledgers = Vec::from_iter(&mut self.0);
        ledgers.sort_by_key(|(_, ledger)| ledger.reads_under_way());
        ledgers.into_iter().find_map(|(namespace, ledger)| Some((namespace.clone(), ledger.begin_read()?)))
    }

    fn publish(&mut self, cluster: &Cluster) {
        self.0.retain(|namespace, ledger| {
            for (name, fetched) in ledger.updates.drain(..) {
                cluster.update(|state| state.put_secret(namespace, &name, fetched));
            }
            !ledger.is_empty()
        });
    }
}

/// Returns once every Secret that is followed has been read, but for those of a namespace that has far too many.
pub(crate) async fn start(cluster: &Cluster) -> Result<()> {
    let (synced, is_synced) = oneshot::channel();
    tokio::spawn(run(cluster.clone(), synced));
    Ok(is_synced.await?)
}

async fn run(cluster: Cluster, synced: oneshot::Sender<()>) {
    let apis = cluster.watched_apis::<PartialObjectMeta<Secret>>();
    let mut watches = Vec::from_iter(
        apis.iter().map(|api| Watch { namespace: api.namespace().map(Into::into), listing: BTreeMap::new() }),
    );
    let mut unlisted = HashSet::<usize>::from_iter(0..apis.len());
    let watch = |(number, api)| watch_events(&cluster, api, None).map(move |event| (number, event));
    let mut events = stream::select_all(apis.into_iter().enumerate().map(watch));
    let bindings = cluster.listen();
    let mut ledgers = Ledgers([(cluster.installation().namespace.clone(), Ledger::with_own(&OWN))].into());
    let mut reads = FuturesUnordered::new();
    let mut synced = Some(synced);
    let mut retry = Retry::with(PAUSES);
    let mut retry_at = None;

    ledgers.set_in_use(bindings.observe(InUse::by_namespace));
    loop {
        tokio::select! {
            Some((number, event)) = events.next() => {
                if matches!(event, Event::InitDone) {
                    unlisted.remove(&number);
                }
                ledgers.hear(&mut watches[number], event);
            }
            () = bindings.changed() => ledgers.set_in_use(bindings.observe(InUse::by_namespace)),
            Some(read) = reads.next() => end_read(&mut ledgers, read),
            () = sleep_until(retry_at.unwrap_or_else(Instant::now)), if retry_at.is_some() => {
                retry_at = None;
                ledgers.0.values_mut().for_each(Ledger::retry);
            }
        }
        ledgers.publish(&cluster);
        if !unlisted.is_empty() {
            continue;
        }
        while reads.len() < CONCURRENT_READS
            && let Some((namespace, name)) = ledgers.begin_read()
        {
            let api = cluster.api::<Secret>(&namespace);
            reads.push(async move { Read { secret: api.get_opt(&name).await, namespace, name } });
        }
        synced.take_if(|_| !ledgers.0.values().any(Ledger::holds_up_start)).map(|synced| synced.send(()));
        if !ledgers.0.values().any(Ledger::has_failures) {
            retry.reset();
        } else if retry_at.is_none() {
            retry_at = Some(Instant::now() + retry.next_delay());
        }
    }
}

struct Read {
    namespace: String,
    name: String,
    secret: kube::Result<Option<Secret>>,
}

fn end_read(ledgers: &mut Ledgers, Read { namespace, name, secret }: Read) {
    match secret {
        Ok(secret) => ledgers.of(&namespace).end_read(name, secret),
        Err(error) => {
            tracing::warn!(namespace, name, "cannot read a Secret: {error}");
            ledgers.of(&namespace).fail_read(name);
        }
    }
}
