//! What becomes of a sandbox that has finished, or whose time is up.
//!
//! The Sandbox is the only record that its command has run. So one that something would create again is not
//! deleted: it gives up all that it holds, and stays.

use cloister_api::resources::{Phase, Placement, Sandbox, SandboxStatus, text::Interval};
use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;

use super::Context;
use crate::{
    group::PodGroup,
    meta::MetaExt,
    plan::{Action, Plan},
    provision::{remove_pods, remove_services},
    reason::Reason,
    state::Kind,
    status::{Problem, READY, reason_of},
};

/// Flux, Argo CD, Helm, Config Sync, Fleet, kapp and kubectl's apply sets know what is theirs by these labels
/// and annotations. Anybody can set the first.
const GITOPS_MARKS: [&str; 10] = [
    "app.kubernetes.io/managed-by",
    "app.kubernetes.io/instance",
    "kustomize.toolkit.fluxcd.io/name",
    "helm.toolkit.fluxcd.io/name",
    "argocd.argoproj.io/tracking-id",
    "argocd.argoproj.io/instance",
    "config.k8s.io/owning-inventory",
    "objectset.rio.cattle.io/hash",
    "kapp.k14s.io/app",
    "applyset.kubernetes.io/part-of",
];

fn would_come_back(sandbox: &Sandbox) -> bool {
    let metadata = &sandbox.metadata;
    let mut controllers =
        metadata.owner_references.iter().flatten().filter(|owner| owner.controller == Some(true));
    GITOPS_MARKS.iter().any(|mark| metadata.label(mark).or(metadata.annotation(mark)).is_some())
        || controllers.any(|owner| !owner.api_version.starts_with("cloister.dev/"))
}

pub fn expires_at(sandbox: &Sandbox) -> Option<Timestamp> {
    let after = |start: Option<Timestamp>, span: &Option<Interval>| {
        start?.checked_add(span.as_ref()?.duration()?).ok()
    };
    let created = sandbox.metadata.creation_timestamp.as_ref().map(|time| time.0);
    let finished = sandbox.status.as_ref().and_then(|status| Some(status.finished_at.as_ref()?.0));
    after(created, &sandbox.spec.ttl)
        .into_iter()
        .chain(after(finished, &sandbox.spec.ttl_after_finished))
        .min()
}

/// Returns nothing unless the sandbox has come to an end.
pub fn plan(context: Context) -> Option<Plan> {
    let sandbox = context.sandbox;
    let has_expired = expires_at(sandbox).is_some_and(|time| time <= context.now);
    if has_expired && !would_come_back(sandbox) {
        Some(delete(context))
    } else if sandbox.is_finished() {
        Some(keep_finished(context, has_expired))
    } else {
        has_expired.then(|| expire(context))
    }
}

fn delete(context: Context) -> Plan {
    let mut steps = context.steps();
    // A change may have given it longer.
    steps.push(Action::delete_unchanged(Kind::Sandbox, &context.sandbox.metadata));
    let status = match steps.obstacle {
        Some(problem) if !context.sandbox.is_finished() => {
            context.update(context.previous.clone(), &Err(problem), &[])
        }
        _ => None,
    };
    Plan { actions: steps.actions, status, ..Default::default() }
}

fn expire(context: Context) -> Plan {
    let ready = Err(Problem::stalled(
        Reason::Expired,
        "Its ttl ran out, and its pods and volume are removed. It stays so that the tool that manages it does not \
         run it again: remove it from that tool's source",
    ));
    let status = SandboxStatus {
        phase: Some(Phase::Failed),
        finished_at: Some(MicroTime(context.now)),
        suspended_by: None,
        ..context.previous.clone()
    };
    Plan { status: context.update(status, &ready, &[]), ..Default::default() }
}

/// A finished sandbox keeps its status for good, and its pods for their logs until it expires.
fn keep_finished(context: Context, has_expired: bool) -> Plan {
    let observed = context.observed;
    let group = PodGroup::of_sandbox(context.sandbox);
    let ended_as = reason_of(&context.previous.common, READY);
    let has_expired = has_expired || ended_as == Some(Reason::Expired);
    let mut steps = context.steps();
    if has_expired || ended_as == Some(Reason::AccessRevoked) {
        // The pods stay fenced for as long as they last.
        let has_pods = remove_pods(observed, &group, &mut steps);
        if has_expired && !has_pods {
            let policies = group.owned(observed.network_policies());
            steps.extend(
                policies.into_iter().map(|policy| Action::delete(Kind::NetworkPolicy, &policy.metadata)),
            );
            let claims =
                group.owned(observed.volume_claims()).into_iter().filter(|claim| !claim.is_deleting());
            steps.extend(claims.map(|claim| Action::delete(Kind::PersistentVolumeClaim, claim)));
        }
    }
    if has_expired || context.previous.broker == Some(Placement::Pod) {
        remove_services(observed, &group, &mut steps);
    }
    Plan { actions: steps.actions, status: context.acknowledge(), ..Default::default() }
}
