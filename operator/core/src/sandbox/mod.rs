//! From a Sandbox to its NetworkPolicies, Services and pods, and from those to its status.
//!
//! ```text
//! finished or expired ──> ending       keeps the result, and removes what has had its time
//! to have no pods ──────> suspension   the status first, then the pods
//! otherwise ────────────> launch       claims or makes what is missing; progress then says where it stands
//! ```
//!
//! A command is handed over only while the status says that it has started, in the pod whose uid it names.
//! That is written once, after the fence has been seen to hold. So none starts unrecorded, or runs twice.

pub mod activity;
mod ending;
pub mod grants;
mod launch;
mod progress;
mod suspension;

use cloister_api::resources::{Sandbox, SandboxStatus};
use jiff::Timestamp;
use kube::Resource;
use serde_json::{Value, json};

pub use crate::resolve::user;
use crate::{
    meta::MetaExt,
    plan::{Attempts, Event, Plan, StatusUpdate, Steps},
    resolve::decoded,
    state::{Kind, Observed},
    status::{self, Condition},
};

/// What every part of the planner looks at.
#[derive(Clone, Copy)]
struct Context<'a> {
    observed: &'a Observed<'a>,
    sandbox: &'a Sandbox,
    /// The status that the Sandbox has now.
    previous: &'a SandboxStatus,
    attempts: &'a Attempts,
    now: Timestamp,
}

pub fn plan(
    observed: &Observed,
    namespace: &str,
    name: &str,
    attempts: &Attempts,
    now: Timestamp,
) -> Option<Plan> {
    let object = observed.sandboxes().get(namespace, name)?;
    let sandbox = match decoded(object) {
        Ok(sandbox) if sandbox.metadata.is_deleting() => return Some(Plan::default()),
        Ok(sandbox) => sandbox,
        Err(problem) => {
            let status =
                StatusUpdate::of_conditions(Kind::Sandbox, object.meta(), None, (&Err(problem), &[]), now);
            return Some(Plan { status, ..Default::default() });
        }
    };
    let blank = SandboxStatus::default();
    let context =
        Context { observed, sandbox, previous: sandbox.status.as_ref().unwrap_or(&blank), attempts, now };
    let plan =
        ending::plan(context).or_else(|| suspension::plan(context)).unwrap_or_else(|| launch::plan(context));

    let deadlines = [ending::expires_at(sandbox), activity::idle_at(sandbox), plan.requeue_at];
    Some(Plan { requeue_at: deadlines.into_iter().flatten().filter(|time| *time > now).min(), ..plan })
}

impl<'a> Context<'a> {
    fn steps(self) -> Steps<'a> {
        Steps::new(self.attempts, "sandbox")
    }

    /// Returns the write that gives the Sandbox this status with these conditions, unless it has just that.
    fn update(
        self,
        status: SandboxStatus,
        ready: &Condition,
        further: &[(&str, &Condition)],
    ) -> Option<StatusUpdate> {
        let earlier = Some(&self.previous.common);
        let common = status::compose(earlier, &self.sandbox.metadata, ready, further, self.now);
        self.write(SandboxStatus { common, ..status }, Event::of_ready(earlier, ready))
    }

    /// Returns the write that says that the status stands for the current spec too.
    fn acknowledge(self) -> Option<StatusUpdate> {
        let generation = self.sandbox.metadata.generation;
        let mut status = self.previous.clone();
        status.common.observed_generation = generation;
        status.common.conditions.iter_mut().for_each(|condition| condition.observed_generation = generation);
        self.write(status, None)
    }

    fn write(self, mut status: SandboxStatus, event: Option<Event>) -> Option<StatusUpdate> {
        if !self.sandbox.is_finished() {
            user::record(self.observed, self.sandbox, &mut status);
        }
        if status == *self.previous {
            return None;
        }
        let mut merge = json!(status);
        // A merge removes a field only when it is null.
        if let (Some(fields), Value::Object(earlier)) = (merge.as_object_mut(), json!(self.previous)) {
            for (name, _) in earlier {
                fields.entry(name).or_insert(Value::Null);
            }
        }
        Some(StatusUpdate::new(Kind::Sandbox, &self.sandbox.metadata, merge, event))
    }
}
