//! Keeps a pool at its size, and its pods as its Agent now describes them.

use std::time::Duration;

use cloister_api::resources::Agent;
use cloister_policy::Policy;
use cloister_wire::backoff::Backoff;
use jiff::Timestamp;

use super::{Pool, size, unclaimed};
use crate::{
    group::{PodGroup, warm_name},
    meta::MetaExt,
    plan::{Action, Attempts, Plan, Steps},
    pod_status,
    provision::{Provision, placement_of},
    reason::Reason,
    render, resolve,
    state::{Cached, Crashes, Kind, Observed, PoolMemory, Reader},
    status::Problem,
    view::PodView,
};

/// The next pod is likely to die as the last one did.
const AFTER_CRASH: Backoff = Backoff { first: Duration::from_secs(10), longest: Duration::from_secs(300) };
/// A large pool fills over several reconciles, so that the status of its Agent keeps up.
const MOST_IN_ONE_RECONCILE: usize = 16;

pub fn plan(
    observed: &Observed,
    namespace: &str,
    name: &str,
    attempts: &Attempts,
    now: Timestamp,
) -> Option<Plan> {
    let Ok(agent) = &observed.agents().get(namespace, name)?.0 else { return Some(Plan::default()) };
    let policy = resolve::policy(observed, agent, None);
    if policy.as_ref().is_err_and(Problem::is_unknown) {
        return Some(Plan::default());
    }
    let is_sound = policy.is_ok();
    let policy = policy.unwrap_or_default();
    let pool = Pool::of(observed, agent);
    let earlier = observed.pool_memory(agent.metadata.uid()).cloned().unwrap_or_default();

    let mut removals = Steps::new(attempts, "sandbox");
    let kept = prune(&pool, &mut removals);
    let crashes = crashes(&pool, earlier.crashes, attempts.random, now);
    let pauses = [crashes.as_ref().map(|crashes| crashes.retry_at), observed.refill_at(agent.metadata.uid())];
    let paused_until = pauses.into_iter().flatten().filter(|time| *time > now).max();

    let mut additions = Steps::new(attempts, "sandbox");
    let is_short = is_sound && kept.len() < size(agent);
    // A name is given up once its pod has been made, since a Sandbox may go on to own it.
    let begun = earlier.unfinished.filter(|name| observed.pods().get(namespace, name).is_none());
    let mut unfinished = match paused_until {
        _ if !is_short => None,
        Some(_) => begun,
        None => add_one(observed, agent, &policy, begun, &mut additions),
    };
    let is_name_taken =
        additions.obstacle.as_ref().is_some_and(|problem| problem.reason == Reason::NameTaken);
    unfinished.take_if(|_| is_name_taken);
    sweep(observed, agent, unfinished.as_deref(), &mut removals);

    let mut actions = removals.actions;
    let mut obstacle = None;
    // Looking at every pod again after each new one would take time quadratic in the pool's size.
    let is_filling = !additions.actions.is_empty() && attempts.has_tried_more_than_claims();
    for runner in if is_filling { &[][..] } else { &kept } {
        let mut repairs = Steps::new(attempts, "sandbox");
        let group = pool.group(runner);
        Provision { observed, group: &group, agent: Some(agent), placement: placement_of(runner) }
            .fence(&mut repairs, &policy);
        actions.extend(repairs.actions);
        obstacle = obstacle.or(repairs.obstacle);
    }
    actions.extend(additions.actions);
    let obstacle = obstacle.or(additions.obstacle).or(removals.obstacle);
    let condition = match size(agent) {
        0 => None,
        _ if !actions.is_empty() => earlier.condition,
        _ => Some(obstacle.map_or_else(|| pool.condition(), Err)),
    };
    Some(Plan {
        actions,
        pool: Some(PoolMemory { condition, unfinished, crashes }),
        requeue_at: if is_short { paused_until } else { None },
        needs_polling: is_name_taken,
        ..Default::default()
    })
}

/// Deletes the pods that are out of date, dead or too many, and returns the rest.
fn prune<'a>(pool: &Pool<'a>, steps: &mut Steps) -> Vec<&'a PodView> {
    let mut runners = pool.runners.clone();
    runners.sort_by_cached_key(|runner| !pool.is_ready(runner));
    let mut kept = Vec::new();
    for runner in runners {
        if pool.is_current(runner) && kept.len() < size(pool.agent) {
            kept.push(runner);
        } else {
            // It may have been claimed this very moment.
            steps.push(Action::delete_unchanged(Kind::Pod, &runner.metadata));
        }
    }
    kept
}

/// A change to the Agent may be the fix, and so ends the pause.
fn crashes(pool: &Pool, earlier: Option<Crashes>, random: u64, now: Timestamp) -> Option<Crashes> {
    let earlier = earlier.filter(|earlier| earlier.fingerprint == pool.fingerprint);
    if earlier.as_ref().is_some_and(|earlier| earlier.retry_at > now) {
        return earlier;
    }
    let earlier = if pool.runners.iter().any(|runner| pool.is_ready(runner)) { None } else { earlier };
    if pool.runners.iter().all(|runner| pod_status::ending(runner).is_none()) {
        return earlier;
    }
    let count = earlier.map_or(1, |earlier| earlier.count.saturating_add(1));
    let retry_at = now.saturating_add(AFTER_CRASH.delay(count, random)).unwrap_or(now);
    Some(Crashes { fingerprint: pool.fingerprint.clone(), count, retry_at })
}

/// Groups are made one at a time, so that a quota is never spent on brokers alone. Returns the name of the one
/// that is in the making.
fn add_one(
    observed: &Observed,
    agent: &Agent,
    policy: &Policy,
    unfinished: Option<String>,
    steps: &mut Steps,
) -> Option<String> {
    let unique = |number| format!("{} {} {number}", agent.metadata.uid(), steps.attempts.random);
    let new_names = (0..MOST_IN_ONE_RECONCILE).map(|number| warm_name(agent, &unique(number)));
    let mut names = unfinished.into_iter().chain(new_names);
    let name = names.find(|name| observed.pods().get(agent.metadata.namespace(), name).is_none())?;

    let group = PodGroup::in_pool(agent, name);
    let placement = render::choose_placement(observed, agent);
    let provision = Provision { observed, group: &group, agent: Some(agent), placement };
    provision.volume(steps, agent);
    if let Some(broker) = provision.fence(steps, policy) {
        provision.runner_pod(steps, agent, broker, &[]);
    }
    Some(group.name)
}

/// Deletes what was made for a warm pod that is gone.
fn sweep(observed: &Observed, agent: &Agent, unfinished: Option<&str>, steps: &mut Steps) {
    fn left_over<T: Cached>(
        kind: Kind,
        objects: Reader<T>,
        agent: &Agent,
        is_needed: impl Fn(&str) -> bool,
    ) -> Vec<Action> {
        let objects = unclaimed(objects, agent).into_iter().map(|object| object.metadata());
        let left =
            objects.filter(|object| !object.is_deleting() && !object.warm_name().is_some_and(&is_needed));
        left.map(|object| Action::delete_unchanged(kind, object)).collect()
    }
    let is_needed = |name: &str| {
        unfinished == Some(name) || observed.pods().get(agent.metadata.namespace(), name).is_some()
    };
    steps.extend(left_over(Kind::Pod, observed.pods(), agent, is_needed));
    steps.extend(left_over(Kind::Service, observed.services(), agent, is_needed));
    steps.extend(left_over(Kind::PersistentVolumeClaim, observed.volume_claims(), agent, is_needed));
    steps.extend(left_over(Kind::NetworkPolicy, observed.network_policies(), agent, is_needed));
}
