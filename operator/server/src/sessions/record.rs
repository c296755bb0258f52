//! A turn's events, in a Secret that the session's Sandbox owns. Events are only ever added, and are streamed
//! only once they are stored, so an index means the same to every reader.

use std::{collections::BTreeSet, time::Duration};

use cloister_api::resources::Sandbox;
use cloister_cluster::{
    Cluster,
    records::{Entry, Error, SecretRecord, Store},
};
use cloister_core::meta::MetaExt;
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::api::core::v1::Secret;
use kube::{
    Api, Resource,
    api::{ListParams, ObjectMeta},
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// This label holds the uid of the session's Sandbox.
const SESSION_LABEL: &str = "cloister.dev/session";
/// A running turn is written at least this often.
pub const HEARTBEAT: Duration = Duration::from_secs(10);
/// The replica of a turn that has not been written for this long is taken to be gone.
const ABANDONED_AFTER: SignedDuration = SignedDuration::from_secs(35);

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Record {
    version: u64,
    pub number: usize,
    written_at: Timestamp,
    pub is_over: bool,
    pub events: Vec<Value>,
}

impl SecretRecord for Record {
    const TYPE: &str = "cloister.dev/turn";
    const KEY: &str = "turn.json";
    const VERSION: u64 = 1;
}

impl Record {
    pub fn new(number: usize) -> Self {
        Self {
            version: Self::VERSION,
            number,
            written_at: Timestamp::now(),
            is_over: false,
            events: Vec::new(),
        }
    }

    /// Adds an event of this turn, and returns its size.
    pub fn add(&mut self, kind: &str, mut data: Value) -> usize {
        data["turnId"] = json!(format!("turn_{}", self.number));
        self.add_for_session(kind, data)
    }

    /// Adds an event that belongs to no turn, and returns its size.
    pub fn add_for_session(&mut self, kind: &str, data: Value) -> usize {
        let event = json!({"type": kind, "data": data, "meta": {"at": Timestamp::now()}});
        let size = event.to_string().len();
        self.events.push(event);
        size
    }

    pub fn end(&mut self, kind: &str, data: Value) {
        self.add(kind, data);
        self.add_for_session("session.waiting", json!({}));
        self.is_over = true;
    }
}

/// The records of one session's turns.
pub struct Turns {
    store: Store<Secret>,
    session: String,
    session_uid: String,
    metadata: ObjectMeta,
}

impl Turns {
    pub fn of(cluster: &Cluster, sandbox: &Sandbox) -> Self {
        let session_uid = sandbox.metadata.uid().to_owned();
        let metadata = ObjectMeta {
            labels: Some([(SESSION_LABEL.into(), session_uid.clone())].into()),
            owner_references: Some(Vec::from_iter(sandbox.controller_owner_ref(&()))),
            ..Default::default()
        };
        let store = Store::new(cluster.api(sandbox.metadata.namespace()));
        Self { store, session: sandbox.metadata.name().into(), session_uid, metadata }
    }

    pub fn api(&self) -> &Api<Secret> {
        self.store.api()
    }

    pub fn name(&self, number: usize) -> String {
        format!("{}-turn-{number}", self.session)
    }

    /// Returns the numbers of the turns that are stored. Somebody may have deleted any of them.
    pub async fn numbers(&self) -> kube::Result<BTreeSet<usize>> {
        let of_session = ListParams::default().labels(&format!("{SESSION_LABEL}={}", self.session_uid));
        let secrets = self.api().list_metadata(&of_session).await?;
        Ok(numbers_in(&self.session, secrets.iter().map(|secret| secret.metadata.name())))
    }

    /// Stores a record as the successor of `version`, which is then the new one. Returns false if somebody else
    /// has written first: a rival for the turn, or one who took it for abandoned.
    pub async fn write(&self, record: &Record, version: &mut Option<String>) -> Result<bool, Error> {
        let name = Some(self.name(record.number));
        let mut entry = Entry {
            metadata: ObjectMeta { name, resource_version: version.clone(), ..self.metadata.clone() },
            record: Record { written_at: Timestamp::now(), ..record.clone() },
        };
        let is_written = self.store.write(&mut entry).await?;
        *version = entry.metadata.resource_version;
        Ok(is_written)
    }

    /// A turn whose replica has gone is ended here.
    pub async fn is_over(&self, number: usize) -> Result<bool, Error> {
        let Some(Entry { mut metadata, mut record }) = self.store.fetch::<Record>(&self.name(number)).await?
        else {
            return Ok(false);
        };
        if !record.is_over && Timestamp::now().duration_since(record.written_at) > ABANDONED_AFTER {
            let why = "The operator stopped during this turn. Send the message again.";
            record.end("turn.failed", json!({"code": "interrupted", "message": why}));
            return self.write(&record, &mut metadata.resource_version).await;
        }
        Ok(record.is_over)
    }
}

fn numbers_in<'a>(session: &str, names: impl Iterator<Item = &'a str>) -> BTreeSet<usize> {
    names.filter_map(|name| name.strip_prefix(session)?.strip_prefix("-turn-")?.parse().ok()).collect()
}

#[cfg(test)]
mod tests {
    use cloister_cluster::records::Format;
    use k8s_openapi::ByteString;

    use super::*;

    #[test]
    fn the_last_turn_is_known_by_its_name_when_an_earlier_one_is_deleted() {
        let names =
            ["chat-1f-turn-1", "chat-1f-turn-10", "chat-1f-turn-3", "chat-1f-turn-x", "other-turn-99"];
        assert_eq!(numbers_in("chat-1f", names.into_iter()), [1, 3, 10].into());
    }

    #[test]
    fn a_released_turn_opens_and_is_written_back_as_it_was() {
        let session = "agent-03c9e87049f9f1202bce39681c102203";
        let path = format!("../../tests/released/stored/sessions/secret-{session}-turn-1.json");
        let secret: Secret = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
        let record = Record::decode(&secret).unwrap();
        assert!(record.is_over);
        assert_eq!(numbers_in(session, [secret.metadata.name()].into_iter()), [record.number].into());
        assert_eq!(record.encode(secret.metadata.clone()).unwrap(), secret);
    }

    #[test]
    fn version_1_is_read_and_a_later_one_is_refused() {
        let decode = |version: u64| {
            let json = format!(
                r#"{{"version":{version},"number":2,"writtenAt":"2026-01-01T00:00:00Z","isOver":true,"events":[7]}}"#
            );
            Record::decode(&Secret {
                data: Some([("turn.json".into(), ByteString(json.into()))].into()),
                ..Default::default()
            })
        };
        let record = decode(1).unwrap();
        assert_eq!((record.number, record.is_over, record.events), (2, true, vec![json!(7)]));
        assert!(decode(2).is_err());
    }
}
