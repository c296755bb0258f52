//! The one rule by which a pod is trusted with its Sandbox's credentials and calls.

use std::sync::Arc;

use cloister_api::resources::{Phase, Sandbox};
use cloister_auth::Seed;
use cloister_policy::Policy;
use cloister_wire::Secret;

use super::BrokerPod;
use crate::{
    group::PodGroup,
    meta::{Component, MetaExt},
    resolve::{self, user},
    secrets::{self, Value},
    spec::AgentExt,
    state::Observed,
    status::Problem,
    view::PodView,
};

/// Returns the runner's pod, if the status names it and it was made for the Sandbox's present user, who has not been
/// removed. Only the operator writes the status, and until it does, a pod has nothing but the right name.
pub fn admitted_runner<'a>(observed: &Observed<'a>, sandbox: &Sandbox) -> Option<&'a Arc<PodView>> {
    let group = PodGroup::of_sandbox(sandbox);
    let runner = group.pod(observed, Component::Runner)?;
    let admitted_uid = sandbox.status.as_ref()?.pod_uid.as_deref()?;
    let is_admitted = runner.metadata.uid() == admitted_uid && group.is_for_its_user(runner);
    (is_admitted && !user::is_removed(observed, sandbox)).then_some(runner)
}

pub fn is_admitted(observed: &Observed, sandbox: &Sandbox) -> bool {
    admitted_runner(observed, sandbox).is_some()
}

/// A removal counts before the leader has acted on it.
pub(super) fn is_suspended(observed: &Observed, sandbox: &Sandbox) -> bool {
    sandbox.phase() == Some(Phase::Suspended) || user::is_removed(observed, sandbox)
}

pub(super) fn may_use_credentials(observed: &Observed, sandbox: &Sandbox) -> bool {
    is_admitted(observed, sandbox) && !sandbox.is_finished() && !is_suspended(observed, sandbox)
}

/// This key opens one pod's runner and nothing else, so the sandbox gains nothing by knowing it.
pub fn access_key(seed: &Seed, runner_uid: &str) -> Secret {
    seed.derive(&format!("runner/{runner_uid}")).encode().into()
}

/// A key that a broker may use on its Sandbox's behalf.
pub struct Entitlement {
    pub sandbox: Sandbox,
    pub policy: Policy,
    pub value: Value,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Denial {
    Forbidden,
    /// The operator has not read all that the answer depends on.
    NotYetKnown,
}

impl From<Problem> for Denial {
    fn from(problem: Problem) -> Self {
        if problem.is_unknown() { Self::NotYetKnown } else { Self::Forbidden }
    }
}

/// Grants a key under the same conditions as the stream gives a credential.
pub fn entitlement(observed: &Observed, broker: &BrokerPod, key: &str) -> Result<Entitlement, Denial> {
    let sandbox = broker.sandbox(observed).ok_or(Denial::Forbidden)?;
    let agent = resolve::agent_of(observed, sandbox)?;
    if !may_use_credentials(observed, sandbox) || !agent.required_keys().contains(&key) {
        return Err(Denial::Forbidden);
    }
    let user = user::confirmed(observed, sandbox);
    let resolved = secrets::resolve_key(observed, &broker.namespace, user.as_deref(), key)?;
    let policy = resolve::policy(observed, agent, Some(sandbox))?;
    Ok(Entitlement { sandbox: sandbox.clone(), policy, value: resolved.value })
}
