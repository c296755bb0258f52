//! The status of a sandbox that should be running, once all that can be done for it has been tried.

use cloister_api::resources::{Agent, CommandState, Phase, Placement, SandboxStatus, SuspendedBy};
use cloister_wire::layout;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;

use super::{Context, grants, suspension, user};
use crate::{
    group::PodGroup,
    meta::{Component, MISSING_CAPABILITIES_ANNOTATION, MetaExt},
    plan::StatusUpdate,
    pod_status::{self, Ending},
    reason::Reason,
    render,
    secrets::Resolved,
    spec::AgentExt,
    status::{Condition, DRIFTED, FENCED, Problem, SECRETS_RESOLVED, met},
    view::PodView,
};

/// This condition is present, and false, only while the user's name does not count.
const USER_CONFIRMED: &str = "UserConfirmed";

pub struct Standing<'a> {
    pub group: &'a PodGroup<'a>,
    pub agent: Option<&'a Agent>,
    /// It is absent until there is a pod, or an Agent to choose by.
    pub placement: Option<Placement>,
    pub runner: Option<&'a PodView>,
    /// A pod that could not be asked for is not taken for lost.
    pub is_runner_known: bool,
    pub obstacle: Option<Problem>,
    pub secrets: &'a [Resolved],
    pub secrets_condition: &'a Condition,
    pub exposed_digest: &'a str,
}

pub fn status(context: Context, standing: Standing) -> Option<StatusUpdate> {
    let Context { observed, sandbox, previous, .. } = context;
    let Standing { group, agent, .. } = standing;
    let mut status = SandboxStatus { suspended_by: None, ..previous.clone() };
    // A pod that is deleted before its command starts is simply made again.
    let runner = standing.runner.filter(|pod| match &previous.pod_uid {
        Some(uid) => pod.metadata.uid() == uid,
        None => !pod.metadata.is_deleting() && group.is_for_its_user(pod),
    });
    let broker = match standing.placement {
        Some(Placement::Pod) => group.pod(observed, Component::Broker).map(|pod| &**pod),
        _ => runner,
    };
    let was_admitted = previous.pod_uid.is_some();
    let fenced = if was_admitted { pod_status::fence_holds() } else { pod_status::fence(runner) };
    let has_command = || agent.is_some_and(|agent| agent.command_of(sandbox).is_some());
    if let (Some(pod), Some(placement)) = (runner, standing.placement) {
        status.broker = Some(placement);
        status.pod_name = Some(pod.metadata.name().into());
        status.broker_pod_name = Some(group.pod_name(Component::holding_broker(placement)));
        status.volume_claim_name = pod.workspace_claim.clone();
        if fenced.is_ok() && standing.obstacle.is_none() && !was_admitted {
            status.pod_uid = pod.metadata.uid.clone();
            status.command = status.command.or_else(|| has_command().then_some(CommandState::Started));
            (status.permissions, status.exposed_digest) = (None, None);
        }
    }
    // A pod that release 0.1.0 admitted gets these at first sight.
    if status.pod_uid.is_some() {
        status.permissions = status.permissions.or_else(|| agent.map(grants::declared_permissions));
        status.exposed_digest.get_or_insert_with(|| standing.exposed_digest.into());
    }

    let ending = match runner {
        Some(pod) => pod_status::ending(pod).or_else(|| {
            render::revoked_mount(observed, group, pod).map(|path| Ending::AccessRevoked { path })
        }),
        None => (was_admitted && standing.is_runner_known).then_some(Ending::PodLost),
    };
    let ready = match ending {
        Some(ending) => {
            let has_work = status.command.map_or_else(has_command, |state| state == CommandState::Started);
            end(context, &mut status, (&ending, runner), has_work)
        }
        None => {
            let ready = standing.obstacle.map_or_else(|| readiness(context, runner, broker, &fenced), Err);
            go_on(context, &mut status, ready.is_ok());
            ready
        }
    };

    // A list that has been written stays, if only as empty.
    if !standing.secrets.is_empty() || status.secrets.is_some() {
        status.secrets =
            Some(standing.secrets.iter().map(|secret| secret.served(observed, sandbox)).collect());
    }
    let is_live = matches!(status.phase, Some(Phase::Pending | Phase::Running));
    let exposed_digest = standing.secrets_condition.is_ok().then_some(standing.exposed_digest);
    let drifted = drift(agent, &status, runner, broker).or_else(|| exposed_drift(&status, exposed_digest?));
    let drifted = drifted.filter(|_| is_live);
    let unconfirmed = user::unconfirmed(observed, sandbox).filter(|_| is_live).map(Err);
    let mut further = vec![(FENCED, &fenced), (SECRETS_RESOLVED, standing.secrets_condition)];
    further.extend(drifted.as_ref().map(|condition| (DRIFTED, condition)));
    further.extend(unconfirmed.as_ref().map(|condition| (USER_CONFIRMED, condition)));
    context.update(status, &ready, &further)
}

