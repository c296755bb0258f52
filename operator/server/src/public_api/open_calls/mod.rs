//! Ending the calls whose caller has lost the right to them.
//!
//! Calls that share a credential and a right share one check against the policies, which reads this replica's memory.
//! If Kubernetes has authenticated the caller, a second check asks it again, and only that one waits for a turn.

mod lease;
mod typo;

use std::{collections::HashMap, sync::Arc, time::Duration};

use cloister_policy::access::Grant;
use cloister_proxy::turns::Turns;
pub use lease::Lease;
use parking_lot::Mutex;
use tokio::{
    sync::watch,
    time::{sleep, timeout},
};

use super::{
    client::account_namespace,
    recheck::{caller_now, takes_a_review},
};
use crate::{
    error::{Error, Result},
    identity::{
        Authenticated, Caller, RequestContext, audit,
        authenticators::{Authenticators, Presented},
    },
};

const CHECK_EVERY: Duration = Duration::from_secs(1);
const REVIEW_EVERY: Duration = Duration::from_secs(3);
/// Reviews start this far apart, so more callers make them rarer and do not load Kubernetes more.
const REVIEW_TURN: Duration = Duration::from_millis(100);
/// One caller has half of these, so that theirs do not pile up before the others' while Kubernetes is slow.
const REVIEWS_AT_ONCE: usize = 8;
const CHECK_TIMEOUT: Duration = Duration::from_secs(10);

/// What a call needs for as long as it lasts.
pub struct HeldRight {
    pub project: String,
    /// Two rights of one name in one project hold for the same callers.
    pub name: String,
    pub holds: Box<dyn Fn(&Authenticated) -> bool + Send + Sync>,
}

/// The hash of a credential, a project, and a right's name.
type Key = [String; 3];

/// The router puts this among the extensions of each authenticated request.
pub struct OpenCalls {
    authenticators: Arc<Authenticators>,
    verdicts: Mutex<HashMap<Key, watch::Sender<Option<Error>>>>,
    /// Callers go in rotation, however many calls each has. A namespace's service accounts count as one.
    starts: Turns<String>,
    reviews: Turns<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Check {
    /// This takes Kubernetes' last word for granted.
    Policies,
    Review,
}

/// What Kubernetes grants the caller, once a right has been found not to hold without it.
type Rbac = Option<Vec<Grant>>;

impl Authenticated {
    /// Starts to follow a right that the caller has just been found to hold.
    pub(super) fn lease(&self, right: HeldRight) -> Result<Lease> {
        let calls = self.head.extensions.get::<Arc<OpenCalls>>();
        let calls = calls.ok_or_else(|| anyhow::anyhow!("a call has not come through the router"))?;
        let credential = cloister_auth::sha256(Presented::new(&self.head).credential);
        let key = [credential, right.project.clone(), right.name.clone()];
        let mut verdicts = calls.verdicts.lock();
        let verdict = verdicts.entry(key.clone()).or_insert_with(|| {
            let mut head = self.head.clone();
            head.extensions.clear();
            let auth = Self { context: self.context.clone(), caller: self.caller.clone(), head };
            tokio::spawn(Arc::clone(calls).follow(key, auth, right));
            watch::Sender::default()
        });
        Ok(Lease(verdict.subscribe()))
    }
}

impl OpenCalls {
    pub fn new(authenticators: &Arc<Authenticators>) -> Arc<Self> {
        Arc::new(Self {
            authenticators: Arc::clone(authenticators),
            verdicts: Mutex::default(),
            starts: Turns::new(1),
            reviews: Turns::new(REVIEWS_AT_ONCE),
        })
    }

    async fn follow(self: Arc<Self>, key: Key, auth: Authenticated, right: HeldRight) {
        let cause = tokio::select! {
            () = self.forget_when_over(&key) => return,
            cause = self.refusal(Check::Policies, &auth, &right) => cause,
            cause = self.refusal(Check::Review, &auth, &right), if auth.caller.kubernetes.is_some() => cause,
        };
        let HeldRight { project, .. } = right;
        audit!(auth, "sandbox", caller = auth.caller.name, project, action = "end_calls", reason = cause);
        if let Some(verdict) = self.verdicts.lock().remove(&key) {
            verdict.send_replace(Some(Error::forbidden(format!("the call was ended, since {cause}"))));
        }
    }

