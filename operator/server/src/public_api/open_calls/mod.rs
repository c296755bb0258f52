//! Ending the calls whose caller has lost the right to them.
//!
//! Calls that share a credential and a right share one check, which reads only this replica's memory unless
//! Kubernetes has authenticated the caller.

mod lease;

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use cloister_policy::access::{Directory, SubjectKind};
use cloister_proxy::rate::{Rate, RateLimiter};
pub use lease::Lease;
use parking_lot::Mutex;
use tokio::{
    sync::watch,
    time::{sleep, timeout},
};

use super::recheck::caller_now;
use crate::{
    error::{Error, Result},
    identity::{
        Authenticated, audit,
        authenticators::{Authenticators, Presented},
    },
};

const CHECK_EVERY: Duration = Duration::from_secs(1);
const REVIEW_EVERY: Duration = Duration::from_secs(3);
/// Checks that ask Kubernetes queue for this rate, so more callers make them rarer and do not load it more.
const REVIEWS: Rate = Rate { interval: Duration::from_millis(100), burst: 10 };
const CHECK_TIMEOUT: Duration = Duration::from_secs(10);

/// What a call needs for as long as it lasts.
pub struct Right {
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
    reviews: RateLimiter<()>,
}

impl Authenticated {
    /// Starts to follow a right that the caller has just been found to hold.
    pub(super) fn lease(&self, right: Right) -> Result<Lease> {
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
        let (verdicts, reviews) = Default::default();
        Arc::new(Self { authenticators: Arc::clone(authenticators), verdicts, reviews })
    }

    /// It takes two refusals in a row, since a grant that moves between two objects is missing for a moment.
    async fn follow(self: Arc<Self>, key: Key, mut last_good: Authenticated, right: Right) {
        let asks_kubernetes = last_good.caller.kubernetes.is_some();
        let mut was_refused = false;
        let cause = loop {
            let is_paced = asks_kubernetes && !was_refused;
            sleep(if is_paced { REVIEW_EVERY } else { CHECK_EVERY }).await;
            if self.forget_if_over(&key) {
                return;
            }
            if is_paced {
                sleep(self.reviews.reserve((), REVIEWS, Instant::now(), Duration::MAX).unwrap_or_default())
                    .await;
            }
            match timeout(CHECK_TIMEOUT, self.check(&last_good, &right)).await {
                Ok(Ok(now)) => (last_good, was_refused) = (now, false),
                Ok(Err(error)) if error.status.is_client_error() && !is_due_to_a_typo(&last_good, &right) => {
                    if was_refused {
                        break error.message;
                    }
                    was_refused = true;
                }
                _ => was_refused = false,
            }
        };
        let Right { project, .. } = right;
        audit!(
            last_good,
            "sandbox",
            caller = last_good.caller.name,
            project,
            action = "end_calls",
            reason = cause
        );
        if let Some(verdict) = self.verdicts.lock().remove(&key) {
            verdict.send_replace(Some(Error::forbidden(format!("the call was ended, since {cause}"))));
        }
    }

    fn forget_if_over(&self, key: &Key) -> bool {
        let mut verdicts = self.verdicts.lock();
        verdicts.get(key).is_some_and(watch::Sender::is_closed) && verdicts.remove(key).is_some()
    }

    /// Returns the request as it would be authenticated now, if the right still holds.
    async fn check(&self, before: &Authenticated, right: &Right) -> Result<Authenticated> {
        if before.caller.kubernetes.is_some() && before.cluster.is_stale() {
            return Err(Error::unavailable("Kubernetes cannot be asked"));
        }
        let context = before.refreshed();
        let caller = caller_now(&self.authenticators, &context, &before.head, &before.caller).await?;
        let mut now = Authenticated { context, caller, head: before.head.clone() };
        if (right.holds)(&now) {
            return Ok(now);
        }
        // Kubernetes' grants are not kept, so that the next check asks for them again.
        let with_rbac = now.principal_in(&right.project).await?;
        let without = std::mem::replace(&mut now.caller.principal, with_rbac);
        let holds = (right.holds)(&now);
        now.caller.principal = without;
        let name = &before.caller.name;
        holds.then_some(now).ok_or_else(|| {
            Error::forbidden(format!("{name} has lost the right to it; ask an admin of {}", right.project))
        })
    }
}

/// Says whether a policy has gained a fault since the right last held, while the user is still named. A fault that
/// was there all along excuses nothing.
fn is_due_to_a_typo(last_good: &Authenticated, right: &Right) -> bool {
    let subject = last_good.caller.principal.subject.as_ref();
    subject.filter(|subject| subject.kind == SubjectKind::User).is_some_and(|user| {
        let fault = |directory: &Directory| {
            directory.fault_for(&user.id, &right.project).map(|policy| Arc::clone(&policy.access))
        };
        let now = fault(&last_good.refreshed().directory);
        now.is_some() && now != fault(&last_good.directory)
    })
}
