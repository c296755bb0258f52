//! What the other crates hold of the cluster.

use std::sync::Arc;

use cloister_core::{
    installation::Installation,
    state::{Kind, Observed, State},
};
use k8s_openapi::NamespaceResourceScope;
use kube::{Api, Client, Resource};

use crate::{
    cache::{Cache, Listener, ObjectFeed, Subscription},
    freshness::Freshness,
    metrics::Metrics,
};

/// A client, and the state that is known through it. A clone is another handle on the same.
#[derive(Clone)]
pub struct Cluster(Arc<Shared>);

struct Shared {
    client: Client,
    installation: Arc<Installation>,
    /// Only these are watched, or all if there are none.
    namespaces: Vec<String>,
    cache: Arc<Cache>,
    freshness: Freshness,
    metrics: Metrics,
}

impl Cluster {
    /// Nothing fills this state but `update`, which suits a test. `start` adds the watches.
    pub fn new(
        client: Client,
        installation: Arc<Installation>,
        namespaces: Vec<String>,
        state: State,
    ) -> Self {
        let cache = Arc::new(Cache::new(state));
        let (freshness, metrics) = Default::default();
        Self(Arc::new(Shared { client, installation, namespaces, cache, freshness, metrics }))
    }

    pub fn client(&self) -> &Client {
        &self.0.client
    }

    pub fn installation(&self) -> &Installation {
        &self.0.installation
    }

    pub fn metrics(&self) -> &Metrics {
        &self.0.metrics
    }

    pub fn api<K: Resource<DynamicType = (), Scope = NamespaceResourceScope>>(
        &self,
        namespace: &str,
    ) -> Api<K> {
        Api::namespaced(self.client().clone(), namespace)
    }

    /// Returns the API of the operator's own namespace, where it keeps its keys and records.
    pub fn own_api<K: Resource<DynamicType = (), Scope = NamespaceResourceScope>>(&self) -> Api<K> {
        self.api(&self.installation().namespace)
    }

    /// Between them, these reach every object that the operator may see.
    pub fn watched_apis<K: Resource<DynamicType = (), Scope = NamespaceResourceScope>>(&self) -> Vec<Api<K>> {
        if self.0.namespaces.is_empty() {
            return vec![Api::all(self.client().clone())];
        }
        self.0.namespaces.iter().map(|namespace| self.api(namespace)).collect()
    }

    pub(crate) fn watched_namespaces(&self) -> &[String] {
        &self.0.namespaces
    }

    /// Reads one consistent state. Every watch waits meanwhile, so slow work such as signing belongs outside.
    pub fn observe<T>(&self, read: impl FnOnce(&Observed) -> T) -> T {
        self.0.cache.observe(read)
    }

    /// Changes the state, and wakes those who have read what changed. It must not be called from `observe`.
    pub fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        self.0.cache.update(change)
    }

    pub fn listen(&self) -> Listener {
        self.0.cache.listen()
    }

    pub fn subscribe(&self, wake: impl Fn() + Send + Sync + 'static) -> Subscription {
        self.0.cache.subscribe(wake)
    }

    pub fn feed(&self, kind: Kind) -> ObjectFeed {
        self.0.cache.feed(kind)
    }

    pub(crate) fn cache(&self) -> &Arc<Cache> {
        &self.0.cache
    }

    pub(crate) fn freshness(&self) -> &Freshness {
        &self.0.freshness
    }

    /// Says whether the watches have been dead for so long that the state may have missed a revocation.
    pub fn is_stale(&self) -> bool {
        self.0.freshness.is_stale()
    }

    /// Ends once `is_stale` has this value.
    pub async fn staleness_is(&self, is_stale: bool) {
        self.0.freshness.reaches(is_stale).await;
    }
}
