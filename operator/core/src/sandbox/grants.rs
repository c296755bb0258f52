//! What is fixed when a pod is admitted: its job token's ceiling, and the values that are exposed to its command.
//!
//! Both follow objects that others can change while a command runs, and neither may grow under it.

use cloister_api::resources::{Agent, Sandbox};
use cloister_policy::access::Permission;
use cloister_wire::LaunchSpec;
use serde_json::json;

use crate::{meta::MetaExt, state::Observed};

pub(super) fn declared_permissions(agent: &Agent) -> Vec<String> {
    agent.spec.permissions.iter().flatten().map(ToString::to_string).collect()
}

/// Returns those of the Agent's permissions that it also had when the pod was admitted.
pub fn job_permissions(agent: &Agent, sandbox: &Sandbox) -> Vec<Permission> {
    let ceiling = sandbox.status.as_ref().and_then(|status| status.permissions.as_ref());
    let declared = agent.spec.permissions.iter().flatten().copied();
    declared.filter(|one| ceiling.is_none_or(|ceiling| ceiling.contains(&one.to_string()))).collect()
}

/// The digest is keyed with the operator's root, so it tells those who read the status nothing of the values.
pub(crate) fn exposed_digest(observed: &Observed, sandbox: &Sandbox, launch: &LaunchSpec) -> String {
    let values = json!([launch.variables, launch.files]);
    observed.seed().fingerprint(&format!("exposed/{}/{values}", sandbox.metadata.uid()))
}
