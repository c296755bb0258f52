//! What all of an Agent's gates must remember across restarts: deliveries, and who started which session.
//!
//! A replay store is up to 16 Secrets that the Agent owns. Each keeps its latest entries, and is changed only by
//! a write that names the version that was read, so of two claims to one name just one wins.

use anyhow::{Result, ensure};
use cloister_api::resources::Agent;
use cloister_cluster::{
    Cluster,
    records::{Entry, SecretRecord, Store},
};
use cloister_core::{meta::MetaExt, render::Part};
use k8s_openapi::api::core::v1::Secret;
use kube::{Resource, api::ObjectMeta};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::Value;

const ENTRIES_PER_SECRET: usize = 512;
/// A page full of values this long is well within a Secret's MiB.
const MAX_VALUE: usize = 1536;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Page {
    version: u64,
    /// The oldest comes first, and each follows the digest of its name.
    entries: Vec<(String, Value)>,
}

impl SecretRecord for Page {
    const TYPE: &str = "cloister.dev/ledger";
    const KEY: &str = "ledger.json";
    const VERSION: u64 = 1;
}

impl Page {
    fn new() -> Self {
        Self { version: Self::VERSION, entries: Vec::new() }
    }

    fn find(&self, digest: &str) -> Option<&Value> {
        self.entries.iter().find(|(known, _)| known == digest).map(|(_, value)| value)
    }

    fn set(&mut self, digest: &str, value: Option<Value>) {
        if self.find(digest) != value.as_ref() {
            self.entries.retain(|(known, _)| known != digest);
            value.into_iter().for_each(|value| self.add(digest, value));
        }
    }

    fn add(&mut self, digest: &str, value: Value) {
        self.entries.push((digest.into(), value));
        self.entries.drain(..self.entries.len().saturating_sub(ENTRIES_PER_SECRET));
    }
}

fn digest(name: &str) -> String {
    cloister_auth::sha256(name)[..32].into()
}

pub struct ReplayStore<'a> {
    store: Store<Secret>,
    agent: &'a Agent,
    topic: &'static str,
}

impl<'a> ReplayStore<'a> {
    pub fn of_deliveries(cluster: &Cluster, agent: &'a Agent) -> Self {
        Self::new(cluster, agent, "deliveries")
    }

    pub fn of_initiators(cluster: &Cluster, agent: &'a Agent) -> Self {
        Self::new(cluster, agent, "sessions")
    }

    fn new(cluster: &Cluster, agent: &'a Agent, topic: &'static str) -> Self {
        Self { store: Store::new(cluster.api(agent.metadata.namespace())), agent, topic }
    }

    pub async fn get<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let digest = digest(name);
        let known = self.update(&digest, |page| page.find(&digest).cloned()).await?;
        Ok(known.map(T::deserialize).transpose()?)
    }

    /// Records the value unless the name has one, which is then returned.
    pub async fn claim<T: Serialize + DeserializeOwned>(&self, name: &str, value: &T) -> Result<Option<T>> {
        let digest = digest(name);
        let value = serde_json::to_value(value)?;
        ensure!(value.to_string().len() <= MAX_VALUE, "the value for the replay store is too large");
        let claim = |page: &mut Page| {
            let known = page.find(&digest).cloned();
            if known.is_none() {
                page.add(&digest, value.clone());
            }
            known
        };
        Ok(self.update(&digest, claim).await?.map(T::deserialize).transpose()?)
    }

    /// Changes, adds or removes a name's value. `edit` runs again if another writer comes between.
    pub async fn edit<T: Serialize + DeserializeOwned, R>(
        &self,
        name: &str,
        edit: impl Fn(&mut Option<T>) -> R,
    ) -> Result<R> {
        let digest = digest(name);
        let change = |page: &mut Page| {
            let mut value = page.find(&digest).map(T::deserialize).transpose()?;
            let outcome = edit(&mut value);
            page.set(&digest, value.map(serde_json::to_value).transpose()?);
            Ok(outcome)
        };
        self.update(&digest, change).await?
    }

    /// Writes the page that holds `digest` only if `edit` changes it.
    async fn update<T>(&self, digest: &str, edit: impl Fn(&mut Page) -> T) -> Result<T> {
        let name = format!("{}-{}-{}", Part::Gate.name(self.agent), self.topic, &digest[..1]);
        let owner_references = Some(Vec::from_iter(self.agent.controller_owner_ref(&())));
        let metadata = ObjectMeta { name: Some(name.clone()), owner_references, ..Default::default() };
        let absent = || Ok(Entry { metadata: metadata.clone(), record: Page::new() });
        let change = |entry: &mut Entry<Page>| {
            let is_own = entry.metadata.owner_references == metadata.owner_references;
            ensure!(is_own, "Secret/{name} is not its Agent's; delete it");
            Ok(edit(&mut entry.record))
        };
        self.store.update(&name, absent, change).await
    }
}

#[cfg(test)]
mod tests {
    use cloister_cluster::records::{Error, Format};
    use k8s_openapi::ByteString;

    use super::*;

    fn decode(json: &str) -> Result<Page, Error> {
        let data = Some([("ledger.json".into(), ByteString(json.into()))].into());
        Page::decode(&Secret { data, ..Default::default() })
    }

    #[test]
    fn version_1_is_read_and_a_later_one_is_not_taken_for_empty() {
        let page = decode(r#"{"version":1,"entries":[["ba7816bf8f01cfea414140de5dae2223",7]]}"#).unwrap();
        assert_eq!(page.find(&digest("abc")), Some(&7.into()));
        assert!(decode(r#"{"version":2,"entries":[]}"#).is_err());
    }

    #[test]
    fn the_released_pages_open_and_are_written_back_as_they_were() {
        let open = |name: &str| {
            let path = format!("../../tests/released/stored/runtime/secret-agent-gate-{name}.json");
            let secret: Secret = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
            let page = Page::decode(&secret).unwrap();
            assert_eq!(page.encode(secret.metadata.clone()).unwrap(), secret);
            page.entries[0].1.clone()
        };
        assert_eq!(open("deliveries-8"), Value::Null);
        let initiator = cloister_wire::gate::Caller::deserialize(open("sessions-d")).unwrap();
        assert_eq!(initiator.principal_id, "acme:alice");
    }

    #[test]
    fn a_full_page_forgets_its_oldest_entry() {
        let mut page = Page::new();
        (0..=ENTRIES_PER_SECRET).for_each(|number| page.add(&number.to_string(), Value::Null));
        assert_eq!((page.find("0"), page.find("1")), (None, Some(&Value::Null)));
    }
}
