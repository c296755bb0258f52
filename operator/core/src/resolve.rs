//! From the declared objects to a sandbox's Agent, its org, and what it may reach.

pub mod user;

use cloister_api::resources::{Agent, ORG_LABEL, Sandbox};
use cloister_policy::{Policy, access::org_of};
use kube::Resource;

use crate::{
    meta::MetaExt,
    reason::Reason,
    spec::{self, SpecError},
    state::{Guarded, Observed},
    status::Problem,
};

pub fn decoded<K: Resource<DynamicType = ()>>(object: &Guarded<K>) -> Result<&K, Problem> {
    object.0.as_ref().map_err(|error| {
        let (kind, name) = (K::kind(&()), object.meta().name());
        let edit =
            format!("kubectl -n {} edit {}.cloister.dev {name}", object.meta().namespace(), K::plural(&()));
        Problem::stalled(
            Reason::InvalidSpec,
            format!("{kind}/{name} cannot be read: {error}. Fix it with: {edit}"),
        )
    })
}

impl From<SpecError> for Problem {
    fn from(error: SpecError) -> Self {
        Self::stalled(Reason::InvalidSpec, format!("{error}. Fix that, and apply it again"))
    }
}

pub fn invalid_harness(message: String) -> Problem {
    Problem::stalled(Reason::InvalidHarness, message)
}

pub fn agent_named<'a>(observed: &Observed<'a>, namespace: &str, name: &str) -> Result<&'a Agent, Problem> {
    let agent = observed.agents().get(namespace, name).ok_or_else(|| {
        let message = format!(
            "Agent/{name} does not exist. Create it with: kubectl -n {namespace} apply -f AGENT.yaml"
        );
        Problem::waiting(Reason::AgentNotFound, message)
    })?;
    decoded(agent)
}

pub fn agent_of<'a>(observed: &Observed<'a>, sandbox: &Sandbox) -> Result<&'a Agent, Problem> {
    agent_named(observed, sandbox.metadata.namespace(), &sandbox.spec.agent_ref.name)
}

pub fn org_name(observed: &Observed, namespace: &str) -> Result<String, Problem> {
    let label = observed.namespace(namespace).ok_or(Problem::NOT_YET_KNOWN)?.label(ORG_LABEL);
    Ok(org_of(namespace, label, &observed.installation().namespace).into())
}

/// A namespace that has joined another org is home to none.
pub fn is_org_home(observed: &Observed, namespace: &str) -> bool {
    org_name(observed, namespace).is_ok_and(|org| org == namespace)
}

fn is_org_unwatched(observed: &Observed, org: &str) -> bool {
    !observed.installation().settings.namespaces.is_empty() && observed.namespace(org).is_none()
}

/// An error means that nothing may pass: a guardrail that cannot be read might forbid anything.
pub fn policy(observed: &Observed, agent: &Agent, sandbox: Option<&Sandbox>) -> Result<Policy, Problem> {
    let installation = observed.installation();
    let namespace = agent.metadata.namespace();
    let org = org_name(observed, namespace)?;
    if is_org_unwatched(observed, &org) {
        let message = format!(
            "The guardrails of the org {org} cannot be read. Add its namespace to the chart's watchNamespaces"
        );
        return Err(Problem::stalled(Reason::OrgNotWatched, message));
    }
    let covering = spec::covering_namespaces(namespace, &org, &installation.namespace);
    let guardrails = covering.iter().flat_map(|above| observed.policies().list(above));
    let guardrails = guardrails.map(|policy| decoded(policy)).collect::<Result<Vec<_>, _>>()?;
    let policy = spec::egress_policy(agent, sandbox, guardrails, &installation.namespace)?;
    Ok(Policy { cluster_ranges: installation.settings.cluster_cidrs.clone(), ..policy })
}
