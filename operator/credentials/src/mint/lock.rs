//! One replica at a time spends each refresh token: a server that sees one twice may revoke the whole grant.

use std::time::Duration;

use cloister_cluster::{Cluster, Retry, writes};
use cloister_wire::backoff::Backoff;
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::api::coordination::v1::{Lease, LeaseSpec};
use kube::{ResourceExt, api::ObjectMeta};
use tokio::time::{Instant, timeout};

use super::Error;

/// A Lease older than this is that of a replica that has died.
const ABANDONED: SignedDuration = SignedDuration::from_secs(60);
const WORK_TIMEOUT: Duration = Duration::from_secs(50);
const WAIT_TIMEOUT: Duration = Duration::from_secs(70);
const WHILE_TAKEN: Backoff =
    Backoff { first: Duration::from_millis(50), longest: Duration::from_millis(400) };

/// Does `work` while a Lease named for `subject` exists, which only one replica can create.
pub async fn exclusively<T>(
    cluster: &Cluster,
    subject: &str,
    work: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    let lease = acquire(cluster, subject).await?;
    let outcome = timeout(WORK_TIMEOUT, work).await;
    if let Err(error) = writes::delete(cluster, &lease).await {
        tracing::warn!("cannot release a Lease, which now has to run out: {error}");
    }
    outcome.map_err(|_| Error::TimedOut)?
}

async fn acquire(cluster: &Cluster, subject: &str) -> kube::Result<Lease> {
    let name =
        format!("cloister-refresh-{}", cluster.observe(|observed| observed.seed().fingerprint(subject)));
    let holder_identity = Some(cluster.installation().instance.clone());
    let wanted = Lease {
        metadata: ObjectMeta { name: Some(name.clone()), ..Default::default() },
        spec: Some(LeaseSpec { holder_identity, ..Default::default() }),
    };
    let is_abandoned = |lease: &Lease| {
        lease.creation_timestamp().is_some_and(|time| Timestamp::now().duration_since(time.0) > ABANDONED)
    };
    let leases = cluster.own_api::<Lease>();
    let deadline = Instant::now() + WAIT_TIMEOUT;
    let mut retry = Retry::with(WHILE_TAKEN);
    loop {
        match leases.create(&Default::default(), &wanted).await {
            Err(error) if writes::is_conflict(&error) && Instant::now() < deadline => {}
            created => return created,
        }
        if let Some(abandoned) = leases.get_opt(&name).await?.filter(is_abandoned) {
            writes::delete(cluster, &abandoned).await?;
        }
        retry.wait().await;
    }
}
