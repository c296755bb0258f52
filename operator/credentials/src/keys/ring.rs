//! The key ring's Secret, which the leader makes and rotates.

use std::sync::Arc;

use cloister_auth::{Error as KeyError, KeyRing, Schedule};
use cloister_cluster::{Cluster, writes};
use cloister_core::{
    meta::SIGNING_KEYS_SECRET,
    reason::Reason,
    secrets::data_of,
    state::{Fetched, Observed},
};
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::{ByteString, api::core::v1::Secret};
use kube::ResourceExt;

use super::{
    Error, ROTATE_ANNOTATION,
    upkeep::{self, Next, Upkeep, report, rotation_request, warn},
};

const RING_FIELD: &str = "keyring.json";

/// This is false only in a new installation, in the moment before the leader has made the first keys.
pub fn have_been_made(observed: &Observed) -> bool {
    observed.key_ring().is_some()
        || matches!(observed.own_secret(SIGNING_KEYS_SECRET), Fetched::Found(secret) if decode(&secret).is_err())
}

pub(super) fn decode(secret: &Secret) -> Result<KeyRing, KeyError> {
    KeyRing::decode(data_of(secret, RING_FIELD).unwrap_or_default())
}

fn put(secret: &mut Secret, ring: &KeyRing) -> Result<(), KeyError> {
    secret.data.get_or_insert_default().insert(RING_FIELD.into(), ByteString(ring.encode()?));
    Ok(())
}

/// Returns a ring that will keep its active key until a token of this lifetime has expired.
pub async fn ring_for(cluster: &Cluster, lifetime: SignedDuration) -> Result<Arc<KeyRing>, Error> {
    let known = cluster.observe(|observed| observed.key_ring().cloned());
    if let Some(ring) = known.filter(|ring| ring.with_longer_tokens(lifetime).is_none()) {
        return Ok(ring);
    }
    let lengthen = |secret: &mut Secret| -> Result<_, Error> {
        let ring = decode(secret)?;
        let ring = ring.with_longer_tokens(lifetime).unwrap_or(ring);
        put(secret, &ring)?;
        Ok(ring)
    };
    let ring = writes::update(&cluster.own_api(), SIGNING_KEYS_SECRET, lengthen).await?;
    tracing::info!(secret = SIGNING_KEYS_SECRET, "The active key now signs tokens that last {lifetime:#}");
    Ok(ring.into())
}

/// Leaves the request for the leader. A graceful one never replaces an emergency that is waiting.
pub async fn ask_for_rotation(cluster: &Cluster, is_emergency: bool) -> Result<(), Error> {
    let annotate = |secret: &mut Secret| {
        let is_emergency = is_emergency || rotation_request(secret).as_deref() == Some("emergency");
        let request = if is_emergency { "emergency" } else { "graceful" };
        secret.annotations_mut().insert(ROTATE_ANNOTATION.into(), request.into());
        Ok(())
    };
    writes::update(&cluster.own_api(), SIGNING_KEYS_SECRET, annotate).await
}

/// What to do about the ring at one moment.
enum Step {
    Store { ring: Box<KeyRing>, reason: Reason, request_is_met: bool },
    Wait { until: Timestamp, warning: Option<(Reason, String)> },
}