    async fn forget_when_over(&self, key: &Key) {
        loop {
            sleep(CHECK_EVERY).await;
            let mut verdicts = self.verdicts.lock();
            if verdicts.get(key).is_some_and(watch::Sender::is_closed) {
                verdicts.remove(key);
                return;
            }
        }
    }

    /// Returns why the right is lost, once it is. It takes two refusals in a row, since a grant that moves between two
    /// objects is missing for a moment.
    async fn refusal(&self, check: Check, first: &Authenticated, right: &HeldRight) -> String {
        let (mut latest, mut rbac, mut was_refused) = (None, None, false);
        loop {
            let last_good = latest.as_ref().unwrap_or(first);
            if check == Check::Review || was_refused {
                rbac = None;
            }
            let judging =
                async { timeout(CHECK_TIMEOUT, self.judge(check, last_good, right, &mut rbac)).await };
            let outcome = if check == Check::Review && !was_refused {
                sleep(REVIEW_EVERY).await;
                self.in_turn(&first.caller, judging).await
            } else {
                sleep(CHECK_EVERY).await;
                judging.await
            };
            match outcome {
                Ok(Ok(now)) => (latest, was_refused) = (now.or(latest), false),
                Ok(Err(error)) if error.status.is_client_error() => {
                    if was_refused {
                        return error.message;
                    }
                    was_refused = true;
                }
                _ => {
                    was_refused = false;
                    // Kubernetes has not answered, and is not to be pressed.
                    sleep(REVIEW_EVERY).await;
                }
            }
        }
    }

    async fn in_turn<T>(&self, caller: &Caller, review: impl Future<Output = T>) -> T {
        let queue = account_namespace(caller).unwrap_or(&caller.name);
        let paced = async {
            self.starts.run(queue.into(), async { sleep(REVIEW_TURN).await }).await;
            review.await
        };
        self.reviews.run(queue.into(), paced).await
    }

    /// Returns the request as it is now if the right holds, and nothing if it would hold but for a typo.
    async fn judge(
        &self,
        check: Check,
        last_good: &Authenticated,
        right: &HeldRight,
        rbac: &mut Rbac,
    ) -> Result<Option<Authenticated>> {
        match self.authenticated(check, last_good.refreshed(), last_good, right, rbac).await {
            Err(error) if error.status.is_client_error() && typo::has_appeared(last_good, &right.project) => {
                // No typo explains what the earlier policies would not mend, such as a revoked token.
                let earlier = last_good.context.clone();
                self.authenticated(check, earlier, last_good, right, &mut rbac.clone()).await.map(|_| None)
            }
            outcome => outcome.map(Some),
        }
    }

    /// Returns the request as it would be authenticated in `context`, if the right holds there.
    async fn authenticated(
        &self,
        check: Check,
        context: RequestContext,
        before: &Authenticated,
        right: &HeldRight,
        rbac: &mut Rbac,
    ) -> Result<Authenticated> {
        if before.caller.kubernetes.is_some() && before.cluster.is_stale() {
            return Err(Error::unavailable("Kubernetes cannot be asked"));
        }
        let caller = match check {
            Check::Policies if takes_a_review(&before.caller) => before.caller.clone(),
            _ => caller_now(&self.authenticators, &context, &before.head, &before.caller).await?,
        };
        let mut now = Authenticated { context, caller, head: before.head.clone() };
        if (right.holds)(&now) {
            *rbac = None;
            return Ok(now);
        }
        if rbac.is_none() && now.caller.kubernetes.is_some() {
            *rbac = Some(now.principal_in(&right.project).await?.own_grants);
        }
        // Kubernetes' grants do not stay with the caller, so that a review asks for them again.
        let without = now.caller.principal.clone();
        now.caller.principal.own_grants.extend(rbac.iter().flatten().cloned());
        let holds = (right.holds)(&now);
        now.caller.principal = without;
        let name = &before.caller.name;
        holds.then_some(now).ok_or_else(|| {
            Error::forbidden(format!("{name} has lost the right to it; ask an admin of {}", right.project))
        })
    }
}
