//! What a broker reports: its fence, its refusals, and which keys it has used with which hosts.

use std::sync::Arc;

use axum::{Json, extract::State, http::StatusCode};
use cloister_api::resources::{Sandbox, SecretUse};
use cloister_cluster::{
    Cluster, Retry,
    events::{self, EventType},
    writes::{as_operator, is_conflict, remember},
};
use cloister_core::{
    config::BrokerPod,
    meta::{Component, FENCE_ANNOTATION, MetaExt},
    reason::Reason,
    state::Kind,
    view::PodView,
};
use cloister_wire::{FenceState, Report, Use};
use k8s_openapi::{api::core::v1::Pod, apimachinery::pkg::apis::meta::v1::Time};
use kube::{Resource, api::Patch};
use serde_json::json;

use super::{Broker, Services};

pub(super) async fn report(
    State(services): State<Arc<Services>>,
    Broker(broker): Broker,
    Json(report): Json<Report>,
) -> Result<(), StatusCode> {
    let cluster = &services.cluster;
    let sandbox = || cluster.observe(|observed| broker.sandbox(observed).cloned()).ok_or(StatusCode::GONE);
    match report {
        Report::Fence { runner_uid, state } => record_fence(cluster, &broker, &runner_uid, state).await,
        Report::Usage { uses } => record_usage(cluster, sandbox()?, &uses).await.map_err(unavailable),
        Report::Refusal { message } => {
            let regarding = sandbox()?.object_ref(&());
            events::publish(cluster, regarding, EventType::Warning, Reason::EgressRefused, &message).await;
            Ok(())
        }
    }
}

fn unavailable(error: kube::Error) -> StatusCode {
    tracing::warn!("cannot serve a broker: {error}");
    StatusCode::SERVICE_UNAVAILABLE
}

/// A warm pod reports its fence too, before it has a Sandbox.
async fn record_fence(
    cluster: &Cluster,
    broker: &BrokerPod,
    runner_uid: &str,
    state: FenceState,
) -> Result<(), StatusCode> {
    let runner = cluster.observe(|observed| {
        let runner = broker.group(observed).ok_or(StatusCode::GONE)?.pod(observed, Component::Runner);
        runner.filter(|runner| runner.metadata.uid() == runner_uid).cloned().ok_or(StatusCode::CONFLICT)
    })?;
    annotate(cluster, &runner, FENCE_ANNOTATION, Some(state.as_str())).await.map_err(unavailable)
}

/// Sets or removes an annotation on this very pod.
pub(super) async fn annotate(
    cluster: &Cluster,
    pod: &PodView,
    key: &str,
    value: Option<&str>,
) -> kube::Result<()> {
    let metadata = &pod.metadata;
    let patch = Patch::Merge(json!({"metadata": {"uid": metadata.uid, "annotations": {key: value}}}));
    let written =
        cluster.api::<Pod>(metadata.namespace()).patch(metadata.name(), &as_operator(), &patch).await?;
    remember(cluster, Kind::Pod, &written);
    Ok(())
}

async fn record_usage(cluster: &Cluster, mut sandbox: Sandbox, uses: &[Use]) -> kube::Result<()> {
    let api = cluster.api::<Sandbox>(sandbox.metadata.namespace());
    let name = sandbox.metadata.name().to_owned();
    let uid = sandbox.metadata.uid.clone();
    let now = Time(jiff::Timestamp::now());
    let mut retry = Retry::on_conflict();
    loop {
        let mut usage = sandbox.status.take().unwrap_or_default().secret_usage;
        let known = usage.len();
        for Use { key, binding, host } in uses {
            let used = SecretUse {
                key: key.to_string(),
                binding: binding.to_string(),
                host: host.clone(),
                first_used: now.clone(),
            };
            used.record_in(&mut usage);
        }
        if usage.len() == known || sandbox.metadata.uid != uid {
            return Ok(());
        }
        let version = &sandbox.metadata.resource_version;
        let patch = json!({"metadata": {"resourceVersion": version}, "status": {"secretUsage": usage}});
        match api.patch_status(&name, &as_operator(), &Patch::Merge(patch)).await {
            Err(error) if is_conflict(&error) && retry.wait().await => {
                sandbox = api.get_status(&name).await?
            }
            written => return written.map(|written| remember(cluster, Kind::Sandbox, &written)),
        }
    }
}
