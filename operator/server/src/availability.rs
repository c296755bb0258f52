//! Whether this replica should serve at all.
//!
//! A replica whose watches are dead may have missed a revocation. If the whole API server is away, so has every
//! other, and serving what is known is best. So a stale replica stands down only once it has seen a fresh one.

use std::time::Duration;

use anyhow::{Context, Result};
use axum::{
    extract::{Request, State},
    http::{StatusCode, header::CONNECTION},
    middleware::Next,
    response::{IntoResponse, Response},
};
use cloister_cluster::Cluster;
use tokio::{sync::watch, time::sleep};

use crate::error::Error;

/// On the discovery port, this answers 200 on a replica that is fresh and not leaving, and 503 on any other.
pub const FRESHNESS_ROUTE: &str = "/freshz";
/// The Service may lead back to the asker. Of two replicas, this many tries miss the other once in 256 times.
const TRIES: usize = 8;
const TRY_TIMEOUT: Duration = Duration::from_secs(1);
const ASK_EVERY: Duration = Duration::from_secs(2);
/// Replicas notice the start and the end of a general outage up to this far apart. A peer that is fresh both
/// before and after this time is therefore not merely slower, or quicker, to notice.
const CONFIRM_AFTER: Duration = Duration::from_secs(9);

/// A clone is another handle on the same flag.
#[derive(Clone, Default)]
pub struct Availability {
    has_stood_down: watch::Sender<bool>,
}

impl Availability {
    pub fn has_stood_down(&self) -> bool {
        *self.has_stood_down.borrow()
    }

    pub async fn stands_down(&self) {
        let _ = self.has_stood_down.subscribe().wait_for(|has_stood_down| *has_stood_down).await;
    }

    pub async fn serves(&self) {
        let _ = self.has_stood_down.subscribe().wait_for(|has_stood_down| !has_stood_down).await;
    }

    /// Starts the task that keeps the flag true to the cluster's freshness.
    pub fn start(cluster: &Cluster) -> Result<Self> {
        let url = format!("http://{}{FRESHNESS_ROUTE}", cluster.installation().service_host());
        let client = peer_client().context("cannot make the client that asks other replicas")?;
        let availability = Self::default();
        let flag = availability.clone();
        let cluster = cluster.clone();
        tokio::spawn(async move {
            let is_peer_fresh = || async {
                client.get(&url).send().await.is_ok_and(|answer| answer.status() == StatusCode::OK)
            };
            flag.follow(|is_stale| cluster.staleness_is(is_stale), is_peer_fresh).await;
        });
        Ok(availability)
    }

    async fn follow<S: Future, P: Future<Output = bool>>(
        &self,
        staleness_is: impl Fn(bool) -> S,
        is_peer_fresh: impl Fn() -> P,
    ) {
        loop {
            staleness_is(true).await;
            tokio::select! {
                biased;
                _ = staleness_is(false) => continue,
                () = confirm_fresh_peer(&is_peer_fresh) => {}
            }
            tracing::warn!("this replica is out of date and another is not, so it stops serving");
            self.has_stood_down.send_replace(true);
            staleness_is(false).await;
            tracing::info!("this replica is up to date, and serves again");
            self.has_stood_down.send_replace(false);
        }
    }
}

/// It keeps no connection, since the Service chooses a replica for each.
fn peer_client() -> Result<reqwest::Client> {
    let client = reqwest::Client::builder()
        .tls_backend_preconfigured(cloister_auth::tls::client(rustls::RootCertStore::empty())?)
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .pool_max_idle_per_host(0)
        .timeout(TRY_TIMEOUT);
    Ok(client.build()?)
}

async fn confirm_fresh_peer<P: Future<Output = bool>>(is_peer_fresh: &impl Fn() -> P) {
    loop {
        if finds_fresh_peer(is_peer_fresh).await {
            sleep(CONFIRM_AFTER).await;
            if finds_fresh_peer(is_peer_fresh).await {
                return;
            }
        }
        sleep(ASK_EVERY).await;
    }
}

async fn finds_fresh_peer<P: Future<Output = bool>>(is_peer_fresh: &impl Fn() -> P) -> bool {
    for _ in 0..TRIES {
        if is_peer_fresh().await {
            return true;
        }
    }
    false
}

/// This closes the connection, so that the client's next try can reach another replica.
pub fn refusal() -> Response {
    let error = Error::unavailable("this replica of the operator has lost touch with Kubernetes; try again");
    ([(CONNECTION, "close")], error).into_response()
}

/// This is a middleware that refuses every request while the replica has stood down.
pub async fn require(State(availability): State<Availability>, request: Request, next: Next) -> Response {
    if availability.has_stood_down() { refusal() } else { next.run(request).await }
}

#[cfg(test)]
mod tests {
    use std::{cell::Cell, ops::Range};

    use tokio::time::Instant;

    use super::*;

    /// Returns the seconds of one minute in which the replica has stood down. Every other try leads back to it.
    async fn seconds_stood_down(stale: Range<u64>, peer_stale: Range<u64>) -> Vec<u64> {
        let start = Instant::now();
        let second = || start.elapsed().as_secs();
        let stale = &stale;
        let staleness_is = |is_stale| async move {
            while stale.contains(&second()) != is_stale {
                sleep(Duration::from_millis(100)).await;
            }
        };
        let reaches_peer = Cell::new(true);
        let is_peer_fresh = || async {
            reaches_peer.set(!reaches_peer.get());
            reaches_peer.get() && !peer_stale.contains(&second())
        };
        let availability = Availability::default();
        let mut seconds = Vec::new();
        let sample = async {
            sleep(Duration::from_millis(500)).await;
            while second() < 60 {
                seconds.extend(availability.has_stood_down().then(second));
                sleep(Duration::from_secs(1)).await;
            }
        };
        tokio::select! {
            () = availability.follow(staleness_is, is_peer_fresh) => {}
            () = sample => {}
        }
        seconds
    }

    #[tokio::test(start_paused = true)]
    async fn a_stale_replica_stands_down_for_a_fresh_one_until_it_is_fresh_itself() {
        assert_eq!(seconds_stood_down(10..40, 0..0).await, Vec::from_iter(19..40));
    }

    #[tokio::test(start_paused = true)]
    async fn nobody_stands_down_in_a_general_outage_although_replicas_notice_it_at_different_times() {
        assert_eq!(seconds_stood_down(10..50, 17..43).await, [0; 0]);
    }

    #[tokio::test(start_paused = true)]
    async fn a_replica_that_stays_stale_after_a_general_outage_stands_down() {
        assert_eq!(seconds_stood_down(10..99, 10..30).await, Vec::from_iter(39..60));
    }
}
