//! The master key's Secret. The leader makes it once, rotates it when asked, and seals values again.

use std::time::Duration;

use cloister_auth::{Error as KeyError, Sealer, Seed};
use cloister_cluster::Cluster;
use cloister_core::{
    meta::{DISPLACED_KEYS_SECRET, MASTER_KEY_SECRET},
    reason::Reason,
    secrets::{data_of, see_events_of},
    state::Fetched,
};
use k8s_openapi::{ByteString, api::core::v1::Secret};
use kube::ResourceExt;
use secrecy::ExposeSecret;

use super::{
    Error, LastMasterKey, ROTATE_ANNOTATION, copies, displaced,
    follow::Fields,
    reseal::{sealed_in_use, some_of},
    retire::{reseal, retire},
    upkeep::{self, Next, Upkeep, report, rotation_request, warn},
};

const MAX_PREVIOUS: usize = 32;
/// A replica that has just sealed a value under the last key has this long to store it.
pub(super) const SETTLING: Duration = Duration::from_secs(10);
/// An emergency leaves this request for its second half.
const RETIRE_IN_EMERGENCY: &str = "emergency-retire";

#[derive(Debug, thiserror::Error)]
#[error("Secret/{MASTER_KEY_SECRET} cannot be used: {cause}. {remedy}")]
pub struct Unusable {
    cause: Box<Error>,
    remedy: String,
}

pub(super) fn decode(secret: &Secret) -> Result<Sealer, KeyError> {
    let field = |name| data_of(secret, name).unwrap_or_default().trim_ascii();
    match field("version") {
        b"" | b"1" => Sealer::new(
            &key_in(field("key"))?,
            &previous_keys(secret).map(key_in).collect::<Result<Vec<_>, _>>()?,
        ),
        _ => Err(KeyError::Damaged("its version is not 1, the one that this release reads".into())),
    }
}

pub(super) fn key_in(text: &[u8]) -> Result<Seed, KeyError> {
    Seed::decode(text)
        .map_err(|_| KeyError::Damaged("key, and each line of previous, must be 32 bytes in base64".into()))
}

pub(super) fn keys_in(lines: &[u8]) -> impl Iterator<Item = &[u8]> {
    lines.split(u8::is_ascii_whitespace).filter(|key| !key.is_empty())
}

pub(super) fn previous_keys(secret: &Secret) -> impl Iterator<Item = &[u8]> {
    keys_in(data_of(secret, "previous").unwrap_or_default())
}

/// The active key comes first.
pub(super) fn all_keys(secret: &Secret) -> impl Iterator<Item = &[u8]> {
    data_of(secret, "key").map(<[u8]>::trim_ascii).into_iter().chain(previous_keys(secret))
}

/// Reads the key from the API server, so that nothing is sealed under one that is retired or stored nowhere.
pub(crate) async fn current(cluster: &Cluster) -> Result<Sealer, Unusable> {
    let read = async { Ok::<_, Error>(decode(&cluster.own_api().get(MASTER_KEY_SECRET).await?)?) };
    let remedy = || see_events_of(cluster.installation(), MASTER_KEY_SECRET);
    read.await.map_err(|cause| Unusable { cause: cause.into(), remedy: remedy() })
}

pub(super) async fn maintain(cluster: &Cluster, last: &LastMasterKey) {
    let mut upkeep = Upkeep::new(cluster, MASTER_KEY_SECRET);
    loop {
        let outcome = match upkeep.observe(|observed| observed.own_secret(MASTER_KEY_SECRET)) {
            Fetched::Found(secret) => reconcile(cluster, Secret::clone(&secret)).await,
            Fetched::Missing => provide(cluster, last.fields()).await,
            _ => Ok(Next::OnChange),
        };
        upkeep.wait(outcome).await;
    }
}

async fn provide(cluster: &Cluster, remembered: Option<Fields>) -> Result<Next, Error> {
    let secret = upkeep::new_secret(cluster, MASTER_KEY_SECRET);
    let (fields, reason, note) = match remembered {
        Some(fields) => (fields, Reason::Restored, "The master key was deleted, and is put back"),
        None => {
            let sealed = sealed_in_use(cluster).await?;
            if !sealed.is_empty() {
                let note = format!(
                    "The master key is missing, and bindings have values that are sealed under it, so no new one is \
                     made. Restore it from a backup. If there is none, those values must be set again, after: openssl \
                     rand -base64 32 | kubectl -n {} create secret generic {MASTER_KEY_SECRET} \
                     --from-file=key=/dev/stdin. They are in {}",
                    cluster.installation().namespace,
                    some_of(&sealed),
                );
                warn(cluster, &secret, Reason::MasterKeyMissing, &note).await;
                return Ok(Next::After(Duration::from_secs(60)));
            }
            (with_new_key(Vec::new())?, Reason::Created, "Made a master key. Back it up")
        }
    };
    let created = upkeep::write(cluster, &Secret { data: Some(fields), ..secret }).await?;
    report(cluster, &created, reason, note).await;
    Ok(Next::OnChange)
}

