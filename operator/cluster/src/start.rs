//! Which watches a replica keeps.

use std::{future::ready, sync::Arc};

use anyhow::Result;
use cloister_auth::Seed;
use cloister_core::{
    installation::Installation,
    meta::{COMPONENT_LABEL, MetaExt},
    state::{Kind, State},
    view::PodWarning,
};
use futures::{StreamExt, future::try_join_all};
use k8s_openapi::api::core::v1::{Event, Namespace};
use kube::{
    Api, Client,
    api::{DynamicObject, ObjectMeta},
    runtime::watcher::{self, Config},
};
use tokio::sync::oneshot;

use crate::{
    Cluster, Retry,
    fill::Filler,
    lists, secrets,
    watch::{self, Need},
    writes::api_resource,
};

/// Every object of these kinds is watched.
const WHOLE: [Kind; 6] =
    [Kind::Namespace, Kind::Agent, Kind::Sandbox, Kind::SecretBinding, Kind::AccessPolicy, Kind::Service];
/// Only the objects that Cloister has made are watched of these.
const LABELLED: [Kind; 4] = [Kind::Pod, Kind::NetworkPolicy, Kind::Deployment, Kind::PersistentVolumeClaim];

/// Returns once the state is full, so that nothing is ever taken for missing because it is late.
pub async fn start(
    client: Client,
    installation: Arc<Installation>,
    seed: Arc<Seed>,
    operator_ca: String,
) -> Result<Cluster> {
    let namespaces = watched_namespaces(&client, &installation).await?;
    let state = State::new(Arc::clone(&installation), seed, operator_ca);
    let cluster = Cluster::new(client, installation, namespaces, state);

    let whole = WHOLE.map(|kind| follow(&cluster, kind, None, Need::Essential));
    let labelled = LABELLED.map(|kind| follow(&cluster, kind, Some(COMPONENT_LABEL), Need::Essential));
    try_join_all(whole.into_iter().chain(labelled).flatten()).await?;
    secrets::start(&cluster).await?;

    follow(&cluster, Kind::ResourceQuota, None, Need::Optional);
    for api in cluster.watched_apis() {
        tokio::spawn(follow_pod_warnings(cluster.clone(), api));
    }
    let monitored = cluster.clone();
    tokio::spawn(async move { monitored.freshness().monitor(monitored.client()).await });
    Ok(cluster)
}

/// Returns what tells, for each watch, that it has listed everything.
fn follow(cluster: &Cluster, kind: Kind, label: Option<&str>, need: Need) -> Vec<oneshot::Receiver<()>> {
    let scopes = match cluster.watched_namespaces() {
        names if names.is_empty() || kind == Kind::Namespace => vec![None],
        names => names.iter().cloned().map(Some).collect(),
    };
    let watch = |namespace: Option<String>| {
        let (client, resource) = (cluster.client().clone(), api_resource(kind));
        let api = match &namespace {
            Some(namespace) => Api::namespaced_with(client, namespace, &resource),
            None => Api::all_with(client, &resource),
        };
        let config = Config { label_selector: label.map(Into::into), ..Default::default() };
        let events = watch::events(cluster, api.clone(), kind.as_str(), config.clone(), need);
        let watched = cluster.watched_namespaces().to_vec();
        let events =
            events.filter(move |event| ready(kind != Kind::Namespace || is_watched(event, &watched)));
        let (listed, is_listed) = oneshot::channel();
        let filler = Filler { cache: Arc::clone(cluster.cache()), kind, namespace };
        tokio::spawn(filler.run(
            events,
            move |object| look_up(api.clone(), config.label_selector.clone(), object),
            listed,
        ));
        is_listed
    };
    scopes.into_iter().map(watch).collect()
}

fn is_watched(event: &watcher::Event<DynamicObject>, watched: &[String]) -> bool {
    let (watcher::Event::Apply(namespace) | watcher::Event::InitApply(namespace)) = event else {
        return true;
    };
    watched.is_empty() || watched.iter().any(|name| name == namespace.metadata.name())
}

/// Returns the object of this name as the watch would show it now.
async fn look_up(
    api: Api<DynamicObject>,
    label_selector: Option<String>,
    object: ObjectMeta,
) -> Option<DynamicObject> {
    let mut retry = Retry::on_error();
    loop {
        match lists::one(&api, label_selector.as_deref(), &object).await {
            Ok(present) => return present,
            Err(error) => tracing::warn!(
                namespace = object.namespace(),
                name = object.name(),
                "cannot look up: {error}"
            ),
        }
        retry.wait().await;
    }
}

async fn follow_pod_warnings(cluster: Cluster, api: Api<Event>) {
    let config = Config::default().fields("involvedObject.kind=Pod,type=Warning");
    let mut events = watch::events(&cluster, api, "Event", config, Need::Optional);
    while let Some(event) = events.next().await {
        if let watcher::Event::Apply(event) | watcher::Event::InitApply(event) = event
            && let Some(warning) = PodWarning::from_event(event)
        {
            cluster.update(|state| state.put_pod_warning(warning));
        }
    }
}

/// Returns none if all are watched. A namespace that is gone took the operator's rights with it, and could
/// never be listed.
async fn watched_namespaces(client: &Client, installation: &Installation) -> Result<Vec<String>> {
    let named = &installation.settings.namespaces;
    if named.is_empty() {
        return Ok(Vec::new());
    }
    let existing = Api::<Namespace>::all(client.clone()).list_metadata(&Default::default()).await?;
    let mut watched = vec![installation.namespace.clone()];
    for name in named {
        if !existing.iter().any(|one| one.metadata.name() == name && !one.metadata.is_deleting()) {
            tracing::warn!(
                "watchNamespaces names {name}, which does not exist. Once it does, restart the operator"
            );
        } else if !watched.contains(name) {
            watched.push(name.clone());
        }
    }
    Ok(watched)
}
