//! Watches that log their errors and try again for the life of the process.

use std::{fmt::Debug, time::Duration};

use cloister_core::meta::MetaExt;
use cloister_wire::backoff::Backoff;
use futures::{Stream, StreamExt};
use kube::{
    Api, Resource,
    runtime::{
        WatchStreamExt, utils,
        watcher::{Config, Event, watcher},
    },
};
use serde::de::DeserializeOwned;

use crate::{Cluster, Retry, lists::PAGE};

/// kube's own pauses grow to a minute, for which a revoked secret would stay live after an outage.
const PAUSES: Backoff = Backoff { first: Duration::from_millis(500), longest: Duration::from_secs(4) };
/// A connection that has died in silence is noticed only when the watch should have ended.
const WATCH_SECONDS: u32 = 60;

struct Pauses(Retry);

impl Iterator for Pauses {
    type Item = Duration;

    fn next(&mut self) -> Option<Duration> {
        Some(self.0.next_delay())
    }
}

impl utils::Backoff for Pauses {
    fn reset(&mut self) {
        self.0.reset();
    }
}

/// Whether a replica can do its job without a watch.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Need {
    Essential,
    /// It only makes a status more telling, or a retry sooner.
    Optional,
}

/// Watches the objects that have this label, or all. The replica counts as stale while the watch is dead.
pub fn watch_events<K>(
    cluster: &Cluster,
    api: Api<K>,
    label: Option<&str>,
) -> impl Stream<Item = Event<K>> + Send + Unpin + use<K>
where
    K: Resource<DynamicType = ()> + Clone + Debug + DeserializeOwned + Send + 'static,
{
    let config = Config { label_selector: label.map(Into::into), ..Default::default() };
    events(cluster, api, &K::kind(&()), config, Need::Essential)
}

pub(crate) fn events<K>(
    cluster: &Cluster,
    api: Api<K>,
    kind: &str,
    config: Config,
    need: Need,
) -> impl Stream<Item = Event<K>> + Send + Unpin + use<K>
where
    K: Resource + Clone + Debug + DeserializeOwned + Send + 'static,
{
    let (cluster, kind) = (cluster.clone(), kind.to_owned());
    let number = (need == Need::Essential).then(|| cluster.freshness().register());
    let namespace = api.namespace().map(String::from);
    let report = move |event: Result<Event<K>, _>| {
        // `Init` comes before each try at a list, and says nothing of its outcome.
        if let Some(number) = number
            && !matches!(event, Ok(Event::Init))
        {
            // A namespace that is gone took the operator's rights with it, and has nothing left to miss.
            let is_gone = |name: &str| {
                cluster.observe(|observed| observed.namespace(name).is_none_or(|one| one.is_deleting()))
            };
            cluster.freshness().report(number, event.is_ok() || namespace.as_deref().is_some_and(is_gone));
        }
        if let Err(error) = &event {
            tracing::warn!(kind, "watch failed: {error}");
            cluster.metrics().count_watch_error(&kind);
        }
        std::future::ready(event.ok())
    };
    watcher(api, config.page_size(PAGE).timeout(WATCH_SECONDS))
        .backoff(Pauses(Retry::with(PAUSES)))
        .modify(|object| object.meta_mut().managed_fields = None)
        .filter_map(report)
        .boxed()
}
