//! Which SecretBinding serves each of an Agent's keys, chosen as the operator chooses.

use anyhow::Result;
use cloister_api::resources::{Agent, SecretBinding};
use cloister_core::spec::AgentExt;
use cloister_policy::{Choice, Tenant};

use crate::{cluster::Cluster, output::warn};

/// Wider scopes are read only if the project leaves a key open, since fewer people may read them.
pub async fn serving(
    cluster: &Cluster,
    system: &str,
    agent: &Agent,
    user: Option<&str>,
) -> Result<Vec<SecretBinding>> {
    let (project, keys) = (cluster.namespace.as_str(), Vec::from_iter(agent.required_keys()));
    let mut tenant = Tenant { project, home: None, system, user };
    let mut bindings = cluster.list(project).await?;
    let is_open = |bindings: &[SecretBinding], tenant| {
        keys.iter().any(|key| matches!(choose(tenant, bindings, key), Choice::Nothing))
    };
    let home = &*cluster.org_of(project, system).await?;
    if home == project {
        tenant.home = Some(project);
    } else if is_open(&bindings, tenant) && cluster.org_of(home, system).await? == home {
        tenant.home = Some(home);
        bindings.extend(cluster.list(home).await?);
    }
    if is_open(&bindings, tenant) && ![Some(project), tenant.home].contains(&Some(system)) {
        bindings.extend(cluster.list(system).await?);
    }
    let mut chosen = Vec::new();
    for key in &keys {
        match choose(tenant, &bindings, key) {
            Choice::One(binding) => chosen.push(binding.clone()),
            Choice::Conflict(..) => {
                warn(&format!("{key} has two bindings in one scope, so neither serves it"))
            }
            Choice::Nothing => {}
        }
    }
    Ok(chosen)
}

fn choose<'a>(tenant: Tenant, bindings: &'a [SecretBinding], key: &str) -> Choice<&'a SecretBinding> {
    tenant.choose(
        bindings.iter().filter(|binding| *binding.spec.key == *key).map(|binding| (binding.offer(), binding)),
    )
}
