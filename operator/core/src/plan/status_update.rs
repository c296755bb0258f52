//! The one write that records a status, and the event that goes with it.

use cloister_api::resources::Status;
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::{api::core::v1::ObjectReference, apimachinery::pkg::apis::meta::v1::ObjectMeta};
use serde_json::{Value, json};

use super::Plan;
use crate::{
    reason::Reason,
    state::Kind,
    status::{self, Condition, Met, Problem, READY, Severity},
};

/// Reading what an object depends on usually takes milliseconds, which is not worth a write.
const UNKNOWN_GRACE: SignedDuration = SignedDuration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EventType {
    Normal,
    Warning,
}

impl EventType {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Normal => "Normal",
            Self::Warning => "Warning",
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub kind: EventType,
    pub reason: Reason,
    pub note: String,
}

/// The write names the version that was read, so a stale cache can undo nothing: it loses, and the newer
/// version is reconciled when it arrives.
#[derive(Clone, Debug, PartialEq)]
pub struct StatusUpdate {
    pub kind: Kind,
    pub object: ObjectReference,
    /// A merge replaces the conditions and keeps each field that is not named, so that an unreadable Sandbox
    /// keeps the record that its command has started.
    pub merge: Value,
    /// It is published if the write changes anything.
    pub event: Option<Event>,
}

impl StatusUpdate {
    pub fn new(kind: Kind, object: &ObjectMeta, merge: Value, event: Option<Event>) -> Self {
        let object = ObjectReference {
            api_version: Some(kind.api_version().into()),
            kind: Some(kind.as_str().into()),
            namespace: object.namespace.clone(),
            name: object.name.clone(),
            uid: object.uid.clone(),
            resource_version: object.resource_version.clone(),
            field_path: None,
        };
        Self { kind, object, merge, event }
    }

    /// This is for a status that has only conditions. It returns nothing if they are as they were.
    pub fn of_conditions(
        kind: Kind,
        object: &ObjectMeta,
        previous: Option<&Status>,
        (ready, further): (&Condition, &[(&str, &Condition)]),
        now: Timestamp,
    ) -> Option<Self> {
        let status = status::compose(previous, object, ready, further, now);
        (previous != Some(&status))
            .then(|| Self::new(kind, object, json!(status), Event::of_ready(previous, ready)))
    }
}

impl Event {
    /// Returns an event if the reason of `Ready` has changed to one that is worth telling.
    pub fn of_ready(previous: Option<&Status>, ready: &Condition) -> Option<Self> {
        let (kind, reason, message) = match ready {
            Ok(Met { reason, message }) => (EventType::Normal, *reason, message),
            Err(Problem { severity: Severity::Unknown | Severity::Progressing, .. }) => return None,
            Err(Problem { reason, message, .. }) => (EventType::Warning, *reason, message),
        };
        let earlier = previous.and_then(|previous| status::reason_of(previous, READY));
        // A start with no trouble is no news, and the kubelet has events of its own for it.
        let is_news =
            earlier != Some(reason) && (earlier, reason) != (Some(Reason::Starting), Reason::Running);
        is_news.then(|| Self { kind, reason, note: message.to_string() })
    }
}

/// The plan for an object whose dependencies have not all been read. A status that it has stands, and an
/// object with none is not left blank for long.
pub fn while_unknown(kind: Kind, object: &ObjectMeta, previous: Option<&Status>, now: Timestamp) -> Plan {
    if previous.is_some_and(|previous| previous.condition(READY).is_some()) {
        return Plan::default();
    }
    let due =
        object.creation_timestamp.as_ref().and_then(|created| created.0.checked_add(UNKNOWN_GRACE).ok());
    if due.is_some_and(|due| due > now) {
        return Plan { requeue_at: due, ..Default::default() };
    }
    let status =
        StatusUpdate::of_conditions(kind, object, previous, (&Err(Problem::NOT_YET_KNOWN), &[]), now);
    Plan { status, ..Default::default() }
}
