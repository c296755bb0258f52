//! The last usable contents of the three key Secrets, kept in a fourth.
//!
//! A replica that starts while one is damaged or deleted takes the copy. Otherwise it would make new keys
//! beside a replica that still has the old ones, or refuse every valid token.

use std::{collections::BTreeMap, sync::Arc};

use cloister_cluster::Cluster;
use cloister_core::{
    meta::{AUTHORITY_SECRET, KEY_COPIES_SECRET, MASTER_KEY_SECRET, SIGNING_KEYS_SECRET},
    secrets::data_of,
    state::{Fetched, Observed},
};
use k8s_openapi::{ByteString, api::core::v1::Secret};

use super::{
    Error,
    follow::Fields,
    master_key, ring, seed,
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
    let mut wanted = BTreeMap::from([("version".to_owned(), ByteString(FORMAT_VERSION.into()))]);
    for (name, original) in originals(observed) {
        let fields = match original {
            Some(original) => original.data.clone(),
            None => copy_of(observed, name).and_then(|copy| copy.data),
        };
        wanted.extend(fields.into_iter().flatten().map(|(field, bytes)| (format!("{name}.{field}"), bytes)));
    }
    wanted
}

pub async fn maintain(cluster: &Cluster) {
    let mut upkeep = Upkeep::new(cluster, KEY_COPIES_SECRET);
    loop {
        let (present, wanted) =
            upkeep.observe(|observed| (observed.own_secret(KEY_COPIES_SECRET), wanted_fields(observed)));
        upkeep.wait(reconcile(cluster, present, wanted).await).await;
    }
}

async fn reconcile(cluster: &Cluster, present: Fetched, wanted: Fields) -> Result<Next, Error> {
    let secret = match present {
        Fetched::Missing => upkeep::new_secret(cluster, KEY_COPIES_SECRET),
        Fetched::Found(found) if found.data.as_ref() != Some(&wanted) => Secret::clone(&found),
        Fetched::Found(_) | Fetched::NotYet => return Ok(Next::OnChange),
    };
    upkeep::write(cluster, &Secret { data: Some(wanted), ..secret }).await?;
    tracing::info!(secret = KEY_COPIES_SECRET, "The copies of the keys are brought up to date");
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
