//! The keys of an Agent's runtime and gate, which resolve with no user and only if their bindings allow the use.

use cloister_api::{
    resources::{Agent, Exposure},
    spelling,
};

use super::{Resolved, is_managed, resolve_key, set_command};
use crate::{meta::MetaExt, reason::Reason, state::Observed, status::Problem};

/// Resolves a key whose binding lets `whom` have its value.
pub fn exposed(observed: &Observed, agent: &Agent, key: &str, whom: Exposure) -> Result<Resolved, Problem> {
    let resolved = resolve_key(observed, agent.metadata.namespace(), None, key)?;
    if resolved.exposed_to(whom).is_some() {
        return Ok(resolved);
    }
    let binding = &resolved.binding;
    let name = binding.metadata.name();
    let remedy = if is_managed(&binding.metadata) {
        let all = Vec::from_iter(binding.spec.expose_to.iter().flatten().chain([&whom]).map(spelling));
        format!("set it again with: {} --expose-to {}", set_command(binding), all.join(","))
    } else {
        let edit = format!("kubectl -n {} edit secretbinding {name}", binding.metadata.namespace());
        format!("add {} to spec.exposeTo with: {edit}", spelling(&whom))
    };
    let message = format!("SecretBinding/{name} does not expose {key} to this use. Its owner can {remedy}");
    Err(Problem::waiting(Reason::NotExposed, message))
}
