//! Kubernetes events. Each is an object of its own: a series would keep only the first of its messages.

pub use cloister_core::plan::EventType;
use cloister_core::reason::Reason;
use k8s_openapi::{
    api::{core::v1::ObjectReference, events::v1::Event},
    apimachinery::pkg::apis::meta::v1::MicroTime,
};
use kube::api::ObjectMeta;

use crate::Cluster;

/// The API server takes no longer note.
const MAX_NOTE: usize = 1024;

/// An event is a courtesy, so a failure to write one is only logged.
pub async fn publish(
    cluster: &Cluster,
    regarding: ObjectReference,
    kind: EventType,
    reason: Reason,
    note: &str,
) {
    let api = cluster.api::<Event>(regarding.namespace.as_deref().unwrap_or_default());
    let event = Event {
        metadata: ObjectMeta { generate_name: Some("cloister-".into()), ..Default::default() },
        event_time: Some(MicroTime(jiff::Timestamp::now())),
        type_: Some(kind.as_str().into()),
        action: Some(reason.as_str().into()),
        reason: Some(reason.as_str().into()),
        note: Some(note[..note.floor_char_boundary(MAX_NOTE)].into()),
        regarding: Some(regarding),
        reporting_controller: Some("cloister.dev/operator".into()),
        reporting_instance: Some(cluster.installation().instance.clone()),
        ..Default::default()
    };
    match api.create(&Default::default(), &event).await {
        Ok(_) => {}
        // Nobody would read it.
        Err(kube::Error::Api(error))
            if error.is_not_found() || error.message.contains("being terminated") => {}
        Err(error) => tracing::warn!(%reason, "cannot write an event: {error}"),
    }
}
