//! The leader's loop, one request at a time, so that a test can put anything between two of them.
//!
//! An object is reconciled only when it or something that its plan has read changes, or its timer runs out.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use cloister_core::{
    agent, default_deny,
    plan::{Action, Outcome, Planner, Reconcile, Setback, StatusUpdate, Verb},
    pool, sandbox,
    state::{Cached, Kind, Object, Observed, Source, Topic},
    validation,
};
use jiff::Timestamp;
use serde_json::json;

use super::World;

pub const PLANNERS: [(&str, Kind, Planner); 6] = [
    ("sandbox", Kind::Sandbox, sandbox::plan),
    ("agent", Kind::Agent, agent::plan),
    ("pool", Kind::Agent, pool::plan),
    ("binding", Kind::SecretBinding, validation::plan_binding),
    ("policy", Kind::AccessPolicy, validation::plan_policy),
    ("default-deny", Kind::Namespace, default_deny::plan),
];

/// A planner's position, a namespace and a name.
pub type Key = (usize, String, String);

#[derive(Default)]
struct Tracked {
    topics: Vec<Topic>,
    setback: Option<Setback>,
    due: Option<Timestamp>,
}

struct Running {
    reconcile: Reconcile,
    actions: VecDeque<Action>,
    /// It is present once the last plan has been made.
    status: Option<Option<StatusUpdate>>,
}

#[derive(Default)]
pub struct Leader {
    tracked: BTreeMap<Key, Tracked>,
    woken: BTreeSet<Key>,
    running: BTreeMap<Key, Running>,
}

impl Leader {
    pub fn next_timer(&self) -> Option<Timestamp> {
        self.tracked.values().filter_map(|tracked| tracked.due).min()
    }
}

impl World {
    /// Returns the objects for which the leader can take a step.
    pub fn runnable(&mut self) -> Vec<Key> {
        let changes = self.state.take_changes();
        let leader = &mut self.leader;
        for (key, tracked) in &mut leader.tracked {
            let is_due = tracked.due.take_if(|due| *due <= self.now).is_some();
            if is_due || changes.topics.iter().any(|topic| tracked.topics.contains(topic)) {
                leader.woken.insert(key.clone());
            }
        }
        for (kind, namespace, name) in changes.objects {
            let planners = PLANNERS.iter().enumerate().filter(|(_, planner)| planner.1 == kind);
            leader.woken.extend(planners.map(|(position, _)| (position, namespace.clone(), name.clone())));
        }
        leader
            .running
            .keys()
            .chain(leader.woken.iter().filter(|key| !leader.running.contains_key(*key)))
            .cloned()
            .collect()
    }

    /// Plans once, or makes one request.
    pub fn step(&mut self, key: &Key) {
        let mut running = self.leader.running.remove(key).unwrap_or_else(|| {
            self.leader.woken.remove(key);
            self.reconciles.push(format!("{} {}", PLANNERS[key.0].0, key.2));
            self.random = self.random.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            let setback = self.leader.tracked.entry(key.clone()).or_default().setback.take();
            Running {
                reconcile: Reconcile::new(setback, self.random),
                actions: VecDeque::new(),
                status: None,
            }
        });
        if let Some(status) = running.status {
            if status.is_some_and(|status| !self.write_status(status)) {
                running.reconcile.record_status_failure();
            }
            let tracked = self.leader.tracked.entry(key.clone()).or_default();
            (tracked.setback, tracked.due) = running.reconcile.finish(self.now);
            return;
        }
        if let Some(action) = running.actions.pop_front() {
            let outcome = self.execute(&action);
            if !running.reconcile.record(action, outcome) {
                running.actions.clear();
            }
        } else {
            let observed = Observed::new(&self.state);
            let Some(plan) = running.reconcile.plan(PLANNERS[key.0].2, &observed, (&key.1, &key.2), self.now)
            else {
                self.leader.tracked.remove(key);
                return;
            };
            let agent = plan.pool.as_ref().and_then(|_| observed.agents().get(&key.1, &key.2).cloned());
            self.leader.tracked.entry(key.clone()).or_default().topics = observed.into_topics();
            if let Some((memory, agent)) = plan.pool.zip(agent) {
                self.state.remember_pool(agent.metadata(), memory);
            }
            running.status = plan.actions.is_empty().then_some(plan.status);
            running.actions = plan.actions.into();
        }
        self.leader.running.insert(key.clone(), running);
    }

    fn execute(&mut self, action: &Action) -> Outcome {
        self.requests.push(action.to_string());
        if let Some((_, failure)) =
            self.failing.iter().find(|(start, _)| action.to_string().starts_with(start))
        {
            return Outcome::Failed(failure.clone());
        }
        let id = (action.kind, action.namespace.clone(), action.name.clone());
        let answer = match &action.verb {
            Verb::Get => return Outcome::Fetched(self.api.objects.get(&id).cloned()),
            Verb::Create(_) if self.api.objects.contains_key(&id) => {
                return Outcome::Fetched(self.api.objects.get(&id).cloned());
            }
            Verb::Create(object) => self.api.create(&id, object.clone(), self.now),
            Verb::Apply(object) => self.api.apply(&id, object.clone(), self.now),
            Verb::Adopt(patch) => self.api.patch(&id, patch),
            Verb::Claim { patch, agent_uid, pod_uid } => {
                self.state.reserve_pod(agent_uid, pod_uid, self.now);
                self.state.release_pod(pod_uid);
                let Ok(claimed) = self.api.patch(&id, patch) else { return Outcome::LostRace };
                Ok(claimed)
            }
            Verb::Delete { uid, resource_version } => {
                return match self.api.delete(
                    &id,
                    &json!({"uid": uid, "resourceVersion": resource_version}),
                    self.now,
                ) {
                    Err(failure) if failure.code == Some(409) => Outcome::LostRace,
                    _ => Outcome::Done,
                };
            }
        };
        answer.map_or_else(Outcome::Failed, |written| {
            Object::decode(action.kind, written)
                .into_iter()
                .for_each(|object| self.state.put(object, Source::Write));
            Outcome::Done
        })
    }

    /// Returns whether the API server answered.
    fn write_status(&mut self, update: StatusUpdate) -> bool {
        let id = (update.kind, update.object.namespace.unwrap(), update.object.name.unwrap());
        let request = format!("status {}/{}", id.0, id.2);
        self.requests.push(request.clone());
        if self.failing.iter().any(|(start, _)| request.starts_with(start)) {
            return false;
        }
        let patch =
            json!({"metadata": {"resourceVersion": update.object.resource_version}, "status": update.merge});
        if let Ok(written) = self.api.patch(&id, &patch) {
            if written["metadata"]["resourceVersion"] != patch["metadata"]["resourceVersion"] {
                self.events.extend(update.event.map(|event| format!("{} {}", event.reason, id.2)));
            }
            self.state.put(Object::decode(id.0, written).unwrap(), Source::Write);
        }
        true
    }
}
