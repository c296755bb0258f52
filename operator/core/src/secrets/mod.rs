//! From a key to the binding that serves it, and from a binding to its value.
//!
//! ```text
//! (namespace, user, key) ── choose ──> binding ── read ──> Resolved ─┬─> a broker's headers
//!                                                                    ├─> launch: variables and files
//!                                                                    └─> minted: what tokens are made from
//! ```

mod choose;
mod exposure;
mod in_use;
pub mod launch;
mod managed;
pub mod minted;
mod read;
mod resolved;
mod seal;
mod ssh;
pub mod stored;

pub use choose::{binding_for, check_binding, resolve_key};
use cloister_api::resources::{Agent, Exposure, Sandbox};
use cloister_wire::LaunchSpec;
pub use exposure::exposed;
pub use in_use::{InUse, connection_owner, excerpt};
pub use managed::{MANAGED_BY, delete_command, is_managed, set_command, shell_word};
pub use minted::Minted;
pub use read::{NAMESPACE_BUDGET, data_of, parse_in, see_events_of, unseal};
pub use resolved::{Plain, Resolved, Value};
pub use seal::{destinations_digest, seal_context};
pub use ssh::sign_ssh_login;
pub use stored::MAX_VALUE;

use crate::{
    harness::HarnessExt,
    meta::MetaExt,
    resolve::{invalid_harness, user},
    spec::AgentExt,
    state::Observed,
    status::Problem,
};

/// Returns one outcome for each key that the Agent requires.
pub fn resolve_required(
    observed: &Observed,
    agent: &Agent,
    user: Option<&str>,
) -> Vec<Result<Resolved, Problem>> {
    let namespace = agent.metadata.namespace();
    agent.required_keys().into_iter().map(|key| resolve_key(observed, namespace, user, key)).collect()
}

/// Returns the keys that resolve and, if all do, what the command is launched with.
pub fn for_sandbox(
    observed: &Observed,
    agent: &Agent,
    sandbox: &Sandbox,
) -> (Vec<Resolved>, Result<LaunchSpec, Problem>) {
    let outcomes = resolve_required(observed, agent, user::confirmed(observed, sandbox).as_deref());
    let first_problem = outcomes.iter().find_map(|outcome| outcome.as_ref().err()).cloned();
    let resolved = Vec::from_iter(outcomes.into_iter().flatten());
    let launch = match first_problem {
        Some(problem) => Err(problem),
        None => prepared_launch(agent, sandbox, &resolved),
    };
    (resolved, launch)
}

/// Nothing starts without a launch spec, so a prompt never runs without its policy, or as another command.
fn prepared_launch(agent: &Agent, sandbox: &Sandbox, secrets: &[Resolved]) -> Result<LaunchSpec, Problem> {
    let launch = launch::launch_spec(agent, secrets, Exposure::Sandbox)?;
    if let Some(prompt) = sandbox.spec.prompt.as_deref() {
        agent.turn(prompt, false).map_err(invalid_harness)?;
    }
    Ok(LaunchSpec { preparation: agent.preparation().map_err(invalid_harness)?, ..launch })
}
