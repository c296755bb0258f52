//! One reconcile of one object, without its I/O: which actions go out, and when to come back after a failure.

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    time::Duration,
};

use cloister_wire::backoff::Backoff;
use jiff::Timestamp;

use super::{Action, Attempts, Failure, Outcome, Plan, Verb};
use crate::state::Observed;

/// Nothing announces the end of most obstacles, such as a webhook that is down.
const AFTER_FAILURE: Backoff = Backoff { first: Duration::from_secs(1), longest: Duration::from_secs(60) };
/// Room in a quota is announced, so this is only a safety net.
const OVER_QUOTA: Backoff = Backoff { first: Duration::from_secs(10), longest: Duration::from_secs(300) };

/// A planner looks at the object of this namespace and name, and returns nothing if there is none.
pub type Planner = fn(&Observed, &str, &str, &Attempts, Timestamp) -> Option<Plan>;

/// What a reconcile that has not succeeded leaves for the next.
#[derive(Clone, Debug)]
pub struct Setback {
    count: u32,
    retry_at: Timestamp,
    /// Each failure is kept with a hash of the action and its circumstances. Until the pause is over, that
    /// very action is not sent again, whatever wakes the object.
    failures: Vec<(u64, Failure)>,
}

impl Setback {
    pub fn is_over_quota(&self) -> bool {
        self.failures.iter().any(|(_, failure)| failure.is_over_quota())
    }
}

pub struct Reconcile {
    attempts: Attempts,
    earlier: Option<Setback>,
    circumstances: u64,
    failures: Vec<(u64, Failure)>,
    has_new_failure: bool,
    needs_polling: bool,
    requeue_at: Option<Timestamp>,
}

/// Returns a hash of what, beside a request itself, is known to decide whether the API server takes it.
fn circumstances(observed: &Observed, namespace: &str) -> u64 {
    let mut hasher = DefaultHasher::new();
    observed.namespace(namespace).map(|namespace| &namespace.labels).hash(&mut hasher);
    for quota in observed.quotas().list(namespace) {
        for (resource, amount) in quota.status.hard.iter().chain(&quota.status.used).flatten() {
            (resource, &amount.0).hash(&mut hasher);
        }
    }
    hasher.finish()
}

impl Reconcile {
    pub fn new(earlier: Option<Setback>, random: u64) -> Self {
        Self {
            attempts: Attempts { random, ..Default::default() },
            earlier,
            circumstances: 0,
            failures: Vec::new(),
            has_new_failure: false,
            needs_polling: false,
            requeue_at: None,
        }
    }

    /// Returns the actions to carry out next. A plan with none is the last, and has the status to write.
    pub fn plan(
        &mut self,
        planner: Planner,
        observed: &Observed,
        (namespace, name): (&str, &str),
        now: Timestamp,
    ) -> Option<Plan> {
        loop {
            let plan = planner(observed, namespace, name, &self.attempts, now)?;
            let acted_in = plan.actions.first().or(self.attempts.outcomes.first().map(|(action, _)| action));
            if let Some(action) = acted_in.filter(|_| !plan.actions.is_empty() || !self.failures.is_empty()) {
                // Reading these is also what wakes the object as soon as they change.
                self.circumstances = circumstances(observed, &action.namespace);
            }
            let held = plan.actions.iter().find_map(|action| Some((action, self.held_back(action, now)?)));
            let Some((action, failure)) = held else {
                self.requeue_at = plan.requeue_at;
                self.needs_polling |= plan.needs_polling && plan.actions.is_empty();
                return Some(plan);
            };
            self.attempts.outcomes.push((action.clone(), Outcome::Failed(failure.1.clone())));
            self.failures.push(failure);
        }
    }

    fn fingerprint(&self, action: &Action) -> u64 {
        let mut hasher = DefaultHasher::new();
        (self.circumstances, action).hash(&mut hasher);
        hasher.finish()
    }

    fn held_back(&self, action: &Action, now: Timestamp) -> Option<(u64, Failure)> {
        let earlier = self.earlier.as_ref().filter(|earlier| earlier.retry_at > now)?;
        let fingerprint = self.fingerprint(action);
        earlier.failures.iter().find(|(failed, _)| *failed == fingerprint).cloned()
    }

    /// Returns whether the rest of the plan's actions may follow.
    pub fn record(&mut self, action: Action, outcome: Outcome) -> bool {
        let may_go_on = match &outcome {
            Outcome::Failed(failure) => {
                self.failures.push((self.fingerprint(&action), failure.clone()));
                self.has_new_failure = true;
                false
            }
            Outcome::LostRace => {
                // The change that won may be one that wakes nobody.
                self.needs_polling |= matches!(action.verb, Verb::Delete { .. });
                false
            }
            Outcome::Fetched(_) => action.verb == Verb::Get,
            Outcome::Done => true,
        };
        self.attempts.outcomes.push((action, outcome));
        may_go_on
    }

    pub fn record_status_failure(&mut self) {
        self.has_new_failure = true;
    }

    /// Says whether a request has failed in this very reconcile.
    pub fn has_failed(&self) -> bool {
        self.has_new_failure
    }

    /// Returns what to give the next reconcile, and when that is due if nothing changes before.
    pub fn finish(self, now: Timestamp) -> (Option<Setback>, Option<Timestamp>) {
        if self.failures.is_empty() && !self.has_new_failure && !self.needs_polling {
            return (None, self.requeue_at);
        }
        let is_over_quota =
            !self.failures.is_empty() && self.failures.iter().all(|(_, one)| one.is_over_quota());
        let (count, retry_at) = match self.earlier {
            Some(earlier) if earlier.retry_at > now && !self.has_new_failure => {
                (earlier.count, earlier.retry_at)
            }
            earlier => {
                let count = earlier.map_or(1, |earlier| earlier.count.saturating_add(1));
                let backoff = if is_over_quota { OVER_QUOTA } else { AFTER_FAILURE };
                (count, now.saturating_add(backoff.delay(count, self.attempts.random)).unwrap_or(now))
            }
        };
        let due = self.requeue_at.map_or(retry_at, |planned| planned.min(retry_at));
        (Some(Setback { count, retry_at, failures: self.failures }), Some(due))
    }
}
