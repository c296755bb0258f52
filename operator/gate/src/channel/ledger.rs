//! A delivery's place in the operator's record. It is pending while the gate makes it, and lapses if the gate dies.

use std::{pin::pin, time::Duration};

use cloister_proxy::client::Network;
use cloister_wire::gate::{Lease, Recorded, Refusal, Rpc};
use tokio::time::{sleep, timeout};

use crate::{operator::Operator, reply};

/// Slack's second retry comes after a minute, and finds the lease of a dead gate lapsed.
const LEASE_SECONDS: u32 = 30;
const RENEWAL: Duration = Duration::from_secs(10);
/// Slack's last retry comes after five minutes, and must find a delivery that hangs ended.
const DEADLINE: Duration = Duration::from_mins(4);
const RETRY_PAUSES: [Duration; 3] = [Duration::from_secs(1), Duration::from_secs(4), Duration::from_secs(15)];

pub struct Pending {
    operator: &'static Operator,
    client: Network,
    names: Vec<String>,
    event: Option<String>,
    /// This is absent if a replica of the first release has answered, which records a delivery as done at once.
    lease: Option<Lease>,
}

impl Pending {
    /// Returns nothing for a replay. While another try is under way the operator refuses with a 503.
    pub async fn begin(
        operator: &'static Operator,
        client: Network,
        names: Vec<String>,
        event: Option<String>,
    ) -> Result<Option<Self>, Refusal> {
        let id = cloister_auth::random_id().map_err(|_| reply::not_set_up())?;
        let pending =
            Self { operator, client, names, event, lease: Some(Lease { id, seconds: LEASE_SECONDS }) };
        Ok(match pending.claim().await? {
            Recorded::Leased => Some(pending),
            Recorded::IsNew(is_new) => is_new.then_some(Self { lease: None, ..pending }),
        })
    }

    async fn claim(&self) -> Result<Recorded, Refusal> {
        let (names, event, lease) = (self.names.clone(), self.event.clone(), self.lease.clone());
        self.operator.ask(self.client, &Rpc::Deliver { names, lease, event, unwanted: false }).await
    }

    /// Renews the lease until `delivery` has an answer's head, or its time is up.
    pub async fn during<T>(&self, delivery: impl Future<Output = Result<T, Refusal>>) -> Result<T, Refusal> {
        let renew = || async {
            if self.lease.is_some() {
                // A lease that lapses can lead to a second delivery, but never to a lost one.
                let _ = self.claim().await;
            }
        };
        renewing(renew, delivery).await
    }

    /// Records the delivery as done, or frees it for the platform's next try.
    pub async fn end(self, is_done: bool) {
        let Self { operator, client, names, event, lease } = self;
        let rpc = match (is_done, lease) {
            (true, None) => return,
            (true, Some(_)) => Rpc::Delivered { names },
            (false, lease) => Rpc::Undeliver { names, lease, event },
        };
        if operator.ask::<()>(client, &rpc).await.is_ok() {
            return;
        }
        // The platform is waiting for its answer.
        tokio::spawn(async move {
            for pause in RETRY_PAUSES {
                sleep(pause).await;
                if operator.ask::<()>(client, &rpc).await.is_ok() {
                    return;
                }
            }
        });
    }
}

async fn renewing<T, Renewal: Future<Output = ()>>(
    renew: impl Fn() -> Renewal,
    delivery: impl Future<Output = Result<T, Refusal>>,
) -> Result<T, Refusal> {
    let mut ended = pin!(timeout(DEADLINE, delivery));
    let outcome = loop {
        if let Ok(outcome) = timeout(RENEWAL, &mut ended).await {
            break outcome;
        }
        // A renewal is seen through, or it could arrive after the delivery's end and make it pending again.
        let mut renewal = pin!(renew());
        tokio::select! {
            () = &mut renewal => {}
            outcome = &mut ended => {
                renewal.await;
                break outcome;
            }
        }
    };
    outcome.map_err(|_| {
        Refusal::new(504, "timed_out", "The agent did not answer in 4 minutes. Send this again.")
    })?
}

#[cfg(test)]
mod tests {
    use std::{cell::Cell, future::pending};

    use tokio::time::Instant;

    use super::*;

    /// Returns the refusal's status, if any. The lease must never have lapsed meanwhile.
    async fn outcome_of(delivery: impl Future<Output = ()>) -> Option<u16> {
        let renewed = Cell::new(Instant::now());
        let renew = || async {
            assert!(renewed.replace(Instant::now()).elapsed().as_secs() < LEASE_SECONDS.into());
        };
        let delivery = async {
            delivery.await;
            Ok(())
        };
        let outcome = renewing(renew, delivery).await;
        renew().await;
        outcome.err().map(|refusal| refusal.status)
    }

    #[tokio::test(start_paused = true)]
    async fn a_slow_delivery_keeps_its_lease_and_one_that_hangs_fails_before_slacks_last_retry() {
        assert_eq!(outcome_of(sleep(Duration::from_mins(3))).await, None);
        assert_eq!(timeout(Duration::from_secs(270), outcome_of(pending())).await, Ok(Some(504)));
    }
}
