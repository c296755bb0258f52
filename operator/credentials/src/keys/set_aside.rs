//! The Secret that keeps the keys which others have displaced, and where values were last seen. It is apart from
//! the copies, because a leader of 0.1.0 erases every field of those that it does not know.

use std::collections::BTreeSet;

use cloister_core::{
    meta::{DISPLACED_KEYS_SECRET, MASTER_KEY_SECRET},
    secrets::{InUse, data_of},
    state::{Fetched, Observed},
};
use jiff::Timestamp;
use k8s_openapi::{ByteString, api::core::v1::Secret};

use super::{
    copies::{copy_of, fields_under, is_of_newer_release, originals},
    displaced,
    follow::Fields,
    master_key,
    reseal::sealed_values,
    ring, seed,
};

const FORMAT_VERSION: &[u8] = b"1";
/// The namespaces that had sealed values when they were last watched, one a line.
const NAMESPACES_FIELD: &str = "namespaces";
/// An earlier ring or seed has the fields `NUMBER.SECRET.FIELD`. Only the latest few of each are kept.
const MAX_DISPLACED: usize = 8;

/// A field that is missing, or in a newer release's format, is empty.
pub fn field<'a>(secret: &'a Secret, name: &str) -> &'a [u8] {
    data_of(secret, name).filter(|_| !is_of_newer_release(secret)).unwrap_or_default()
}

pub fn namespaces_with_values(observed: &Observed) -> BTreeSet<String> {
    let secret = observed.own_secret(DISPLACED_KEYS_SECRET).found().unwrap_or_default();
    String::from_utf8_lossy(field(&secret, NAMESPACES_FIELD)).lines().map(String::from).collect()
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

/// Returns what the Secret has to hold before the copies may follow their originals.
pub fn wanted_fields(observed: &Observed) -> Fields {
    let present = observed.own_secret(DISPLACED_KEYS_SECRET).found().and_then(|secret| secret.data.clone());
    let mut wanted = present.unwrap_or_default();
    wanted.insert("version".into(), ByteString(FORMAT_VERSION.into()));
    let mut master_keys = displaced::keys(observed);
    for (name, original) in originals(observed) {
        match (&original, &copy_of(observed, name)) {
            (Some(original), copy) if name == MASTER_KEY_SECRET => {
                master_keys.extend(copy.iter().flat_map(master_key::all_keys).map(Vec::from));
                master_keys.retain(|key| !master_key::all_keys(original).any(|present| present == key));
            }
            (Some(original), Some(copy)) if displaces(original, copy) => add(&mut wanted, name, copy),
            _ => {}
        }
    }
    displaced::put(&mut wanted, master_keys);
    let namespaces = Vec::from_iter(namespaces_to_list(observed)).join("\n");
    wanted.remove(NAMESPACES_FIELD);
    wanted.extend((!namespaces.is_empty()).then(|| (NAMESPACES_FIELD.into(), ByteString(namespaces.into()))));
    wanted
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

fn add(fields: &mut Fields, name: &str, copy: &Secret) {
    let number_of = |field: &str| {
        let (number, rest) = field.split_once('.')?;
        rest.strip_prefix(name).and(number.parse::<usize>().ok())
    };
    let numbered = |number: usize| fields_under(&format!("{number}.{name}"), Some(copy));
    let latest = fields.keys().filter_map(|field| number_of(field)).max().unwrap_or(0);
    // An earlier pass may have got this far, and then failed to write the copies.
    if numbered(latest).iter().all(|(field, bytes)| fields.get(field) == Some(bytes)) {
        return;
    }
    let next = latest.saturating_add(1);
    fields.retain(|field, _| number_of(field).is_none_or(|number| next - number < MAX_DISPLACED));
    fields.extend(numbered(next));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_latest_displaced_rings_are_kept_once_each_and_push_out_no_seed() {
        let secret = |key: usize| Secret {
            data: Some([("key".into(), ByteString(key.to_string().into()))].into()),
            ..Default::default()
        };
        let mut fields = Fields::new();
        add(&mut fields, "seed", &secret(0));
        (0..=MAX_DISPLACED).flat_map(|key| [key, key]).for_each(|key| add(&mut fields, "ring", &secret(key)));
        assert_eq!(fields.len(), 1 + MAX_DISPLACED);
        let has = |field| fields.contains_key(field);
        assert!(has("1.seed.key") && !has("1.ring.key") && has("2.ring.key"));
    }
}
