//! Leader election, by a Lease.
//!
//! Every write names the version that was read, and each replica times the Lease by its own clock. A leader
//! that cannot renew it stops before another may begin, which kube-lease-manager does not do.

use std::time::Duration;

use cloister_cluster::{Cluster, Lifecycle, Stage, writes::is_conflict};
use cloister_core::NAME;
use cloister_server::Availability;
use jiff::Timestamp;
use k8s_openapi::{api::coordination::v1::Lease, apimachinery::pkg::apis::meta::v1::MicroTime};
use kube::{Api, api::ObjectMeta};
use tokio::time::{Instant, sleep, timeout, timeout_at};

/// After a crash, another replica takes over within this time.
const TERM: Duration = Duration::from_secs(15);
const RENEW_EVERY: Duration = Duration::from_secs(4);
/// This is short of the term, so that a leader which is cut off has stopped by the time that it is replaced.
const LEAD_FOR: Duration = Duration::from_secs(12);
const ASK_EVERY: Duration = Duration::from_secs(1);

struct Candidate {
    leases: Api<Lease>,
    identity: String,
    /// The Lease's version, and when this replica first saw it.
    seen: (Option<String>, Instant),
}

/// Runs `lead` whenever this replica holds the lease, and hands the lease on when it leaves.
pub async fn lead_when_elected<F: Future>(
    cluster: &Cluster,
    lifecycle: &Lifecycle,
    availability: &Availability,
    lead: impl Fn() -> F,
) {
    let mut candidate = Candidate {
        leases: cluster.own_api(),
        identity: cluster.installation().instance.clone(),
        seen: (None, Instant::now()),
    };
    let terms = async {
        loop {
            tracing::info!(leads = false, "leadership");
            availability.serves().await;
            let won_at = candidate.win().await;
            tracing::info!(leads = true, "leadership");
            tokio::select! {
                _ = lead() => {}
                // With dead watches it would never see a new Sandbox, so it leaves the lease to the sound replica.
                () = availability.stands_down() => {}
                () = candidate.keep(won_at) => {}
            }
        }
    };
    tokio::select! {
        () = terms => {}
        () = lifecycle.reaches(Stage::Leaving) => {}
    }
    // If this fails, the lease runs out.
    let _ = timeout(RENEW_EVERY, candidate.release()).await;
}

impl Candidate {
    async fn win(&mut self) -> Instant {
        loop {
            let asked_at = Instant::now();
            if let Ok(Some(true)) = timeout(RENEW_EVERY, self.holds()).await {
                return asked_at;
            }
            sleep(ASK_EVERY).await;
        }
    }

    /// Ends when another has the lease, or it could not be renewed in time.
    async fn keep(&mut self, mut renewed_at: Instant) {
        loop {
            let renewal = async {
                sleep(RENEW_EVERY).await;
                loop {
                    let asked_at = Instant::now();
                    match self.holds().await {
                        Some(holds) => return holds.then_some(asked_at),
                        None => sleep(ASK_EVERY).await,
                    }
                }
            };
            let Ok(Some(at)) = timeout_at(renewed_at + LEAD_FOR, renewal).await else { return };
            renewed_at = at;
        }
    }

    /// Returns nothing if that cannot be told now.
    async fn holds(&mut self) -> Option<bool> {
        match self.take_or_renew().await {
            Err(error) if is_conflict(&error) => None,
            outcome => outcome.inspect_err(|error| tracing::warn!("cannot use Lease/{NAME}: {error}")).ok(),
        }
    }

    async fn take_or_renew(&mut self) -> kube::Result<bool> {
        let metadata = ObjectMeta { name: Some(NAME.into()), ..Default::default() };
        let mut lease = self.leases.get_opt(NAME).await?.unwrap_or(Lease { metadata, spec: None });
        if self.seen.0 != lease.metadata.resource_version {
            self.seen = (lease.metadata.resource_version.clone(), Instant::now());
        }
        let (spec, now) = (lease.spec.get_or_insert_default(), Some(MicroTime(Timestamp::now())));
        if spec.holder_identity.as_ref() != Some(&self.identity) {
            let is_held = spec.holder_identity.as_ref().is_some_and(|holder| !holder.is_empty());
            if is_held && self.seen.1.elapsed() < TERM {
                return Ok(false);
            }
            (spec.holder_identity, spec.acquire_time) = (Some(self.identity.clone()), now.clone());
            spec.lease_transitions = Some(spec.lease_transitions.map_or(0, |count| count.saturating_add(1)));
        }
        (spec.renew_time, spec.lease_duration_seconds) = (now, Some(TERM.as_secs() as i32));
        match lease.metadata.resource_version {
            Some(_) => self.leases.replace(NAME, &Default::default(), &lease).await?,
            None => self.leases.create(&Default::default(), &lease).await?,
        };
        Ok(true)
    }

    async fn release(&self) -> kube::Result<()> {
        let mut lease = self.leases.get(NAME).await?;
        if lease.spec.get_or_insert_default().holder_identity.take().as_ref() == Some(&self.identity) {
            self.leases.replace(NAME, &Default::default(), &lease).await?;
        }
        Ok(())
    }
}
