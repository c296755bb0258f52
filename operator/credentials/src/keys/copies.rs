//! The last usable contents of the three key Secrets, kept in a fourth.
//!
//! A replica that starts while one is damaged or deleted takes the copy. Otherwise it would make new keys
//! beside a replica that still has the old ones, or refuse every valid token.
//!
//! A well-formed key may still be the wrong one, so what it displaces is set aside first.

use std::{collections::BTreeMap, sync::Arc};

use cloister_cluster::Cluster;
use cloister_core::{
    meta::{
        AUTHORITY_SECRET, DISPLACED_KEYS_SECRET, KEY_COPIES_SECRET, MASTER_KEY_SECRET, SIGNING_KEYS_SECRET,
    },
    secrets::data_of,
    state::{Fetched, Observed},
};
use k8s_openapi::{ByteString, api::core::v1::Secret};

use super::{
    Error,
    follow::Fields,
    master_key, ring, seed, set_aside,
    upkeep::{self, Next, Upkeep},
};

const FORMAT_VERSION: &[u8] = b"1";

type Check = fn(&Observed, &Secret) -> bool;
const ORIGINALS: [(&str, Check); 3] = [
    (SIGNING_KEYS_SECRET, |_, secret| ring::decode(secret).is_ok()),
    (MASTER_KEY_SECRET, |_, secret| master_key::decode(secret).is_ok()),
    // Another seed would strand the running sandboxes at the next start.
    (AUTHORITY_SECRET, |observed, secret| {
        seed::decode(secret).is_ok_and(|seed| seed.fingerprint("") == observed.seed().fingerprint(""))
    }),
];

/// Returns the copy of one Secret. The fields of the copies are named `SECRET.FIELD`.
pub fn extract(copies: &Secret, name: &str) -> Option<Secret> {
    if data_of(copies, "version")? != FORMAT_VERSION {
        return None;
    }
    let own = copies.data.iter().flatten().filter_map(|(field, bytes)| {
        Some((field.strip_prefix(name)?.strip_prefix('.')?.to_owned(), bytes.clone()))
    });
    let data = BTreeMap::from_iter(own);
    (!data.is_empty()).then(|| Secret { data: Some(data), ..Default::default() })
}

pub fn copy_of(observed: &Observed, name: &str) -> Option<Secret> {
    extract(&*observed.own_secret(KEY_COPIES_SECRET).found()?, name)
}

/// Returns each key Secret by name, if it is there and can be used.
pub fn originals(observed: &Observed) -> [(&'static str, Option<Arc<Secret>>); 3] {
    ORIGINALS.map(|(name, is_usable)| {
        (name, observed.own_secret(name).found().filter(|found| is_usable(observed, found)))
    })
}

/// An original that cannot be used keeps the copy that it has.
fn wanted_fields(observed: &Observed) -> Fields {
    let mut wanted = Fields::from([("version".into(), ByteString(FORMAT_VERSION.into()))]);
    for (name, original) in originals(observed) {
        wanted.extend(fields_under(name, original.as_deref().or(copy_of(observed, name).as_ref())));
    }
    wanted
}

pub fn fields_under(prefix: &str, secret: Option<&Secret>) -> Fields {
    let fields = secret.and_then(|secret| secret.data.as_ref()).into_iter().flatten();
    fields.map(|(field, bytes)| (format!("{prefix}.{field}"), bytes.clone())).collect()
}

pub fn is_of_newer_release(secret: &Secret) -> bool {
    let version = data_of(secret, "version").and_then(|version| str::from_utf8(version).ok()?.parse().ok());
    version.is_some_and(|version: u64| version > 1)
}

pub async fn maintain(cluster: &Cluster) {
    let mut upkeep = Upkeep::new(cluster, KEY_COPIES_SECRET);
    loop {
        let (set_aside, copies) = upkeep.observe(|observed| {
            let change = |name, wanted| Change { name, present: observed.own_secret(name), wanted };
            (
                change(DISPLACED_KEYS_SECRET, set_aside::wanted_fields(observed)),
                change(KEY_COPIES_SECRET, wanted_fields(observed)),
            )
        });
        upkeep.wait(reconcile(cluster, set_aside, copies).await).await;
    }
}

struct Change {
    name: &'static str,
    present: Fetched,
    wanted: Fields,
}

impl Change {
    fn is_due(&self) -> bool {
        match &self.present {
            Fetched::Found(found) => !is_of_newer_release(found) && found.data.as_ref() != Some(&self.wanted),
            _ => true,
        }
    }

    async fn write(self, cluster: &Cluster) -> kube::Result<()> {
        let secret = match self.present.found() {
            Some(found) if is_of_newer_release(&found) => return Ok(()),
            Some(found) => Secret::clone(&found),
            None => upkeep::new_secret(cluster, self.name),
        };
        upkeep::write(cluster, &Secret { data: Some(self.wanted), ..secret }).await.map(drop)
    }
}

async fn reconcile(cluster: &Cluster, set_aside: Change, copies: Change) -> Result<Next, Error> {
    // No key leaves the copies before it is set aside. A write that changes nothing still proves that the state
    // was not behind.
    if set_aside.is_due() || copies.is_due() {
        set_aside.write(cluster).await?;
    }
    if copies.is_due() {
        copies.write(cluster).await?;
        tracing::info!(secret = KEY_COPIES_SECRET, "The copies of the keys are brought up to date");
    }
    Ok(Next::OnChange)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn secret(fields: &[(&str, &str)]) -> Secret {
        let data = fields.iter().map(|(name, text)| ((*name).into(), ByteString(text.as_bytes().into())));
        Secret { data: Some(data.collect()), ..Default::default() }
    }

    #[test]
    fn version_1_is_read_and_no_other() {
        let copies =
            |version| secret(&[("version", version), ("ring.keyring.json", "{}"), ("ringer.key", "x")]);
        assert_eq!(extract(&copies("1"), "ring"), Some(secret(&[("keyring.json", "{}")])));
        assert_eq!(extract(&copies("1"), "absent"), None);
        assert_eq!(extract(&copies("2"), "ring"), None);
    }
}
