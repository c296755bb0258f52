//! A sandbox that should be running: it claims a warm pod, or is given what it lacks.

use std::sync::Arc;

use cloister_api::resources::{Agent, Phase, Placement};
use cloister_policy::Policy;
use k8s_openapi::api::core::v1::Pod;

use super::{
    Context, grants,
    progress::{self, Standing},
    user,
};
use crate::{
    group::PodGroup,
    meta::{Component, MetaExt},
    plan::{Action, Plan, Steps, while_unknown},
    pool,
    provision::{Provision, placement_of},
    reason::Reason,
    render, resolve,
    secrets::{self, Resolved},
    spec::resources::check_resources,
    state::Kind,
    status::{Condition, Problem, met},
    view::PodView,
};

/// What the declared objects say that the sandbox is to be.
struct Declared<'a> {
    agent: Option<&'a Agent>,
    /// It allows nothing if it cannot be worked out.
    policy: Policy,
    secrets: Vec<Resolved>,
    secrets_condition: Condition,
    exposed_digest: String,
    /// A missing Agent or secret starts nothing, but what runs already stays fenced.
    unmet: Option<Problem>,
}

fn declared(context: Context<'_>) -> Declared<'_> {
    let Context { observed, sandbox, .. } = context;
    let agent = resolve::agent_of(observed, sandbox);
    let policy = agent.clone().and_then(|agent| resolve::policy(observed, agent, Some(sandbox)));
    let (secrets, launch) = match &agent {
        Ok(agent) => secrets::for_sandbox(observed, agent, sandbox),
        Err(problem) => (Vec::new(), Err(problem.clone())),
    };
    let keys = Vec::from_iter(secrets.iter().map(|secret| &*secret.key)).join(", ");
    let message =
        if keys.is_empty() { "The Agent needs no secret".into() } else { format!("The broker holds {keys}") };
    let exposed_digest =
        grants::exposed_digest(observed, sandbox, launch.as_ref().unwrap_or(&Default::default()));
    let secrets_condition = launch.and_then(|_| met(Reason::Resolved, message)).map_err(|problem| {
        // The usual remedy is to name a user, which this Sandbox does.
        match user::unconfirmed(observed, sandbox).filter(|_| problem.reason == Reason::UserRequired) {
            Some(Problem { message, .. }) => Problem { message, ..problem },
            None => problem,
        }
    });
    let unmet = policy.as_ref().err().or(secrets_condition.as_ref().err()).cloned();
    // A pod that runs already is not affected by resources that no new one could have.
    let unstarted = agent.as_ref().ok().filter(|_| context.previous.pod_uid.is_none());
    let unmet = unmet.or_else(|| Some(check_resources(unstarted?).err()?.into()));
    Declared {
        agent: agent.ok(),
        policy: policy.unwrap_or_default(),
        secrets,
        secrets_condition,
        exposed_digest,
        unmet,
    }
}

pub fn plan(context: Context) -> Plan {
    let Context { observed, sandbox, previous, now, .. } = context;
    let declared = declared(context);
    if declared.unmet.as_ref().is_some_and(Problem::is_unknown) {
        let plan = while_unknown(Kind::Sandbox, &sandbox.metadata, Some(&previous.common), now);
        // The record of its user does not wait for a Secret.
        return Plan { status: plan.status.or_else(|| context.write(previous.clone(), None)), ..plan };
    }
    // Any pod of a Suspended sandbox is deleted, so one that resumes leaves that phase before it gets a new one.
    let may_start =
        declared.unmet.is_none() && previous.pod_uid.is_none() && previous.phase != Some(Phase::Suspended);
    let starting_agent = if may_start { declared.agent } else { None };
    let mut steps = context.steps();
    let mut group = PodGroup::of_sandbox(sandbox);
    let is_claiming =
        previous.pod_name.is_none() && choose_pod(context, &mut group, starting_agent, &mut steps);

    let found = find_runner(context, &group, &mut steps);
    let mut runner = found.clone().flatten();
    let in_use =
        if previous.pod_uid.is_some() { previous.broker } else { runner.as_deref().map(placement_of) };
    let placement = in_use.or_else(|| declared.agent.map(|agent| render::choose_placement(observed, agent)));
    // Nothing has run in such a pod, so it is replaced: that is how a corrected image takes effect.
    let outdated = runner.take_if(|pod| {
        starting_agent.is_some_and(|agent| render::has_drifted(pod, agent) || !group.is_for_its_user(pod))
            // Doubt about the org keeps a folder only for a pod that was admitted with it.
            || previous.pod_uid.is_none() && render::has_unconfirmed_mount(observed, &group, pod)
    });
    match (outdated, placement) {
        (Some(pod), _) if pod.metadata.is_deleting() => {}
        (Some(pod), _) => steps.push(Action::delete(Kind::Pod, &pod.metadata)),
        (None, Some(placement))
            if found.is_some() && !is_claiming && (runner.is_some() || starting_agent.is_some()) =>
        {
            provide(context, &group, (&declared, starting_agent), (placement, runner.is_some()), &mut steps);
        }
        (None, _) => {}
    }
    if !steps.actions.is_empty() {
        return Plan { actions: steps.actions, ..Default::default() };
    }

    let needs_polling = steps.obstacle.as_ref().is_some_and(|problem| problem.reason == Reason::NameTaken);
    let standing = Standing {
        group: &group,
        agent: declared.agent,
        placement,
        runner: runner.as_deref(),
        is_runner_known: found.is_some(),
        obstacle: declared.unmet.or(steps.obstacle),
        secrets: &declared.secrets,
        secrets_condition: &declared.secrets_condition,
        exposed_digest: &declared.exposed_digest,
    };
    Plan { status: progress::status(context, standing), needs_polling, ..Default::default() }
}

/// Names the group of a Sandbox whose status has no pod yet. Returns whether a claim must be heard of first.
fn choose_pod(
    context: Context,
    group: &mut PodGroup,
    starting_agent: Option<&Agent>,
    steps: &mut Steps,
) -> bool {
    let owned = group.pods(context.observed);
    let runner = owned.iter().find(|pod| pod.component() != Some(Component::Broker));
    if let Some(claimed) = runner.map_or(context.attempts.claimed(), |pod| pod.metadata.warm_name()) {
        group.name = claimed.into();
        return runner.is_none();
    }
    let Some(agent) = starting_agent.filter(|_| runner.is_none()) else { return false };
    // The pool is read in any case, so that a warm pod that becomes ready wakes a Sandbox whose own was refused.
    match pool::claim(context.observed, agent, group, context.attempts) {
        // One that has begun on a pod of its own in this reconcile sees that through.
        Some(claim) if !context.attempts.has_tried_more_than_claims() => {
            steps.push(claim);
            true
        }
        _ => false,
    }
}

/// The outer option is empty while it is not known whether there is a pod.
fn find_runner(context: Context, group: &PodGroup, steps: &mut Steps) -> Option<Option<Arc<PodView>>> {
    if let Some(pod) = group.pod(context.observed, Component::Runner) {
        return Some(Some(Arc::clone(pod)));
    }
    let fetched = match context.previous.pod_name {
        Some(_) => steps.fetch(Kind::Pod, group.namespace, &group.name)?,
        None => context.attempts.fetched(Kind::Pod, &group.name).flatten(),
    };
    let pod = fetched.and_then(|json| serde_json::from_value::<Pod>(json.clone()).ok()).map(PodView::from);
    // The status names a pod that has started by its uid, whatever has become of its labels and its owner.
    let is_admitted = |pod: &PodView| context.previous.pod_uid.as_deref() == Some(pod.metadata.uid());
    Some(
        pod.filter(|pod| is_admitted(pod) || group.is_its_pod(&pod.metadata, Component::Runner))
            .map(Arc::new),
    )
}

fn provide(
    context: Context,
    group: &PodGroup,
    (declared, starting_agent): (&Declared, Option<&Agent>),
    (placement, has_runner): (Placement, bool),
    steps: &mut Steps,
) {
    let observed = context.observed;
    let provision = Provision { observed, group, agent: declared.agent, placement };
    if let Some(agent) = starting_agent {
        provision.volume(steps, agent);
    }
    // The rest of a warm pod is in place, and changes hands in the next reconcile, once the command is under way.
    if context.attempts.claimed().is_some() {
        return;
    }
    let broker = provision.fence(steps, &declared.policy);
    if let (false, Some(agent), Some(broker)) = (has_runner, starting_agent, broker) {
        provision.runner_pod(steps, agent, broker, &declared.secrets);
    }
    if context.previous.pod_name.is_some() {
        // A leader that fell between the two writes of a claim may have left a pod that the status does not name.
        let pods = group.pods(observed).into_iter();
        let surplus = pods.filter(|pod| !pod.metadata.is_deleting() && group.is_surplus(pod));
        steps.extend(surplus.map(|pod| Action::delete(Kind::Pod, &pod.metadata)));
    }
}
