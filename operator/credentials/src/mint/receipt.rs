//! The record that a stored refresh token has been sent, which keeps other replicas and the next operator from
//! sending it again. It is apart from the token's Secret, because it matters most when that cannot be written.

use cloister_cluster::{
    Cluster,
    records::{Entry, Error, Record, Records, Store},
};
use cloister_wire::Secret;
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::api::core::v1::ConfigMap;
use kube::api::ObjectMeta;
use serde::{Deserialize, Serialize};

use super::unsaved::Location;

/// A receipt whose token is never replaced is swept after this long.
const LIFETIME: SignedDuration = SignedDuration::from_hours(30 * 24);
/// Every replica holds every receipt, and a tenant with a token endpoint of their own can leave them at will.
pub const MAX_PER_NAMESPACE: usize = 5000;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Sent {
    namespace: String,
    /// This and `token` are fingerprints under the operator's seed.
    location: String,
    token: String,
    replica: String,
    expires_at: Timestamp,
}

impl Record for Sent {
    const KIND: &'static str = "sent-refresh-token";

    fn id(&self) -> String {
        format!("{}.{}", self.namespace, self.location)
    }

    fn expires_at(&self) -> Option<Timestamp> {
        Some(self.expires_at)
    }
}

/// The receipt for one token in one place. Only the holder of that place's lock may use it.
pub struct Receipt {
    store: Store<ConfigMap>,
    sent: Sent,
}

impl Receipt {
    pub fn new(cluster: &Cluster, location: &Location, token: &Secret) -> Self {
        let Location { namespace, secret, field } = location;
        let fingerprint = |text: String| cluster.observe(|observed| observed.seed().fingerprint(&text));
        let location = fingerprint(format!("receipt/{namespace}/{secret}/{field}"));
        let sent = Sent {
            token: fingerprint(format!("receipt/{location}/{}", token.expose())),
            namespace: namespace.clone(),
            location,
            replica: cluster.installation().instance.clone(),
            expires_at: Timestamp::now() + LIFETIME,
        };
        Self { store: Store::new(cluster.own_api()), sent }
    }

    pub fn name(&self) -> String {
        format!("cloister-{}-{}", Sent::KIND, self.sent.id())
    }

    /// A receipt that takes the place of an earlier one needs no room.
    pub fn has_room(&self, records: &Records) -> bool {
        records.count::<Sent>(&format!("{}.", self.sent.namespace)) < MAX_PER_NAMESPACE
            || records.get::<Sent>(&self.sent.id()).is_some()
    }

    /// Returns the replica that has sent this very token, if any has.
    pub async fn sender(&self) -> Result<Option<String>, Error> {
        let found = self.store.fetch::<Sent>(&self.name()).await?.map(|entry| entry.record);
        Ok(found.filter(|found| found.token == self.sent.token).map(|found| found.replica))
    }

    pub async fn write(&self) -> Result<(), Error> {
        let name = self.name();
        let metadata = self.store.fetch::<Sent>(&name).await?.map(|entry| entry.metadata);
        let metadata = metadata.unwrap_or(ObjectMeta { name: Some(name), ..Default::default() });
        let is_written = self.store.write(&mut Entry { metadata, record: self.sent.clone() }).await?;
        is_written.then_some(()).ok_or(Error::Contended)
    }

    /// Leaves alone a receipt that is another replica's, or of another token.
    pub async fn withdraw(&self) -> Result<(), Error> {
        if self.sender().await?.as_ref() == Some(&self.sent.replica) {
            self.store.delete(&self.name()).await?;
        }
        Ok(())
    }
}