fn with_new_key(previous: Vec<u8>) -> Result<Fields, KeyError> {
    let key = Seed::generate()?.encode().expose_secret().into();
    let fields = [("version", b"1".into()), ("key", key), ("previous", previous)];
    Ok(fields.into_iter().map(|(name, bytes)| (name.into(), ByteString(bytes))).collect())
}

/// What to do about a master key that can be read.
#[derive(Debug, PartialEq)]
enum Step {
    /// An emergency goes on to retire the earlier keys.
    Rotate {
        is_emergency: bool,
    },
    Retire {
        is_emergency: bool,
    },
    /// The keys that this one has displaced become previous keys.
    Recover,
    /// The values that are under an earlier key are sealed again. A request that cannot be met has a warning.
    Reseal {
        warning: Option<(Reason, String)>,
    },
}

fn plan(secret: &Secret) -> Step {
    let refuse = |reason, note| Step::Reseal { warning: Some((reason, note)) };
    match rotation_request(secret).as_deref() {
        None => Step::Reseal { warning: None },
        Some("graceful") if previous_keys(secret).count() >= MAX_PREVIOUS => refuse(
            Reason::RotationRefused,
            format!("There are {MAX_PREVIOUS} previous keys. Drop them with {ROTATE_ANNOTATION}=retire"),
        ),
        Some("graceful") => Step::Rotate { is_emergency: false },
        Some("emergency") => Step::Rotate { is_emergency: true },
        Some("retire") => Step::Retire { is_emergency: false },
        Some(RETIRE_IN_EMERGENCY) => Step::Retire { is_emergency: true },
        Some("recover") => Step::Recover,
        Some(_) => refuse(
            Reason::UnknownRotation,
            format!("The annotation {ROTATE_ANNOTATION} must be graceful, emergency, retire or recover"),
        ),
    }
}

/// One version-checked write stores the new key and clears the request, so that is met exactly once.
fn rotated(mut secret: Secret, is_emergency: bool) -> Result<Secret, KeyError> {
    let previous = Vec::from_iter(all_keys(&secret)).join(&b'\n');
    secret.data.get_or_insert_default().extend(with_new_key(previous)?);
    secret.annotations_mut().remove(ROTATE_ANNOTATION);
    if is_emergency {
        secret.annotations_mut().insert(ROTATE_ANNOTATION.into(), RETIRE_IN_EMERGENCY.into());
    }
    Ok(secret)
}

fn recovered(mut secret: Secret, mut keys: displaced::Keys) -> Secret {
    keys.retain(|key| key_in(key).is_ok() && !all_keys(&secret).any(|present| present == key));
    let previous = Vec::from_iter(previous_keys(&secret).chain(keys.iter().map(Vec::as_slice))).join(&b'\n');
    secret.data.get_or_insert_default().insert("previous".into(), ByteString(previous));
    secret.annotations_mut().remove(ROTATE_ANNOTATION);
    secret
}

