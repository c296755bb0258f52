//! A delivery's place in the operator's record. It is pending while the gate makes it, and lapses if the gate dies.

use std::time::Duration;

use cloister_wire::gate::{Lease, Refusal, Rpc};
use tokio::time::sleep;

use crate::{operator::Operator, reply};

/// Slack's second retry comes after a minute, and finds the lease of a dead gate lapsed.
const LEASE_SECONDS: u32 = 30;
const RENEWAL: Duration = Duration::from_secs(10);
const RETRY_PAUSES: [Duration; 3] = [Duration::from_secs(1), Duration::from_secs(4), Duration::from_secs(15)];

pub struct Pending {
    operator: &'static Operator,
    names: Vec<String>,
    event: Option<String>,
    lease: Lease,
}

impl Pending {
    /// Returns nothing for a replay. While another try is under way the operator refuses with a 503.
    pub async fn begin(
        operator: &'static Operator,
        names: Vec<String>,
        event: Option<String>,
    ) -> Result<Option<Self>, Refusal> {
        let id = cloister_auth::random_id().map_err(|_| reply::not_set_up())?;
        let pending = Self { operator, names, event, lease: Lease { id, seconds: LEASE_SECONDS } };
        Ok(pending.claim().await?.then_some(pending))
    }

    async fn claim(&self) -> Result<bool, Refusal> {
        let (names, event, lease) = (self.names.clone(), self.event.clone(), Some(self.lease.clone()));
        self.operator.ask(&Rpc::Deliver { names, lease, event }).await
    }

    /// Renews the lease for as long as `delivery` takes.
    pub async fn during<T>(&self, delivery: impl Future<Output = T>) -> T {
        let renewals = async {
            loop {
                sleep(RENEWAL).await;
                // A lease that lapses can lead to a second delivery, but never to a lost one.
                let _ = self.claim().await;
            }
        };
        tokio::select! {
            outcome = delivery => outcome,
            never = renewals => never,
        }
    }

    /// Records the delivery as done, or frees it for the platform's next try.
    pub async fn end(self, is_done: bool) {
        let Self { operator, names, lease, .. } = self;
        let rpc =
            if is_done { Rpc::Delivered { names } } else { Rpc::Undeliver { names, lease: Some(lease) } };
        if operator.ask::<()>(&rpc).await.is_ok() {
            return;
        }
        // The platform is waiting for its answer.
        tokio::spawn(async move {
            for pause in RETRY_PAUSES {
                sleep(pause).await;
                if operator.ask::<()>(&rpc).await.is_ok() {
                    return;
                }
            }
        });
    }
}
