//! Master keys that have left their Secret. Each is set aside for as long as a value is sealed under it, so that
//! a key which is replaced by mistake can be had back. They open nothing until an administrator asks for that.

use std::{collections::BTreeSet, time::Duration};

use cloister_auth::Sealer;
use cloister_cluster::{Cluster, writes};
use cloister_core::{
    meta::{DISPLACED_KEYS_SECRET, MASTER_KEY_SECRET},
    state::Observed,
};
use k8s_openapi::{ByteString, api::core::v1::Secret};

use super::{
    Error,
    follow::Fields,
    master_key::{SETTLING, key_in, keys_in},
    reseal::{sealed_values, survey},
    set_aside,
    upkeep::{Next, Upkeep},
};

const FIELD: &str = "master-keys";
const BETWEEN_SWEEPS: Duration = Duration::from_secs(600);

/// Each key is in base64, as its Secret had it.
pub type Keys = BTreeSet<Vec<u8>>;

pub fn in_secret(secret: &Secret) -> Keys {
    keys_in(set_aside::field(secret, FIELD)).map(Vec::from).collect()
}

pub fn keys(observed: &Observed) -> Keys {
    observed.own_secret(DISPLACED_KEYS_SECRET).found().map(|secret| in_secret(&secret)).unwrap_or_default()
}

pub fn put(fields: &mut Fields, keys: Keys) {
    fields.remove(FIELD);
    fields.extend((!keys.is_empty()).then(|| (FIELD.into(), ByteString(Vec::from_iter(keys).join(&b'\n')))));
}

fn is_sealed_under(key: &[u8], value: &[u8]) -> bool {
    let alone = key_in(key).and_then(|key| Sealer::new(&key, &[]));
    alone.is_ok_and(|sealer| sealer.reseal(value) == Ok(None))
}

pub async fn maintain(cluster: &Cluster) {
    let mut upkeep = Upkeep::new(cluster, DISPLACED_KEYS_SECRET);
    loop {
        let (keys, master_key) = upkeep.observe(|observed| (keys(observed), version_of_master_key(observed)));
        let outcome =
            if keys.is_empty() { Ok(Next::OnChange) } else { sweep(cluster, keys, master_key).await };
        upkeep.wait(outcome).await;
    }
}

fn version_of_master_key(observed: &Observed) -> Option<String> {
    observed.own_secret(MASTER_KEY_SECRET).found()?.metadata.resource_version.clone()
}

async fn sweep(cluster: &Cluster, keys: Keys, master_key: Option<String>) -> Result<Next, Error> {
    tokio::time::sleep(SETTLING).await;
    let unneeded = unneeded(cluster, keys).await?;
    // A key that was back in the Secret meanwhile may have sealed a value which the survey missed.
    if !unneeded.is_empty() && cluster.observe(version_of_master_key) == master_key {
        let drop_them = |secret: &mut Secret| {
            let kept = &in_secret(secret) - &unneeded;
            put(secret.data.get_or_insert_default(), kept);
            Ok::<_, Error>(())
        };
        writes::update(&cluster.own_api(), DISPLACED_KEYS_SECRET, drop_them).await?;
        tracing::info!(
            secret = DISPLACED_KEYS_SECRET,
            "Dropped {} master keys that no value needs",
            unneeded.len()
        );
    }
    Ok(Next::After(BETWEEN_SWEEPS))
}

pub(super) async fn unneeded(cluster: &Cluster, mut keys: Keys) -> kube::Result<Keys> {
    let survey = survey(cluster).await?;
    if !survey.out_of_sight.is_empty() {
        return Ok(Keys::new());
    }
    for holder in survey.holders {
        let secret = holder.read(cluster).await?.unwrap_or_default();
        keys.retain(|key| !sealed_values(&secret).any(|value| is_sealed_under(key, value)));
    }
    Ok(keys)
}
