//! Whose a session's sandbox is. No pod ever serves two users: what one's turn left running would have the next
//! one's credentials.

use anyhow::{Context, Result, anyhow};
use cloister_api::resources::{Phase, Sandbox, Session};
use cloister_cluster::{
    Cluster, Retry,
    writes::{as_operator, is_conflict, remember},
};
use cloister_core::{
    group::PodGroup,
    meta::{Component, MetaExt},
    sandbox::user::session_record,
    state::{Kind, Observed},
};
use cloister_wire::gate::Refusal;
use kube::api::Patch;
use serde_json::json;

use crate::exec::{AWAITS_TURN, latest};

pub fn session_of(sandbox: &Sandbox) -> Option<&Session> {
    sandbox.status.as_ref()?.session.as_ref()
}

/// A turn does not undo a suspension that somebody asked for.
pub fn check_not_suspended(sandbox: &Sandbox) -> Result<(), Refusal> {
    if sandbox.spec.suspend == Some(true) && sandbox.metadata.annotation(AWAITS_TURN).is_none() {
        let why = "The session has been suspended. Ask an admin to resume it, or start another.";
        return Err(Refusal::new(409, "session_suspended", why));
    }
    Ok(())
}

pub async fn write_session(cluster: &Cluster, sandbox: &Sandbox, session: &Session) -> kube::Result<()> {
    let metadata = &sandbox.metadata;
    // The user's name counts only in the org that has vouched for it.
    let mut status = cluster.observe(|observed| session_record(observed, sandbox, session.user.as_deref()));
    status["session"] = json!(session);
    let patch = Patch::Merge(json!({"metadata": {"uid": metadata.uid}, "status": status}));
    let api = cluster.api::<Sandbox>(metadata.namespace());
    remember(cluster, Kind::Sandbox, &api.patch_status(metadata.name(), &as_operator(), &patch).await?);
    Ok(())
}

/// Makes the sandbox that of the session's present caller, with a new pod if its user changes, and resumes it.
pub async fn hand_over(cluster: &Cluster, sandbox: &Sandbox, session: &Session) -> Result<Sandbox> {
    let live =
        cluster.api::<Sandbox>(sandbox.metadata.namespace()).get_status(sandbox.metadata.name()).await?;
    let earlier = session_of(&live).context("the sandbox is no longer a session")?;
    if earlier.user != session.user {
        set_suspended(cluster, sandbox, true, has_stopped).await?;
    }
    if earlier != session || session.user.is_some() {
        write_session(cluster, &live, session).await?;
    }
    set_suspended(cluster, sandbox, false, |_, sandbox| session_of(sandbox) == Some(session)).await
}

fn has_stopped(observed: &Observed, sandbox: &Sandbox) -> bool {
    sandbox.phase() == Some(Phase::Suspended)
        && PodGroup::of_sandbox(sandbox).pod(observed, Component::Runner).is_none()
}

/// Returns the Sandbox once its status has followed the change, and `is_done` holds.
async fn set_suspended(
    cluster: &Cluster,
    sandbox: &Sandbox,
    suspend: bool,
    is_done: impl Fn(&Observed, &Sandbox) -> bool,
) -> Result<Sandbox> {
    let generation = write_suspend(cluster, sandbox, suspend).await?.metadata.generation;
    let listener = cluster.listen();
    loop {
        let settled = listener.observe(|observed| {
            let current = latest(observed, sandbox)?;
            let has_followed = current.status.as_ref()?.common.observed_generation >= generation;
            (has_followed && is_done(observed, current)).then(|| current.clone())
        });
        match settled {
            Some(sandbox) => return Ok(sandbox),
            None => listener.changed().await,
        }
    }
}

async fn write_suspend(cluster: &Cluster, sandbox: &Sandbox, suspend: bool) -> Result<Sandbox> {
    let api = cluster.api::<Sandbox>(sandbox.metadata.namespace());
    let name = sandbox.metadata.name();
    let mut retry = Retry::on_conflict();
    loop {
        let live = api.get(name).await?;
        check_not_suspended(&live).map_err(|refusal| anyhow!(refusal.error))?;
        let metadata = json!({
            "uid": sandbox.metadata.uid,
            "resourceVersion": live.metadata.resource_version,
            "annotations": {AWAITS_TURN: suspend.then_some("true")},
        });
        let patch = Patch::Merge(json!({"metadata": metadata, "spec": {"suspend": suspend}}));
        match api.patch(name, &as_operator(), &patch).await {
            Err(error) if is_conflict(&error) && retry.wait().await => {}
            written => return Ok(written.inspect(|written| remember(cluster, Kind::Sandbox, written))?),
        }
    }
}
