//! What the API remembers beside policy: ConfigMaps in the operator's namespace. None holds a secret.

use std::{convert::Infallible, time::Duration};

use anyhow::Context;
use cloister_core::meta::MetaExt;
use jiff::Timestamp;
use k8s_openapi::{api::core::v1::ConfigMap, apimachinery::pkg::apis::meta::v1::OwnerReference};
use kube::api::ObjectMeta;
use serde::{Serialize, de::DeserializeOwned};

use super::{Entry, Error, Format, Store, store::EXPIRY_ANNOTATION};
use crate::Cluster;

const SWEEP_EVERY: Duration = Duration::from_secs(60);
const FIRST_LIST_TIMEOUT: Duration = Duration::from_secs(60);
const FORMAT_VERSION: &str = "1";
const KIND_LABEL: &str = "cloister.dev/record";
const FIELD: &str = "record.json";

pub trait Record: Serialize + DeserializeOwned + Clone + PartialEq {
    const KIND: &'static str;

    /// An id has only lower-case letters, digits, dashes and dots.
    fn id(&self) -> String;

    fn expires_at(&self) -> Option<Timestamp> {
        None
    }

    /// The record is deleted with this namespace, so that a later org of the same name inherits nothing.
    fn org(&self) -> Option<&str> {
        None
    }
}

impl<R: Record> Format<ConfigMap> for R {
    fn decode(object: &ConfigMap) -> Result<Self, Error> {
        if object.metadata.label(KIND_LABEL) != Some(R::KIND) {
            return Err(not_found::<R>());
        }
        let name = || object.metadata.name().to_owned();
        let field = |key: &str| object.data.as_ref()?.get(key).map(String::as_str);
        if field("version") != Some(FORMAT_VERSION) {
            return Err(Error::NewerFormat { name: name() });
        }
        let json = field(FIELD).ok_or_else(|| Error::Empty { name: name() })?;
        serde_json::from_str(json).map_err(|_| Error::Damaged { name: name() })
    }

    fn encode(&self, mut metadata: ObjectMeta) -> Result<ConfigMap, Error> {
        metadata.labels.get_or_insert_default().insert(KIND_LABEL.into(), R::KIND.into());
        let expiry = self.expires_at().map(|expiry| (EXPIRY_ANNOTATION.into(), expiry.to_string()));
        metadata.annotations.get_or_insert_default().extend(expiry);
        let json =
            serde_json::to_string(self).map_err(|_| Error::Damaged { name: metadata.name().into() })?;
        let data = [("version".into(), FORMAT_VERSION.into()), (FIELD.into(), json)];
        Ok(ConfigMap { metadata, data: Some(data.into()), ..Default::default() })
    }
}

/// A record that has expired or cannot be read counts as absent. A clone is another handle on the same cache.
#[derive(Clone)]
pub struct Records {
    cluster: Cluster,
    store: Store<ConfigMap>,
}

impl Records {
    pub async fn start(cluster: &Cluster) -> anyhow::Result<Self> {
        let listed = Store::watched(cluster, cluster.own_api(), KIND_LABEL);
        let store = tokio::time::timeout(FIRST_LIST_TIMEOUT, listed)
            .await
            .context("cannot list the ConfigMaps of the operator's namespace")?;
        Ok(Self { cluster: cluster.clone(), store })
    }

    /// Reads this replica's cache, so that an anonymous request costs the API server nothing.
    pub fn get<R: Record>(&self, id: &str) -> Option<R> {
        live(&*self.store.cached(&name::<R>(id)?)?)
    }

    /// Asks the API server, and so finds whatever another replica has just written.
    pub async fn fetch<R: Record>(&self, id: &str) -> Result<Option<R>, Error> {
        let Some(name) = name::<R>(id) else { return Ok(None) };
        Ok(self.store.api().get_opt(&name).await?.as_ref().and_then(live))
    }

    /// Returns the cached records of one kind, oldest first.
    pub fn list<R: Record>(&self) -> Vec<R> {
        let mut objects = self.store.all_cached();
        objects.retain(|object| object.metadata.label(KIND_LABEL) == Some(R::KIND));
        objects.sort_by_key(|object| object.metadata.creation_timestamp.clone());
        objects.iter().filter_map(|object| live(object)).collect()
    }

    /// Counts the cached records of one kind whose ids begin so, without decoding any.
    pub fn count<R: Record>(&self, id_prefix: &str) -> usize {
        let Some(prefix) = name::<R>(id_prefix) else { return 0 };
        self.store.all_cached().iter().filter(|object| object.metadata.name().starts_with(&prefix)).count()
    }

