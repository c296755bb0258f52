//! Carrying out what a plan says, with a log line for each thing that is done.

use cloister_core::{
    plan::{Action, Failure, Outcome, StatusUpdate, Verb},
    state::Kind,
};
use jiff::Timestamp;
use kube::{
    Api,
    api::{DynamicObject, Patch, PostParams, Preconditions},
    core::Request,
};
use serde_json::{Value, json};

use crate::{
    Cluster, events,
    writes::{as_operator, delete_if, dynamic_api, is_conflict, is_not_found, remember},
};

pub async fn action(cluster: &Cluster, action: &Action) -> Outcome {
    let outcome = send(cluster, action).await.unwrap_or_else(|error| Outcome::Failed(failure(error)));
    let Action { kind, namespace, name, .. } = action;
    let verb = action.verb.as_str();
    match &outcome {
        Outcome::Done => tracing::info!(%kind, namespace, name, "{verb}"),
        Outcome::Fetched(found) => {
            tracing::debug!(%kind, namespace, name, exists = found.is_some(), "{verb}")
        }
        Outcome::LostRace => tracing::debug!(%kind, namespace, name, "did not {verb}, as it had changed"),
        Outcome::Failed(failure) => {
            tracing::warn!(%kind, namespace, name, "cannot {verb}: {}", failure.message)
        }
    }
    outcome
}

fn failure(error: kube::Error) -> Failure {
    match error {
        kube::Error::Api(status) => Failure { code: Some(status.code), message: status.message },
        other => Failure { code: None, message: format!("the API server cannot be reached: {other}") },
    }
}

async fn send(cluster: &Cluster, action: &Action) -> kube::Result<Outcome> {
    let api = dynamic_api(cluster, action.kind, &action.namespace);
    let name = &action.name;
    let written = |object: DynamicObject| {
        remember(cluster, action.kind, &object);
        Outcome::Done
    };
    match &action.verb {
        Verb::Get => get(&api, name).await,
        Verb::Create(object) => match create(cluster, &api, object).await {
            Err(kube::Error::Api(status)) if status.is_already_exists() => get(&api, name).await,
            created => created.map(written),
        },
        Verb::Apply(object) => {
            api.patch(name, &as_operator().force(), &Patch::Apply(object)).await.map(written)
        }
        Verb::Adopt(patch) => api.patch(name, &Default::default(), &Patch::Merge(patch)).await.map(written),
        Verb::Claim { patch, agent_uid, pod_uid } => {
            if !cluster.update(|state| state.reserve_pod(agent_uid, pod_uid, Timestamp::now())) {
                return Ok(Outcome::LostRace);
            }
            let claimed = api.patch(name, &Default::default(), &Patch::Merge(patch)).await.map(written);
            cluster.update(|state| state.release_pod(pod_uid));
            match claimed {
                Err(error) if is_conflict(&error) || is_not_found(&error) => Ok(Outcome::LostRace),
                claimed => claimed,
            }
        }
        Verb::Delete { uid, resource_version } => {
            let only_this =
                Preconditions { uid: Some(uid.clone()), resource_version: resource_version.clone() };
            Ok(if delete_if(&api, name, only_this).await? { Outcome::Done } else { Outcome::LostRace })
        }
    }
}

/// A kind that the cluster lacks answers 404 too, and so has no such object.
async fn get(api: &Api<DynamicObject>, name: &str) -> kube::Result<Outcome> {
    match api.get(name).await {
        Err(error) if is_not_found(&error) => Ok(Outcome::Fetched(None)),
        found => found.map(|object| Outcome::Fetched(Some(json!(object)))),
    }
}

async fn create(cluster: &Cluster, api: &Api<DynamicObject>, object: &Value) -> kube::Result<DynamicObject> {
    let request = Request::new(api.resource_url()).create(&PostParams::default(), object.to_string().into());
    cluster.client().request(request.map_err(kube::Error::BuildRequest)?).await
}

/// Writes a status, and then its event. A write that loses to a newer version is no error: that version is
/// reconciled when it arrives.
pub async fn status(cluster: &Cluster, update: StatusUpdate) -> kube::Result<()> {
    let StatusUpdate { kind, object, merge, event } = update;
    let namespace = object.namespace.as_deref().unwrap_or_default();
    let name = object.name.as_deref().unwrap_or_default();
    let patch = json!({"metadata": {"resourceVersion": object.resource_version}, "status": merge});
    let api = dynamic_api(cluster, kind, namespace);
    let written = match api.patch_status(name, &as_operator(), &Patch::Merge(&patch)).await {
        Err(error) if is_conflict(&error) || is_not_found(&error) => return Ok(()),
        written => written?,
    };
    // An object that does not decode is written again whenever it is looked at, to no effect.
    if written.metadata.resource_version == object.resource_version {
        return Ok(());
    }
    remember(cluster, kind, &written);
    log_status(kind, namespace, name, &patch["status"]);
    if let Some(event) = event {
        events::publish(cluster, object, event.kind, event.reason, &event.note).await;
    }
    Ok(())
}

fn log_status(kind: Kind, namespace: &str, name: &str, status: &Value) {
    let phase = status["phase"].as_str();
    // Ready is always the first condition.
    let reason = status["conditions"][0]["reason"].as_str();
    tracing::info!(%kind, namespace, name, phase, reason, "update status");
}
