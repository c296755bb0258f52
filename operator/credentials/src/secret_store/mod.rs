//! Values that are set through the API. Each is a Secret that holds it sealed, and a binding.
//!
//! The store asks the API server, so that a caller reads its own writes. It checks no permission.

mod declare;
mod error;
mod leftovers;
mod objects;
mod set;
#[cfg(test)]
mod tests;

use cloister_api::resources::SecretBinding;
use cloister_cluster::{Cluster, Retry, writes};
pub use cloister_core::secrets::{MANAGED_BY, MAX_VALUE};
use cloister_core::{meta::MetaExt, secrets::is_managed};
pub use declare::{Options, Place, SecretType};
use declare::{UPDATED_ANNOTATION, type_of};
pub use error::Error;
use jiff::Timestamp;
pub use leftovers::maintain;
use secrecy::SecretSlice;

const MAX_KEY: usize = 128;

/// A key of one scope, whoever wrote its binding.
#[derive(Clone, Debug)]
pub struct Entry {
    pub key: String,
    pub kind: SecretType,
    /// This says whether it was set through the API, which can then read, change and delete it.
    pub managed: bool,
    pub updated_at: Option<Timestamp>,
    /// Its spec has the destinations, and its status any problem.
    pub binding: SecretBinding,
}

impl Entry {
    fn new(place: &Place, binding: SecretBinding) -> Self {
        let key = binding.spec.key.to_string();
        let updated_at = binding.metadata.annotation(UPDATED_ANNOTATION).and_then(|time| time.parse().ok());
        let managed = is_managed(&binding.metadata) && binding.metadata.name() == place.object_name(&key);
        Self { kind: type_of(&binding), key, managed, updated_at, binding }
    }

    fn not_ours(&self) -> Error {
        let name = self.binding.metadata.name();
        Error::Conflict(format!(
            "{} is declared by SecretBinding/{name}, which was not made through the API. Change it where it is \
             written, such as a Git repository, or give it another spec.key with: kubectl -n {} edit \
             secretbinding {name}",
            self.key,
            self.binding.metadata.namespace(),
        ))
    }
}

#[derive(Clone)]
pub struct SecretStore {
    cluster: Cluster,
}

impl SecretStore {
    pub fn new(cluster: Cluster) -> Self {
        Self { cluster }
    }

    /// Returns the entries sorted by key.
    pub async fn list(&self, place: &Place) -> Result<Vec<Entry>, Error> {
        let bindings = objects::bindings_in(&self.cluster, &place.namespace).await?;
        let held = bindings.into_iter().filter(|binding| place.holds(binding));
        let mut entries = Vec::from_iter(held.map(|binding| Entry::new(place, binding)));
        entries.sort_by(|a, b| (&a.key, !a.managed).cmp(&(&b.key, !b.managed)));
        Ok(entries)
    }

    async fn entry(&self, place: &Place, key: &str) -> Result<Entry, Error> {
        self.list(place).await?.into_iter().find(|entry| entry.key == key).ok_or_else(|| {
            Error::NotFound(format!(
                "{key:.MAX_KEY$} is not set in this scope. Set it with: cloister secrets set"
            ))
        })
    }

    /// The value is present only if it was set through the API, and still opens.
    pub async fn read(&self, place: &Place, key: &str) -> Result<(Entry, Option<SecretSlice<u8>>), Error> {
        let mut entry = self.entry(place, key).await?;
        let mut retry = Retry::on_conflict();
        while entry.managed {
            if let Some(secret) = objects::secret_of(&self.cluster, &entry.binding).await? {
                let value = objects::open(&self.cluster, &entry.binding, Some(&secret));
                return Ok((entry, value));
            }
            // The value may have moved to a new Secret since the binding was read.
            let earlier = std::mem::replace(&mut entry, self.entry(place, key).await?);
            let has_moved = objects::secret_name(&entry.binding) != objects::secret_name(&earlier.binding);
            if !has_moved || !retry.wait().await {
                break;
            }
        }
        Ok((entry, None))
    }

    /// Creates or replaces a key. Also returns whether it is new.
    pub async fn set(
        &self,
        place: &Place,
        key: &str,
        value: &[u8],
        options: &Options,
    ) -> Result<(Entry, bool), Error> {
        set::Request { cluster: &self.cluster, place, key, value, options }.run().await
    }

    pub async fn delete(&self, place: &Place, key: &str) -> Result<(), Error> {
        let entry = self.entry(place, key).await?;
        if !entry.managed {
            return Err(entry.not_ours());
        }
        // The values go first: a binding that is left over can be seen, and deleted again.
        let name = entry.binding.metadata.name();
        for secret in objects::managed_secrets(&self.cluster.api(&place.namespace)).await? {
            if objects::binding_name(secret.metadata.name()) == name {
                writes::delete(&self.cluster, &secret).await?;
            }
        }
        writes::delete(&self.cluster, &entry.binding).await?;
        tracing::info!(namespace = place.namespace, binding = name, "Deleted a stored secret");
        Ok(())
    }
}