/// `secret` is absent if it does not exist, and `known` is the last ring that could be read.
fn plan(
    secret: Option<&Secret>,
    known: Option<&KeyRing>,
    schedule: &Schedule,
    now: Timestamp,
) -> Result<Step, KeyError> {
    let store =
        |ring: KeyRing, reason, request_is_met| Ok(Step::Store { ring: ring.into(), reason, request_is_met });
    let secret = match (secret, known) {
        (Some(secret), _) => secret,
        (None, Some(known)) => return store(known.clone(), Reason::Restored, false),
        (None, None) => return store(KeyRing::generate(now, schedule)?, Reason::Created, false),
    };
    let request = rotation_request(secret);
    if request.as_deref() == Some("emergency") {
        return store(KeyRing::generate(now, schedule)?, Reason::EmergencyRotation, true);
    }
    let ring = match decode(secret) {
        Ok(ring) => ring,
        Err(error) => {
            let note = format!(
                "The key ring is left as it is, because {error}. Restore it from a backup, or replace every key with \
                 the annotation {ROTATE_ANNOTATION}=emergency"
            );
            return Ok(Step::Wait {
                until: Timestamp::MAX,
                warning: Some((Reason::KeyRingUnreadable, note)),
            });
        }
    };
    let is_asked = request.as_deref() == Some("graceful");
    let due = if is_asked { ring.may_rotate_at() } else { ring.rotates_at(schedule) };
    if due <= now {
        return store(ring.rotated(now, schedule)?, Reason::Rotated, is_asked);
    }
    if let Some(ring) = ring.with_longer_tokens(schedule.token_lifetime) {
        return store(ring, Reason::TokenLifetimeRaised, false);
    }
    let warning = match request {
        None => None,
        Some(_) if is_asked => Some((
            Reason::RotationDeferred,
            format!("The rotation waits until {due:.0}, when every verifier knows the next key"),
        )),
        Some(_) => Some((
            Reason::UnknownRotation,
            format!("The annotation {ROTATE_ANNOTATION} must be graceful or emergency"),
        )),
    };
    Ok(Step::Wait { until: due, warning })
}

pub(super) async fn maintain(cluster: &Cluster) {
    let mut upkeep = Upkeep::new(cluster, SIGNING_KEYS_SECRET);
    let mut last_warning = None;
    loop {
        let outcome = match upkeep.observe(|observed| observed.own_secret(SIGNING_KEYS_SECRET)) {
            Fetched::NotYet => Ok(Next::OnChange),
            fetched => reconcile(cluster, fetched.found(), &mut last_warning).await,
        };
        upkeep.wait(outcome).await;
    }
}