    /// Returns false if there is one with this id already, whichever replica has made it.
    pub async fn create<R: Record>(&self, record: &R) -> Result<bool, Error> {
        let metadata = ObjectMeta {
            name: name::<R>(&record.id()),
            owner_references: self.owners(record),
            ..Default::default()
        };
        self.store.write(&mut Entry { metadata, record: record.clone() }).await
    }

    fn owners(&self, record: &impl Record) -> Option<Vec<OwnerReference>> {
        let org = self.cluster.observe(|observed| observed.namespace(record.org()?).cloned())?;
        Some(vec![OwnerReference {
            api_version: "v1".into(),
            kind: "Namespace".into(),
            name: org.name().into(),
            uid: org.uid().into(),
            ..Default::default()
        }])
    }

    /// Changes a record that exists, and returns it as it then is.
    pub async fn update<R: Record, E: From<Error>>(
        &self,
        id: &str,
        change: impl Fn(&mut R) -> Result<(), E>,
    ) -> Result<R, E> {
        let name = name::<R>(id).ok_or_else(not_found::<R>)?;
        let change_if_live = |entry: &mut Entry<R>| {
            if has_expired(&entry.record) {
                return Err(not_found::<R>());
            }
            let mut record = entry.record.clone();
            Ok(change(&mut record).map(|()| {
                entry.record.clone_from(&record);
                // A record may get its org only now.
                if entry.metadata.owner_references.is_none() {
                    entry.metadata.owner_references = self.owners(&record);
                }
                record
            }))
        };
        match self.store.update(&name, || Err(not_found::<R>()), change_if_live).await {
            Err(Error::Empty { .. } | Error::Damaged { .. } | Error::NewerFormat { .. }) => {
                Err(not_found::<R>().into())
            }
            outcome => outcome?,
        }
    }

    pub async fn delete<R: Record>(&self, id: &str) -> Result<(), Error> {
        let Some(name) = name::<R>(id) else { return Ok(()) };
        self.store.delete(&name).await
    }

    /// Deletes the records that expire, for as long as it is polled.
    pub async fn sweep_forever(&self) -> Infallible {
        loop {
            tokio::time::sleep(SWEEP_EVERY).await;
            self.store.sweep(Timestamp::now()).await;
        }
    }
}

/// An id comes from a request and goes into a URL, so one that is not safe there has no name.
fn name<R: Record>(id: &str) -> Option<String> {
    let is_safe =
        id.len() <= 200 && id.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'.'));
    is_safe.then(|| format!("cloister-{}-{id}", R::KIND))
}

fn not_found<R: Record>() -> Error {
    Error::NotFound { kind: R::KIND }
}

fn has_expired(record: &impl Record) -> bool {
    record.expires_at().is_some_and(|expiry| expiry <= Timestamp::now())
}

fn live<R: Record>(object: &ConfigMap) -> Option<R> {
    R::decode(object).ok().filter(|record| !has_expired(record))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[derive(Clone, Debug, PartialEq, Serialize, serde::Deserialize)]
    struct Ticket {
        until: Timestamp,
    }

    impl Record for Ticket {
        const KIND: &'static str = "ticket";

        fn id(&self) -> String {
            "one".into()
        }

        fn expires_at(&self) -> Option<Timestamp> {
            Some(self.until)
        }
    }

    fn stored(until: &str) -> ConfigMap {
        Ticket { until: until.parse().unwrap() }.encode(ObjectMeta::default()).unwrap()
    }

    #[test]
    fn the_stored_form_is_that_of_version_1() {
        let expected = json!({
            "apiVersion": "v1",
            "kind": "ConfigMap",
            "metadata": {
                "labels": {"cloister.dev/record": "ticket"},
                "annotations": {"cloister.dev/expires": "2999-01-01T00:00:00Z"},
            },
            "data": {"version": "1", "record.json": r#"{"until":"2999-01-01T00:00:00Z"}"#},
        });
        assert_eq!(json!(stored("2999-01-01T00:00:00Z")), expected);
        assert_eq!(name::<Ticket>("one").unwrap(), "cloister-ticket-one");
    }

    #[test]
    fn a_record_that_is_expired_newer_or_of_another_kind_is_absent() {
        let current = stored("2999-01-01T00:00:00Z");
        assert!(live::<Ticket>(&current).is_some());
        let mut newer = current.clone();
        newer.data.as_mut().unwrap().insert("version".into(), "2".into());
        let mut other = current;
        other.metadata.labels = Some([(KIND_LABEL.into(), "invite".into())].into());
        for object in [stored("2001-01-01T00:00:00Z"), newer, other] {
            assert_eq!(live::<Ticket>(&object), None);
        }
    }

    #[test]
    fn an_id_that_could_leave_its_url_has_no_name() {
        for id in ["a/b", "a?b", "A", &"a".repeat(201)] {
            assert_eq!(name::<Ticket>(id), None);
        }
    }
}