fn end(
    context: Context,
    status: &mut SandboxStatus,
    (ending, runner): (&Ending, Option<&PodView>),
    has_work: bool,
) -> Condition {
    let exit_code = runner.and_then(pod_status::exit).map(|exit| exit.code);
    // A runner that could not prepare the workspace would fail in the same way at each wake.
    let may_resume = status.volume_claim_name.is_some() && exit_code != Some(layout::RUNNER_FAILURE.into());
    // No work was cut short, and the files are all there.
    if *ending != Ending::Succeeded && !has_work && may_resume {
        suspension::enter(status, SuspendedBy::PodLoss);
        let message = format!("{}. The volume is kept, and the next call resumes it", ending.cause("runner"));
        return met(ending.reason(), message);
    }
    status.phase = Some(if *ending == Ending::Succeeded { Phase::Succeeded } else { Phase::Failed });
    status.exit_code = exit_code;
    status.finished_at = Some(MicroTime(context.now));
    status.last_activity = None;
    ending.condition(runner)
}

fn go_on(context: Context, status: &mut SandboxStatus, is_ready: bool) {
    let was_running = status.phase == Some(Phase::Running);
    if !is_ready && !was_running {
        status.phase = Some(Phase::Pending);
        return;
    }
    status.phase = Some(Phase::Running);
    // The idle timeout counts from the moment at which it began to run.
    let last = if was_running { status.last_activity.take() } else { None };
    let has_timeout = context.sandbox.spec.idle_timeout.is_some();
    status.last_activity = has_timeout.then(|| last.unwrap_or(MicroTime(context.now)));
}

fn readiness(
    context: Context,
    runner: Option<&PodView>,
    broker: Option<&PodView>,
    fenced: &Condition,
) -> Condition {
    if let Some(obstacle) =
        runner.into_iter().chain(broker).find_map(|pod| pod_status::obstacle(context.observed, pod))
    {
        return Err(obstacle);
    }
    match (fenced, runner.zip(broker)) {
        (Err(problem), _) if problem.is_stalled() => Err(problem.clone()),
        (Ok(_), Some((runner, broker))) if pod_status::is_serving(runner, broker) => {
            let message = match context.previous.command {
                Some(CommandState::Interrupted) => {
                    "The sandbox takes calls. A suspension stopped its command, which never runs twice"
                }
                _ => "The sandbox is running",
            };
            met(Reason::Running, message)
        }
        _ => {
            let config_maps = runner.into_iter().flat_map(|pod| &pod.config_maps);
            let needed = String::from_iter(config_maps.map(|name| format!(". ConfigMap/{name} must exist")));
            let message = format!("Waiting for the pod, its broker and the fence probe{needed}");
            Err(Problem::progressing(Reason::Starting, message))
        }
    }
}

/// The leader cannot see whether the runner has been handed its values, so the message covers both cases.
fn exposed_drift(status: &SandboxStatus, digest: &str) -> Option<Condition> {
    let message = "An exposed value has changed since this pod was admitted, and only the next pod gets it: set \
                   spec.suspend, then unset it. A command that had not been handed the earlier value may be waiting \
                   for it: then create another Sandbox";
    (status.exposed_digest.as_ref()? != digest).then(|| met(Reason::ExposedChanged, message))
}

/// Returns why the sandbox needs a new pod, if it does.
fn drift(
    agent: Option<&Agent>,
    status: &SandboxStatus,
    runner: Option<&PodView>,
    broker: Option<&PodView>,
) -> Option<Condition> {
    const REMEDY: &str = "The pod is replaced at the next resume: set spec.suspend, then unset it";
    if let Some(missing) = broker.and_then(|pod| pod.metadata.annotation(MISSING_CAPABILITIES_ANNOTATION)) {
        let message = format!(
            "Its broker is of an older release and lacks {missing}, so what needs that is withheld. {REMEDY}"
        );
        return Some(met(Reason::BrokerOutdated, message));
    }
    let has_grown = |agent: &Agent| {
        let ceiling = status.permissions.as_ref();
        ceiling.is_some_and(|ceiling| {
            grants::declared_permissions(agent).iter().any(|one| !ceiling.contains(one))
        })
    };
    let agent = agent
        .filter(|agent| has_grown(agent) || runner.is_some_and(|pod| render::has_drifted(pod, agent)))?;
    let message = format!("Agent/{} has changed since this pod was made. {REMEDY}", agent.metadata.name());
    Some(met(Reason::AgentChanged, message))
}