async fn reconcile(
    cluster: &Cluster,
    found: Option<Arc<Secret>>,
    last_warning: &mut Option<(Reason, String)>,
) -> Result<Next, Error> {
    let mut secret =
        found.as_deref().cloned().unwrap_or_else(|| upkeep::new_secret(cluster, SIGNING_KEYS_SECRET));
    let known = cluster.observe(|observed| observed.key_ring().cloned());
    let schedule = cluster.installation().schedule();
    let now = Timestamp::now();
    // Making RSA keys takes long enough to hold up the streams.
    let planning =
        tokio::task::spawn_blocking(move || plan(found.as_deref(), known.as_deref(), &schedule, now));
    match planning.await.map_err(|_| Error::Interrupted)?? {
        Step::Wait { until, warning } => {
            if warning != *last_warning
                && let Some((reason, note)) = &warning
            {
                warn(cluster, &secret, *reason, note).await;
            }
            *last_warning = warning;
            Ok(Next::After(until.duration_since(Timestamp::now()).try_into().unwrap_or_default()))
        }
        Step::Store { ring, reason, request_is_met } => {
            // One version-checked write stores the keys and clears the request, so it is met exactly once.
            put(&mut secret, &ring)?;
            if request_is_met {
                secret.annotations_mut().remove(ROTATE_ANNOTATION);
            }
            let written = upkeep::write(cluster, &secret).await?;
            report(cluster, &written, reason, &format!("The active key is {}", ring.active_key_id())).await;
            Ok(Next::OnChange)
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::LazyLock;

    use super::*;

    const SCHEDULE: Schedule = Schedule {
        rotate_every: SignedDuration::from_secs(1000),
        grace_period: SignedDuration::from_secs(200),
        publish_ahead: SignedDuration::from_secs(100),
        token_lifetime: SignedDuration::from_secs(50),
    };

    /// This ring was rotated at second 0, so its next key is known from second 100 and is due at second 1000.
    static RING: LazyLock<KeyRing> =
        LazyLock::new(|| KeyRing::generate(at(0), &SCHEDULE).unwrap().rotated(at(0), &SCHEDULE).unwrap());

    fn at(second: i64) -> Timestamp {
        Timestamp::from_second(second).unwrap()
    }

    fn asking(request: Option<&str>) -> Secret {
        let mut secret = Secret::default();
        put(&mut secret, &RING).unwrap();
        secret.annotations_mut().extend(request.map(|request| (ROTATE_ANNOTATION.into(), request.into())));
        secret
    }

    /// A step, with the ring reduced to how many of `RING`'s three keys it still publishes.
    #[derive(Debug, PartialEq)]
    enum Outcome {
        Stores(Reason, usize),
        StoresAndClearsRequest(Reason, usize),
        Waits(Timestamp, Option<Reason>),
    }
    use Outcome::*;

    fn outcome(
        secret: Option<&Secret>,
        known: Option<&KeyRing>,
        schedule: &Schedule,
        second: i64,
    ) -> Outcome {
        match plan(secret, known, schedule, at(second)).unwrap() {
            Step::Wait { until, warning } => Waits(until, warning.map(|(reason, _)| reason)),
            Step::Store { ring, reason, request_is_met } => {
                let earlier = RING.public_keys(at(0)).keys;
                let kept =
                    ring.public_keys(at(second)).keys.iter().filter(|key| earlier.contains(key)).count();
                if request_is_met { StoresAndClearsRequest(reason, kept) } else { Stores(reason, kept) }
            }
        }
    }

    #[test]
    fn the_schedule_and_the_annotation_decide_when_the_ring_rotates() {
        for (request, second, expected) in [
            (None, 999, Waits(at(1000), None)),
            (None, 1000, Stores(Reason::Rotated, 2)),
            (Some("graceful"), 99, Waits(at(100), Some(Reason::RotationDeferred))),
            (Some(" Graceful\n"), 100, StoresAndClearsRequest(Reason::Rotated, 3)),
            (Some("emergency"), 1, StoresAndClearsRequest(Reason::EmergencyRotation, 0)),
            (Some("now"), 500, Waits(at(1000), Some(Reason::UnknownRotation))),
            (Some("now"), 1000, Stores(Reason::Rotated, 2)),
        ] {
            assert_eq!(
                outcome(Some(&asking(request)), None, &SCHEDULE, second),
                expected,
                "{request:?} at {second}"
            );
        }
    }

    #[test]
    fn a_changed_schedule_holds_at_once_but_never_rotates_to_a_key_that_is_not_known_yet() {
        let planned = |schedule| outcome(Some(&asking(None)), None, &schedule, 50);
        let seconds = SignedDuration::from_secs;
        assert_eq!(planned(Schedule { rotate_every: seconds(10), ..SCHEDULE }), Waits(at(100), None));
        assert_eq!(
            planned(Schedule { token_lifetime: seconds(51), ..SCHEDULE }),
            Stores(Reason::TokenLifetimeRaised, 3)
        );
        assert_eq!(planned(Schedule { token_lifetime: seconds(49), ..SCHEDULE }), Waits(at(1000), None));
    }

    #[test]
    fn only_an_emergency_replaces_a_ring_that_cannot_be_read() {
        let planned =
            |request| outcome(Some(&Secret { data: None, ..asking(request) }), Some(&RING), &SCHEDULE, 5000);
        for request in [None, Some("graceful")] {
            assert_eq!(planned(request), Waits(Timestamp::MAX, Some(Reason::KeyRingUnreadable)));
        }
        assert_eq!(planned(Some("emergency")), StoresAndClearsRequest(Reason::EmergencyRotation, 0));
    }

    #[test]
    fn a_missing_secret_is_put_back_if_the_ring_is_known() {
        assert_eq!(outcome(None, Some(&RING), &SCHEDULE, 1), Stores(Reason::Restored, 3));
        assert_eq!(outcome(None, None, &SCHEDULE, 1), Stores(Reason::Created, 0));
    }
}
