//! Making a Sandbox, and finding it again.

use cloister_api::resources::Sandbox;
use cloister_cluster::{Cluster, writes::remember};
use cloister_core::{
    meta::{MetaExt, without_nulls},
    sandbox::user,
    state::{Kind, Observed},
};
use kube::{Resource, core::Request};

use crate::error::{Error, Result};

/// This annotation tells a suspension that a session's next turn ends from one that somebody asked for.
pub const AWAITS_TURN: &str = "cloister.dev/awaits-turn";

/// This replica's state has the new Sandbox by the time this returns.
pub async fn create_sandbox(cluster: &Cluster, namespace: &str, sandbox: &Sandbox) -> kube::Result<Sandbox> {
    let document = without_nulls(serde_json::json!(sandbox)).to_string();
    let request = Request::new(Sandbox::url_path(&(), Some(namespace)));
    let request = request.create(&Default::default(), document.into()).map_err(kube::Error::BuildRequest)?;
    let created: Sandbox = cluster.client().request(request).await?;
    remember(cluster, Kind::Sandbox, &created);
    Ok(created)
}

/// Returns this very Sandbox as it is now, and no later one of its name.
pub fn latest<'a>(observed: &Observed<'a>, sandbox: &Sandbox) -> Option<&'a Sandbox> {
    let metadata = &sandbox.metadata;
    let found = observed.sandboxes().get(metadata.namespace(), metadata.name())?.0.as_ref().ok()?;
    (found.metadata.uid == metadata.uid).then_some(found)
}

/// Nobody may call or resume a sandbox whose person has been removed, even before the leader has suspended it.
pub fn check_not_removed(observed: &Observed, sandbox: &Sandbox) -> Result<()> {
    let sandbox = latest(observed, sandbox).unwrap_or(sandbox);
    if !user::is_removed(observed, sandbox) {
        return Ok(());
    }
    Err(Error::conflict(format!(
        "Sandbox/{} is suspended, since {} was removed from the org or the project; delete it, or add them again",
        sandbox.metadata.name(),
        user::person(sandbox).unwrap_or_default()
    )))
}
