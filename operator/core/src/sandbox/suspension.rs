//! A sandbox with no pods, whose volume and record are kept.
//!
//! The status goes first: once it names no pod, the broker loses every rule and credential. The phase stays
//! Suspended until the pods are gone, so a sandbox never resumes in the pod that it had.

use cloister_api::resources::{CommandState, Phase, SandboxStatus, SuspendedBy};

use super::{Context, activity, user};
use crate::{
    group::PodGroup,
    meta::Component,
    plan::Plan,
    pod_status,
    provision::remove_pods,
    reason::Reason,
    status::{Condition, Problem, READY, met, reason_of},
};

/// Returns why it should have no pods now, if it should not.
fn cause(context: Context, is_removed: bool) -> Option<SuspendedBy> {
    let Context { observed, sandbox, previous, now, .. } = context;
    let is_working = previous.command == Some(CommandState::Started);
    let is_asked = sandbox.spec.suspend == Some(true);
    if is_asked || is_removed {
        // A command that has ended by itself is owed its result.
        let runner = PodGroup::of_sandbox(sandbox).pod(observed, Component::Runner);
        let has_ended = is_working && runner.is_some_and(|pod| pod_status::ending(pod).is_some());
        // Clients of release 0.1.0 cannot read a further cause, so the conditions tell a removal from a loss.
        return (!has_ended).then_some(if is_asked { SuspendedBy::Spec } else { SuspendedBy::PodLoss });
    }
    match (previous.phase?, previous.suspended_by) {
        (Phase::Running, _) => {
            (!is_working && activity::idle_at(sandbox)? <= now).then_some(SuspendedBy::IdleTimeout)
        }
        (_, Some(SuspendedBy::Spec)) => None,
        (_, Some(SuspendedBy::IdleTimeout)) if sandbox.spec.idle_timeout.is_none() => None,
        // One that has never had a pod was only waiting to start.
        (_, Some(SuspendedBy::PodLoss)) if previous.pod_name.is_none() => None,
        // A call has been recorded since.
        _ if previous.last_activity.is_some() => None,
        (_, by) => by,
    }
}

pub fn enter(status: &mut SandboxStatus, by: SuspendedBy) {
    status.phase = Some(Phase::Suspended);
    status.suspended_by = Some(by);
    (status.pod_uid, status.permissions, status.exposed_digest) = (None, None, None);
    // From now on, any record of a call is one of a later call.
    status.last_activity = None;
    status.command = status.command.and(Some(CommandState::Interrupted));
}

/// Returns nothing unless the sandbox must go without pods for now.
pub fn plan(context: Context) -> Option<Plan> {
    let is_removed = user::is_removed(context.observed, context.sandbox);
    let was_removed = reason_of(&context.previous.common, READY) == Some(Reason::UserRemoved);
    let cause = cause(context, is_removed);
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
        Some(by) if is_removed => {
            enter(&mut status, by);
            // No other obstacle may hide this one, by which calls are refused.
            steps.obstacle = None;
            Err(removal(context))
        }
        // The conditions go on naming what became of the pod.
        Some(SuspendedBy::PodLoss) if !was_removed => {
            return Some(Plan {
                actions: steps.actions,
                status: context.acknowledge(),
                ..Default::default()
            });
        }
        Some(by) => {
            enter(&mut status, by);
            match has_pods && by != SuspendedBy::PodLoss {
                true => Err(Problem::progressing(Reason::Suspending, "Waiting for its pod to end")),
                false => at_rest(&status, by),
            }
        }
    };
    let status = context.update(status, &steps.obstacle.map_or(ready, Err), &[]);
    Some(Plan { actions: steps.actions, status, ..Default::default() })
}

fn removal(context: Context) -> Problem {
    let person = user::person(context.sandbox).unwrap_or_default();
    let message = format!(
        "{person} was removed from the org or the project, so it is suspended and has no credential. Delete it, or \
         add them again and resume it"
    );
    Problem::stalled(Reason::UserRemoved, message)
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
