//! An Agent's warm pods. They are started and fenced as a sandbox's are, but never admitted to run anything.
//!
//! A Sandbox takes one in two version-checked writes. The first makes it the pod's owner, and only one Sandbox
//! can win it. The second, of its status, names the pod, and only one pod can win that. The broker is given
//! nothing until both agree.

mod upkeep;

use std::sync::Arc;

use cloister_api::resources::Agent;
use serde_json::json;
pub use upkeep::plan;

use crate::{
    group::PodGroup,
    meta::{Component, MetaExt, POOL_ANNOTATION, USER_ANNOTATION},
    plan::{Action, Attempts, Outcome, Verb},
    pod_status,
    provision::ownership_patch,
    reason::Reason,
    render,
    state::{Cached, Kind, Observed, Reader},
    status::{Condition, Problem, met},
    view::PodView,
};

fn size(agent: &Agent) -> usize {
    if agent.metadata.is_deleting() { 0 } else { agent.spec.warm_pool.map_or(0, |pool| pool.size.into()) }
}

/// Returns the objects of one kind that were made for the Agent's warm pods, and are not claimed.
fn unclaimed<'a, T: Cached>(objects: Reader<'_, 'a, T>, agent: &Agent) -> Vec<&'a Arc<T>> {
    let owned = objects.owned_by(agent.metadata.namespace(), agent.metadata.uid());
    owned.filter(|object| object.metadata().is_unclaimed()).collect()
}

/// The unclaimed pods of one Agent.
struct Pool<'a> {
    observed: &'a Observed<'a>,
    agent: &'a Agent,
    fingerprint: String,
    /// The oldest comes first.
    runners: Vec<&'a PodView>,
}

impl<'a> Pool<'a> {
    fn of(observed: &'a Observed<'a>, agent: &'a Agent) -> Self {
        let pods = unclaimed(observed.pods(), agent).into_iter().map(|pod| &**pod);
        let is_runner = |pod: &PodView| {
            PodGroup::in_pool(agent, pod.metadata.name().into()).is_its_pod(&pod.metadata, Component::Runner)
        };
        let mut runners: Vec<_> = pods.filter(|pod| is_runner(pod) && !pod.metadata.is_deleting()).collect();
        runners.sort_by_key(|pod| &pod.metadata.creation_timestamp);
        Self { observed, agent, fingerprint: render::pool_fingerprint(observed, agent), runners }
    }

    fn group(&self, runner: &PodView) -> PodGroup<'a> {
        PodGroup::in_pool(self.agent, runner.metadata.name().into())
    }

    fn is_current(&self, runner: &PodView) -> bool {
        runner.metadata.annotation(POOL_ANNOTATION) == Some(&self.fingerprint)
            && pod_status::ending(runner).is_none()
    }

    fn broker_of(&self, runner: &'a PodView) -> Option<&'a PodView> {
        match runner.component()? {
            Component::Runner => self.group(runner).pod(self.observed, Component::Broker).map(|pod| &**pod),
            _ => Some(runner),
        }
    }

    fn is_ready(&self, runner: &'a PodView) -> bool {
        self.is_current(runner)
            && pod_status::fence(Some(runner)).is_ok()
            && self
                .observed
                .network_policies()
                .get(runner.metadata.namespace(), runner.metadata.name())
                .is_some()
            && self.broker_of(runner).is_some_and(|broker| pod_status::is_serving(runner, broker))
    }

    /// It holds no count, which would cost a write for each claim.
    fn condition(&self) -> Condition {
        if self.runners.iter().any(|runner| self.is_ready(runner)) {
            return met(Reason::PodReady, "A warm pod is ready to be claimed");
        }
        let trouble = |runner: &&'a PodView| {
            let fence = pod_status::fence(Some(runner)).err().filter(Problem::is_stalled);
            let mut pods = [*runner].into_iter().chain(self.broker_of(runner));
            fence.or_else(|| pods.find_map(|pod| pod_status::obstacle(self.observed, pod)))
        };
        let filling =
            || Problem::progressing(Reason::Filling, "No warm pod is ready yet, so a Sandbox starts its own");
        Err(self.runners.iter().find_map(trouble).unwrap_or_else(filling))
    }
}

/// Returns the `Warm` condition of an Agent that has a pool.
pub fn condition(observed: &Observed, agent: &Agent) -> Option<Condition> {
    if size(agent) == 0 {
        return None;
    }
    // What the pool's planner has concluded changes far less often than the pods do.
    let concluded = observed.pool_memory(agent.metadata.uid()).and_then(|memory| memory.condition.clone());
    Some(concluded.unwrap_or_else(|| Pool::of(observed, agent).condition()))
}

/// Returns the write by which a Sandbox's group takes a ready pod that it has not lost to another yet.
pub(crate) fn claim(
    observed: &Observed,
    agent: &Agent,
    group: &PodGroup,
    attempts: &Attempts,
) -> Option<Action> {
    if size(agent) == 0 {
        return None;
    }
    let pool = Pool::of(observed, agent);
    let free =
        pool.runners.iter().filter(|pod| !observed.is_reserved(pod.metadata.uid()) && pool.is_ready(pod));
    let mut claims = free.map(|pod| {
        let mut patch = ownership_patch(group, &pod.metadata);
        patch["metadata"]["resourceVersion"] = json!(pod.metadata.resource_version);
        patch["metadata"]["annotations"] = json!({USER_ANNOTATION: group.user()});
        let verb =
            Verb::Claim { patch, agent_uid: agent.metadata.uid().into(), pod_uid: pod.metadata.uid().into() };
        Action::new(Kind::Pod, &pod.metadata, verb)
    });
    claims.find(|claim| attempts.outcome(claim) != Some(&Outcome::LostRace))
}
