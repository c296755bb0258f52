//! A sandbox with no pods, whose volume and record are kept.
//!
//! The status goes first: once it names no pod, the broker loses every rule and credential. The phase stays
//! Suspended until the pods are gone, so a sandbox never resumes in the pod that it had.

use cloister_api::resources::{CommandState, Phase, SandboxStatus, SuspendedBy};

use super::{Context, activity};
use crate::{
    group::PodGroup,
    meta::Component,
    plan::Plan,
    pod_status,
    provision::remove_pods,
    reason::Reason,
    status::{Condition, Problem, met},
};

/// Returns why it should have no pods now, if it should not.
fn cause(context: Context) -> Option<SuspendedBy> {
    let Context { observed, sandbox, previous, now, .. } = context;
    let is_working = previous.command == Some(CommandState::Started);
    if sandbox.spec.suspend == Some(true) {
        // A command that has ended by itself is owed its result.
        let runner = PodGroup::of_sandbox(sandbox).pod(observed, Component::Runner);
        let has_ended = is_working && runner.is_some_and(|pod| pod_status::ending(pod).is_some());
        return (!has_ended).then_some(SuspendedBy::Spec);
    }
    match (previous.phase?, previous.suspended_by) {
        (Phase::Running, _) => {
            (!is_working && activity::idle_at(sandbox)? <= now).then_some(SuspendedBy::IdleTimeout)
        }
        (_, Some(SuspendedBy::Spec)) => None,
        (_, Some(SuspendedBy::IdleTimeout)) if sandbox.spec.idle_timeout.is_none() => None,
        // A call has been recorded since.
        _ if previous.last_activity.is_some() => None,
        (_, by) => by,
    }
}

pub fn enter(status: &mut SandboxStatus, by: SuspendedBy) {
    status.phase = Some(Phase::Suspended);
    status.suspended_by = Some(by);
    status.pod_uid = None;
    // From now on, any record of a call is one of a later call.
    status.last_activity = None;
    status.command = status.command.and(Some(CommandState::Interrupted));
}

/// Returns nothing unless the sandbox must go without pods for now.
pub fn plan(context: Context) -> Option<Plan> {
    let cause = cause(context);
    let was_suspended = context.previous.phase == Some(Phase::Suspended);
    let mut steps = context.steps();
    let has_pods = match was_suspended {
        true => remove_pods(context.observed, &PodGroup::of_sandbox(context.sandbox), &mut steps),
        false => context.previous.pod_name.is_some(),
    };
    let mut status = context.previous.clone();
    let ready = match cause {
        None if !was_suspended || !has_pods => return None,
        None => Err(Problem::progressing(Reason::Resuming, "Waiting for its last pod to end")),
        // The conditions go on naming what became of the pod.
        Some(SuspendedBy::PodLoss) => {
            return Some(Plan {
                actions: steps.actions,
                status: context.acknowledge(),
                ..Default::default()
            });
        }
        Some(by) => {
            enter(&mut status, by);
            match has_pods {
                true => Err(Problem::progressing(Reason::Suspending, "Waiting for its pod to end")),
                false => at_rest(&status, by),
            }
        }
    };
    let status = context.update(status, &steps.obstacle.map_or(ready, Err), &[]);
    Some(Plan { actions: steps.actions, status, ..Default::default() })
}

fn at_rest(status: &SandboxStatus, by: SuspendedBy) -> Condition {
    let (reason, until) = match by {
        SuspendedBy::Spec => (Reason::Suspended, "spec.suspend is unset"),
        _ => (Reason::Idle, "the next call"),
    };
    let files = match status.volume_claim_name {
        Some(_) => "Its volume is kept",
        None => "It has no volume, so it keeps no files",
    };
    met(reason, format!("Suspended until {until}. {files}"))
}