async fn reconcile(cluster: &Cluster, secret: Secret) -> Result<Next, Error> {
    let sealer = match decode(&secret) {
        Ok(sealer) => sealer,
        Err(error) => {
            let note = format!("The master key is left as it is, because {error}. Restore it from a backup");
            warn(cluster, &secret, Reason::MasterKeyUnreadable, &note).await;
            return Ok(Next::OnChange);
        }
    };
    match plan(&secret) {
        Step::Rotate { is_emergency } => {
            let written = upkeep::write(cluster, &rotated(secret, is_emergency)?).await?;
            report(cluster, &written, Reason::Rotated, "Made a new master key. Back it up").await;
            Ok(Next::OnChange)
        }
        Step::Recover => {
            let copy = cluster.observe(|observed| copies::copy_of(observed, MASTER_KEY_SECRET));
            // The state may show that a key has left the copy before it shows where the key went.
            let set_aside = cluster.own_api::<Secret>().get_opt(DISPLACED_KEYS_SECRET).await?;
            let mut keys = displaced::in_secret(&set_aside.unwrap_or_default());
            // The copy may not have been brought up to date yet.
            keys.extend(copy.iter().flat_map(all_keys).map(Vec::from));
            let before = previous_keys(&secret).count();
            let written = upkeep::write(cluster, &recovered(secret, keys)).await?;
            let count = previous_keys(&written).count() - before;
            let note = format!("Put {count} displaced keys into previous. Back this Secret up");
            report(cluster, &written, Reason::Restored, &note).await;
            Ok(Next::OnChange)
        }
        Step::Retire { is_emergency } => retire(cluster, secret, &sealer, is_emergency).await,
        Step::Reseal { warning } => {
            if let Some((reason, note)) = warning {
                warn(cluster, &secret, reason, &note).await;
            }
            reseal(cluster, &secret, &sealer).await
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn decoded(fields: &[(&str, &str)]) -> Result<Sealer, KeyError> {
        let data = fields.iter().map(|(name, text)| ((*name).into(), ByteString(text.as_bytes().into())));
        decode(&Secret { data: Some(data.collect()), ..Default::default() })
    }

    #[test]
    fn a_key_as_openssl_prints_it_is_version_1() {
        const OLD: &str = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=\n";
        const NEW: &str = "ICEiIyQlJicoKSorLC0uLzAxMjM0NTY3ODk6Ozw9Pj8=";
        let context = serde_json::from_value(json!({"key": "TOKEN"})).unwrap();
        let sealed = decoded(&[("key", OLD)]).unwrap().seal(b"sesame", &context).unwrap();
        let rotated = decoded(&[("version", "1"), ("key", NEW), ("previous", OLD)]).unwrap();
        assert_eq!(rotated.open(&sealed, &context).unwrap().expose_secret(), b"sesame");
        for damaged in [
            &[][..],
            &[("key", "short")],
            &[("key", NEW), ("previous", "x")],
            &[("key", NEW), ("version", "2")],
        ] {
            assert!(decoded(damaged).is_err(), "{damaged:?}");
        }
    }

    fn asking(request: Option<&str>, previous: usize) -> Secret {
        let earlier = vec![Seed::generate().unwrap().encode().expose_secret().to_owned(); previous];
        let mut secret =
            Secret { data: Some(with_new_key(earlier.join("\n").into()).unwrap()), ..Default::default() };
        secret.annotations_mut().extend(request.map(|request| (ROTATE_ANNOTATION.into(), request.into())));
        secret
    }

    #[test]
    fn the_annotation_decides_what_is_done() {
        for (request, previous, step) in [
            (None, 0, Step::Reseal { warning: None }),
            (None, MAX_PREVIOUS, Step::Reseal { warning: None }),
            (Some("graceful"), MAX_PREVIOUS - 1, Step::Rotate { is_emergency: false }),
            (Some(" Emergency\n"), MAX_PREVIOUS, Step::Rotate { is_emergency: true }),
            (Some("retire"), MAX_PREVIOUS, Step::Retire { is_emergency: false }),
        ] {
            assert_eq!(plan(&asking(request, previous)), step, "{request:?}");
        }
    }

    #[test]
    fn a_request_that_cannot_be_met_is_warned_of() {
        for (request, previous, reason) in
            [("graceful", MAX_PREVIOUS, Reason::RotationRefused), ("now", 0, Reason::UnknownRotation)]
        {
            let step = plan(&asking(Some(request), previous));
            assert!(
                matches!(&step, Step::Reseal { warning: Some((given, _)) } if *given == reason),
                "{step:?}"
            );
        }
    }

    #[test]
    fn a_rotation_keeps_the_earlier_keys_and_only_an_emergency_goes_on_to_retire_them() {
        for (is_emergency, next) in
            [(false, Step::Reseal { warning: None }), (true, Step::Retire { is_emergency: true })]
        {
            let before = asking(Some("graceful"), 2);
            let sealed = decode(&before).unwrap().seal(b"sesame", &Default::default()).unwrap();
            let after = rotated(before, is_emergency).unwrap();
            assert_eq!(previous_keys(&after).count(), 3);
            assert!(decode(&after).unwrap().reseal(&sealed).unwrap().is_some());
            assert_eq!(plan(&after), next);
        }
    }
}
