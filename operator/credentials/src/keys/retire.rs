//! Sealing values again, and dropping the previous master keys once none needs them.

use std::time::Duration;

use cloister_auth::Sealer;
use cloister_cluster::Cluster;
use cloister_core::{meta::DISPLACED_KEYS_SECRET, reason::Reason};
use k8s_openapi::api::core::v1::Secret;
use kube::ResourceExt;

use super::{
    Error, ROTATE_ANNOTATION,
    master_key::{SETTLING, previous_keys},
    reseal::{Outcome, reseal_all, some_of},
    upkeep::{self, Next, report, warn},
};

/// What is in the way is looked at again after this long, since no change to it wakes the leader.
const LOOK_AGAIN: Duration = Duration::from_secs(30);
/// An emergency tries a refused write this often, so that a webhook which is away for a minute costs no value.
const EMERGENCY_ROUNDS: usize = 12;

async fn reseal_and_report(cluster: &Cluster, secret: &Secret, sealer: &Sealer) -> kube::Result<Outcome> {
    let outcome = reseal_all(cluster, sealer, previous_keys(secret).next().is_some()).await?;
    if outcome.resealed > 0 {
        let note =
            format!("Sealed {} values again, under the key {}", outcome.resealed, sealer.active_key_id());
        report(cluster, secret, Reason::Resealed, &note).await;
    }
    Ok(outcome)
}

pub async fn reseal(cluster: &Cluster, secret: &Secret, sealer: &Sealer) -> Result<Next, Error> {
    let outcome = reseal_and_report(cluster, secret, sealer).await?;
    if !outcome.lost.is_empty() {
        let note = format!(
            "Values are sealed under a key that this Secret lacks. If it was replaced by mistake, have it back from \
             Secret/{DISPLACED_KEYS_SECRET} with: kubectl -n {} annotate --overwrite secret {} {ROTATE_ANNOTATION}=recover. \
             Otherwise add it to the field previous, from a backup. They are in {}",
            cluster.installation().namespace,
            secret.name_any(),
            some_of(&outcome.lost),
        );
        warn(cluster, secret, Reason::MasterKeyMissing, &note).await;
    }
    Ok(if outcome.unwritten.is_empty() { Next::OnChange } else { Next::After(LOOK_AGAIN) })
}

/// The request stays while anything is in the way. Only an emergency goes on regardless.
pub async fn retire(
    cluster: &Cluster,
    mut secret: Secret,
    sealer: &Sealer,
    is_emergency: bool,
) -> Result<Next, Error> {
    let mut outcome = reseal_and_report(cluster, &secret, sealer).await?;
    let rounds = if is_emergency { EMERGENCY_ROUNDS } else { usize::from(outcome.obstacles().is_none()) };
    for _ in 0..rounds {
        tokio::time::sleep(SETTLING).await;
        outcome = reseal_and_report(cluster, &secret, sealer).await?;
        if outcome.unwritten.is_empty() {
            break;
        }
    }
    let obstacles = outcome.obstacles().filter(|_| previous_keys(&secret).next().is_some());
    if let Some(obstacles) = obstacles.as_ref().filter(|_| !is_emergency) {
        let note = format!(
            "The previous keys stay while values may need them. {ROTATE_ANNOTATION}=emergency drops them regardless, \
             and those values then stop working. {obstacles}"
        );
        warn(cluster, &secret, Reason::RotationRefused, &note).await;
        return Ok(Next::After(LOOK_AGAIN));
    }
    secret.data.get_or_insert_default().remove("previous");
    secret.annotations_mut().remove(ROTATE_ANNOTATION);
    let written = upkeep::write(cluster, &secret).await?;
    match obstacles {
        None => report(cluster, &written, Reason::Retired, "The previous keys are dropped").await,
        Some(obstacles) => {
            let note = format!(
                "The previous keys are dropped, and values that were left under them no longer open. Set those \
                 again. {obstacles}"
            );
            warn(cluster, &written, Reason::Retired, &note).await;
        }
    }
    Ok(Next::OnChange)
}
