//! From an Agent to its status, and from its `ingress` and `runtime` to the objects that serve them.
//!
//! ```text
//! anybody ─> Ingress or HTTPRoute ─> Service ─> gate ─> Service ─> runtime ─> Cloister's API ─> sandboxes
//!                                                └─> the operator: configuration, issuer
//! ```

mod children;
mod rollout;

use cloister_api::resources::Agent;
use jiff::{SignedDuration, Timestamp};
use kube::Resource;

use crate::{
    config,
    meta::MetaExt,
    plan::{Attempts, Plan, StatusUpdate, Steps, while_unknown},
    pool,
    reason::Reason,
    render::{self, Part},
    resolve::{self, decoded},
    secrets,
    spec::{
        AgentExt,
        resources::{DISK, MEMORY, added_limits, check_resources, check_runtime_resources},
    },
    state::{Kind, Observed},
    status::{Condition, Problem, Severity, WARM, met},
};

/// Some kinds of a gate's and a runtime's objects are not watched, so they are looked at this often.
const RESYNC: SignedDuration = SignedDuration::from_mins(5);

/// For each resource, the condition that an Agent has while the chart limits it. It tells those who cannot read the
/// chart's values.
pub const DEFAULT_LIMIT_CONDITIONS: [(&str, &str); 2] =
    [(MEMORY, "DefaultMemoryLimit"), (DISK, "DefaultDiskLimit")];

pub fn plan(
    observed: &Observed,
    namespace: &str,
    name: &str,
    attempts: &Attempts,
    now: Timestamp,
) -> Option<Plan> {
    let object = observed.agents().get(namespace, name)?;
    let agent = match decoded(object) {
        Ok(agent) => agent,
        Err(problem) => {
            let status =
                StatusUpdate::of_conditions(Kind::Agent, object.meta(), None, (&Err(problem), &[]), now);
            return Some(Plan { status, ..Default::default() });
        }
    };
    let (plan, serving) = serve(observed, agent, attempts, now);
    if !plan.actions.is_empty() {
        return Some(plan);
    }
    let previous = agent.status.as_ref();
    let ready = readiness(observed, agent, serving);
    if ready.as_ref().is_err_and(Problem::is_unknown) {
        return Some(while_unknown(Kind::Agent, &agent.metadata, previous, now));
    }
    let warm = pool::condition(observed, agent).map(|condition| (WARM, condition));
    let further = Vec::from_iter(warm.into_iter().chain(default_limits(observed, agent)));
    let further = Vec::from_iter(further.iter().map(|(kind, condition)| (*kind, condition)));
    let status = StatusUpdate::of_conditions(
        Kind::Agent,
        &agent.metadata,
        previous,
        (&ready, further.as_slice()),
        now,
    );
    Some(Plan { status, ..plan })
}

fn default_limits(observed: &Observed, agent: &Agent) -> impl Iterator<Item = (&'static str, Condition)> {
    let added = added_limits(agent, &observed.installation().settings.sandboxes.default_limits);
    DEFAULT_LIMIT_CONDITIONS.into_iter().filter_map(move |(name, kind)| {
        let message = format!(
            "By the chart's sandboxes.defaultLimits, new pods limit {name} to {}",
            added.get(name)?.0
        );
        Some((kind, met(Reason::Enforced, message)))
    })
}

fn readiness(observed: &Observed, agent: &Agent, serving: Option<Problem>) -> Condition {
    resolve::policy(observed, agent, None)?;
    check_resources(agent)?;
    check_runtime_resources(agent)?;
    agent.preparation().map_err(resolve::invalid_harness)?;
    serving.map_or(Ok(()), Err)?;
    let problems = secrets::resolve_required(observed, agent, None).into_iter().filter_map(Result::err);
    match problems.min_by_key(|problem| problem.reason == Reason::UserRequired) {
        Some(problem) if problem.reason != Reason::UserRequired => Err(problem),
        Some(_) => met(Reason::Resolved, "Sandboxes that have a user can start"),
        None => met(Reason::Resolved, "Sandboxes can start"),
    }
}

/// Returns the actions for the gate and the runtime, and the gravest of their problems.
fn serve(observed: &Observed, agent: &Agent, attempts: &Attempts, now: Timestamp) -> (Plan, Option<Problem>) {
    let is_declared = agent.spec.ingress.is_some() || agent.spec.runtime.is_some();
    let has_remains =
        [Part::Gate, Part::Runtime].into_iter().any(|part| children::exist(observed, agent, part));
    if agent.metadata.is_deleting() || !is_declared && !has_remains {
        return Default::default();
    }
    let (runtime, runtime_problem) = render::runtime_objects(observed, agent);
    let mut problems = config::gate_configuration(observed, agent).1;
    problems.extend(runtime_problem);
    if problems.iter().any(Problem::is_unknown) {
        return (Plan::default(), Some(Problem::NOT_YET_KNOWN));
    }
    let mut plan = Plan { requeue_at: now.checked_add(RESYNC).ok(), ..Default::default() };
    for (part, wanted) in [(Part::Runtime, runtime), (Part::Gate, render::gate_objects(observed, agent))] {
        // What holds up one part does not hold up the other.
        let mut steps = Steps::new(attempts, part.label());
        let rollout = children::ensure(observed, agent, part, wanted, &mut steps);
        plan.needs_polling |=
            steps.obstacle.as_ref().is_some_and(|problem| problem.reason == Reason::NameTaken);
        problems.extend(steps.obstacle.or(rollout));
        plan.actions.extend(steps.actions);
    }
    (plan, problems.into_iter().min_by_key(|problem| problem.severity == Severity::Progressing))
}
