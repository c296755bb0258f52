//! Keeps the last ring and master key that could be read in the state, on every replica.

use std::{collections::BTreeMap, sync::Arc};

use cloister_cluster::{Cluster, Listener};
use cloister_core::meta::{MASTER_KEY_SECRET, SIGNING_KEYS_SECRET};
use k8s_openapi::{ByteString, api::core::v1::Secret};
use parking_lot::Mutex;

use super::{copies::copy_of, master_key, ring};

pub(super) type Fields = BTreeMap<String, ByteString>;

/// The fields of the last master key that this replica could read, from which a deleted Secret is put back.
#[derive(Clone, Default)]
pub struct LastMasterKey(Arc<Mutex<Option<Fields>>>);

impl LastMasterKey {
    pub(super) fn fields(&self) -> Option<Fields> {
        self.0.lock().clone()
    }
}

/// Puts the keys into the state, and starts the task that keeps them current.
pub fn follow(cluster: &Cluster) -> LastMasterKey {
    let last_master_key = LastMasterKey::default();
    let mut follower = Follower {
        cluster: cluster.clone(),
        listener: cluster.listen(),
        ring: Followed::default(),
        master_key: Followed::default(),
        last_master_key: last_master_key.clone(),
    };
    follower.refresh();
    tokio::spawn(async move {
        loop {
            follower.listener.changed().await;
            follower.refresh();
        }
    });
    last_master_key
}

struct Follower {
    cluster: Cluster,
    listener: Listener,
    ring: Followed,
    master_key: Followed,
    last_master_key: LastMasterKey,
}

impl Follower {
    fn refresh(&mut self) {
        let [ring, master_key] = self.listener.observe(|observed| {
            [SIGNING_KEYS_SECRET, MASTER_KEY_SECRET].map(|name| Versions {
                name,
                original: observed.own_secret(name).found(),
                copy: copy_of(observed, name),
            })
        });
        if let Some(ring) = self.ring.changed_key(ring, ring::decode) {
            self.cluster.update(|state| state.set_key_ring(ring.into()));
        }
        if let Some(sealer) = self.master_key.changed_key(master_key, master_key::decode) {
            self.last_master_key.0.lock().clone_from(&self.master_key.in_use);
            self.cluster.update(|state| state.set_master_key(sealer.into()));
        }
    }
}

struct Versions {
    name: &'static str,
    original: Option<Arc<Secret>>,
    copy: Option<Secret>,
}

#[derive(Default)]
struct Followed {
    in_use: Option<Fields>,
    /// These fields could not be read, and the log has said so.
    unreadable: Option<Fields>,
}

impl Followed {
    /// Returns a key only if it differs from the one in use. The copy serves only a replica that has no key yet.
    fn changed_key<T>(
        &mut self,
        Versions { name, original, copy }: Versions,
        decode: fn(&Secret) -> Result<T, cloister_auth::Error>,
    ) -> Option<T> {
        if let Some(original) = original {
            let fields = Some(original.data.clone().unwrap_or_default());
            if fields != self.in_use && fields != self.unreadable {
                match decode(&original) {
                    Ok(key) => {
                        *self = Self { in_use: fields, unreadable: None };
                        return Some(key);
                    }
                    Err(error) => tracing::error!("cannot read the keys in Secret/{name}: {error}"),
                }
                self.unreadable = fields;
            }
        }
        if self.in_use.is_some() {
            return None;
        }
        let copy = copy?;
        let key = decode(&copy).ok()?;
        tracing::info!("Secret/{name} cannot be used, so its copy serves");
        self.in_use = copy.data;
        Some(key)
    }
}
