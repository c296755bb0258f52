//! A list of actions in the making, which knows what this reconcile has tried already.

use serde_json::Value;

use super::{Action, Outcome, Verb};
use crate::{state::Kind, status::Problem};

/// What one reconcile has done so far.
#[derive(Clone, Default)]
pub struct Attempts {
    pub(super) outcomes: Vec<(Action, Outcome)>,
    /// New names and the jitter of pauses come from it. It is the same throughout a reconcile.
    pub random: u64,
}

impl Attempts {
    /// Each verb is tried once on each object, which is why a reconcile ends.
    pub fn outcome(&self, action: &Action) -> Option<&Outcome> {
        let is_same = |tried: &Action| {
            (tried.kind, &tried.name, tried.verb.as_str())
                == (action.kind, &action.name, action.verb.as_str())
        };
        self.outcomes.iter().find(|(tried, _)| is_same(tried)).map(|(_, outcome)| outcome)
    }

    /// Returns what the API server has last said of an object, if it has been asked.
    pub fn fetched(&self, kind: Kind, name: &str) -> Option<Option<&Value>> {
        self.outcomes.iter().rev().find_map(|(tried, outcome)| match outcome {
            Outcome::Fetched(object) if tried.kind == kind && tried.name == name => Some(object.as_ref()),
            _ => None,
        })
    }

    /// Returns the name of the warm pod that this reconcile has claimed.
    pub fn claimed(&self) -> Option<&str> {
        let mut won = self.outcomes.iter().filter(|(_, outcome)| *outcome == Outcome::Done);
        won.find(|(tried, _)| matches!(tried.verb, Verb::Claim { .. })).map(|(tried, _)| &*tried.name)
    }

    pub fn has_tried_more_than_claims(&self) -> bool {
        self.outcomes.iter().any(|(tried, _)| !matches!(tried.verb, Verb::Claim { .. }))
    }
}

/// Actions that depend on their order. None is listed after one that has failed.
pub struct Steps<'a> {
    pub attempts: &'a Attempts,
    /// What the actions are for, such as `sandbox`, for the message of a refusal.
    needed_by: &'static str,
    pub actions: Vec<Action>,
    /// What stands in the way of the rest.
    pub obstacle: Option<Problem>,
}

impl<'a> Steps<'a> {
    pub fn new(attempts: &'a Attempts, needed_by: &'static str) -> Self {
        Self { attempts, needed_by, actions: Vec::new(), obstacle: None }
    }

    pub fn push(&mut self, action: Action) {
        if self.obstacle.is_some() {
            return;
        }
        match self.attempts.outcome(&action) {
            None => self.actions.push(action),
            Some(Outcome::Failed(failure)) => self.obstacle = Some(failure.problem(&action, self.needed_by)),
            Some(_) => {}
        }
    }

    pub fn extend(&mut self, actions: impl IntoIterator<Item = Action>) {
        actions.into_iter().for_each(|action| self.push(action));
    }

    pub fn stop(&mut self, problem: Problem) {
        self.obstacle.get_or_insert(problem);
    }

    /// Returns the API server's word on an object. Until there is one, it asks for it and returns nothing.
    pub fn fetch(&mut self, kind: Kind, namespace: &str, name: &str) -> Option<Option<&'a Value>> {
        let fetched = self.attempts.fetched(kind, name);
        if fetched.is_none() {
            self.push(Action::get(kind, namespace, name));
        }
        fetched
    }
}
