//! The last usable contents of the three key Secrets, kept in a fourth.
//!
//! A replica that starts while one is damaged or deleted takes the copy. Otherwise it would make new keys
//! beside a replica that still has the old ones, or refuse every valid token.
//!
//! A well-formed key may still be the wrong one, so what it displaces is kept too.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use cloister_cluster::Cluster;
use cloister_core::{
    meta::{AUTHORITY_SECRET, KEY_COPIES_SECRET, MASTER_KEY_SECRET, SIGNING_KEYS_SECRET},
    secrets::{InUse, data_of},
    state::{Fetched, Observed},
};
use jiff::Timestamp;
use k8s_openapi::{ByteString, api::core::v1::Secret};

use super::{
    Error, displaced,
    follow::Fields,
    master_key,
    reseal::sealed_values,
    ring, seed,
    upkeep::{self, Next, Upkeep},
};

const FORMAT_VERSION: &[u8] = b"1";
/// The namespaces that had sealed values when they were last watched, one a line.
const NAMESPACES_FIELD: &str = "namespaces";
/// An earlier ring or seed has the fields `displaced.NUMBER.SECRET.FIELD`. Only the latest few of each are kept.
const DISPLACED_PREFIX: &str = "displaced.";
const MAX_DISPLACED: usize = 8;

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

pub fn namespaces_with_values(observed: &Observed) -> BTreeSet<String> {
    let copies = observed.own_secret(KEY_COPIES_SECRET).found().unwrap_or_default();
    let names = String::from_utf8_lossy(data_of(&copies, NAMESPACES_FIELD).unwrap_or_default());
    names.lines().map(String::from).collect()
}

/// A namespace that is no longer watched stays listed, since nothing else would tell of its values.
fn namespaces_to_list(observed: &Observed) -> BTreeSet<String> {
    let listed = namespaces_with_values(observed);
    let has_values = |(namespace, used): &(String, InUse)| {
        !used.signed_in_for.is_empty()
            || used.named.keys().any(|name| match observed.secret(namespace, name) {
                Fetched::NotYet => listed.contains(namespace),
                Fetched::OverBudget => true,
                fetched => fetched.found().is_some_and(|secret| sealed_values(&secret).next().is_some()),
            })
    };
    let watched =
        InUse::by_namespace(observed).into_iter().filter(has_values).map(|(namespace, _)| namespace);
    let watches_all = observed.installation().settings.namespaces.is_empty();
    let unwatched = listed.iter().filter(|name| !watches_all && observed.namespace(name).is_none());
    watched.chain(unwatched.cloned()).collect()
}

/// An original that cannot be used keeps the copy that it has.
fn wanted_fields(observed: &Observed) -> Fields {
    let present = observed.own_secret(KEY_COPIES_SECRET).found().and_then(|copies| copies.data.clone());
    let mut wanted = present.unwrap_or_default();
    wanted.retain(|field, _| field.starts_with(DISPLACED_PREFIX));
    wanted.insert("version".into(), ByteString(FORMAT_VERSION.into()));
    let mut master_keys = displaced::keys(observed);
    for (name, original) in originals(observed) {
        let copy = copy_of(observed, name);
        match (&original, &copy) {
            (Some(original), copy) if name == MASTER_KEY_SECRET => {
                master_keys.extend(copy.iter().flat_map(master_key::all_keys).map(Vec::from));
                master_keys.retain(|key| !master_key::all_keys(original).any(|present| present == key));
            }
            (Some(original), Some(copy)) if displaces(original, copy) => set_aside(&mut wanted, name, copy),
            _ => {}
        }
        wanted.extend(fields_under(name, original.as_deref().or(copy.as_ref())));
    }
    displaced::put(&mut wanted, master_keys);
    let namespaces = Vec::from_iter(namespaces_to_list(observed)).join("\n");
    wanted.extend((!namespaces.is_empty()).then(|| (NAMESPACES_FIELD.into(), ByteString(namespaces.into()))));
    wanted
}

fn fields_under(prefix: &str, secret: Option<&Secret>) -> Fields {
    let fields = secret.and_then(|secret| secret.data.as_ref()).into_iter().flatten();
    fields.map(|(field, bytes)| (format!("{prefix}.{field}"), bytes.clone())).collect()
}

/// Says whether a ring or a seed is another one than its copy, and not the same after a rotation.
fn displaces(original: &Secret, copy: &Secret) -> bool {
    if original.data == copy.data {
        return false;
    }
    if let (Ok(new), Ok(old)) = (ring::decode(original), ring::decode(copy)) {
        return new.public_keys(Timestamp::UNIX_EPOCH).find(old.active_key_id()).is_none();
    }
    matches!((seed::decode(original), seed::decode(copy)), (Ok(new), Ok(old)) if new.fingerprint("") != old.fingerprint(""))
}

fn set_aside(fields: &mut Fields, name: &str, copy: &Secret) {
    let number_of = |field: &str| {
        let (number, rest) = field.strip_prefix(DISPLACED_PREFIX)?.split_once('.')?;
        rest.strip_prefix(name).and(number.parse::<usize>().ok())
    };
    let next = fields.keys().filter_map(|field| number_of(field)).max().unwrap_or(0).saturating_add(1);
    fields.retain(|field, _| number_of(field).is_none_or(|number| next - number < MAX_DISPLACED));
    fields.extend(fields_under(&format!("{DISPLACED_PREFIX}{next}.{name}"), Some(copy)));
}

fn is_of_newer_release(copies: &Secret) -> bool {
    let version = data_of(copies, "version").and_then(|version| str::from_utf8(version).ok()?.parse().ok());
    version.is_some_and(|version: u64| version > 1)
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
        Fetched::Found(found) if !is_of_newer_release(&found) && found.data.as_ref() != Some(&wanted) => {
            Secret::clone(&found)
        }
        _ => return Ok(Next::OnChange),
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

    #[test]
    fn the_latest_displaced_rings_are_kept_and_push_out_no_seed() {
        let mut fields = Fields::new();
        set_aside(&mut fields, "seed", &secret(&[("key", "good")]));
        (0..=MAX_DISPLACED).for_each(|_| set_aside(&mut fields, "ring", &secret(&[("key", "x")])));
        assert_eq!(fields.len(), 1 + MAX_DISPLACED);
        assert!(fields.contains_key("displaced.1.seed.key") && !fields.contains_key("displaced.1.ring.key"));
    }
}
