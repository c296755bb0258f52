//! Creating sandboxes, watching them, and ending them.

use std::{sync::Arc, time::Duration};

use cloister_api::{
    http::{Done, List, sandboxes::*},
    resources::{Agent, Phase, Sandbox},
    spelling,
};
use cloister_cluster::writes;
use cloister_core::{
    meta::MetaExt,
    resolve,
    sandbox::user,
    state::{Guarded, Kind, Observed},
};
use kube::{Resource, ResourceExt, api::Patch};
use serde_json::json;
use tokio::time::{Instant, timeout_at};

use super::rights::{READ, WRITE, object_name, only_own_agent};
use crate::{
    error::{Error, Result},
    exec::{self, AWAITS_TURN},
    identity::Authenticated,
    public_api::{
        handlers::{ARRIVAL_TIMEOUT, wait_until},
        routes::Routes,
    },
};

/// A sandbox's Agent may have been applied a moment before it, and is waited for this long.
const AGENT_TIMEOUT: Duration = Duration::from_millis(500);

pub fn add(routes: &mut Routes) {
    routes.authenticated(create).detached();
    routes.authenticated(list);
    routes.authenticated(get);
    routes.authenticated(wait);
    routes.authenticated(delete).detached();
    routes.authenticated(|auth, SuspendSandbox { target }| set_suspended(auth, target, true)).detached();
    routes.authenticated(|auth, ResumeSandbox { target }| set_suspended(auth, target, false)).detached();
}

fn view(sandbox: &Sandbox) -> SandboxView {
    let status = sandbox.status.clone().unwrap_or_default();
    let is_current = status.common.observed_generation == sandbox.metadata.generation;
    let ready = status.common.condition("Ready");
    SandboxView {
        name: sandbox.name_any(),
        project_id: sandbox.namespace().unwrap_or_default(),
        agent: sandbox.spec.agent_ref.name.to_string(),
        user: sandbox.user(),
        phase: status.phase.map_or("Pending".into(), |phase| spelling(&phase)),
        ready: is_current
            && status.common.is_true("Ready")
            && status.pod_uid.is_some()
            && !sandbox.is_finished(),
        stalled: is_current && status.common.is_true("Stalled"),
        reason: ready.map(|ready| ready.reason.clone()).unwrap_or_default(),
        message: ready.map(|ready| ready.message.clone()).unwrap_or_default(),
        has_command: status.command.is_some(),
        exit_code: status.exit_code,
        pod_name: status.pod_name,
        created_at: sandbox.creation_timestamp().map(|time| time.0),
    }
}

/// Returns a sandbox's Agent, even if it cannot be decoded.
pub fn existing_agent(observed: &Observed, sandbox: &Sandbox) -> Result<Arc<Guarded<Agent>>> {
    let agent = observed.agents().get(sandbox.metadata.namespace(), &sandbox.spec.agent_ref.name);
    agent.cloned().ok_or_else(|| {
        Error::not_found(
            resolve::agent_of(observed, sandbox).err().map(|problem| problem.message).unwrap_or_default(),
        )
    })
}

async fn create(auth: Authenticated, wanted: CreateSandbox) -> Result<SandboxView> {
    let project = &*wanted.project_id;
    let agent = object_name(&wanted.agent)?;
    auth.enter_project(project, WRITE).await?;
    if let Some(own) = auth.runtime_in(project).filter(|own| *own != agent) {
        return Err(only_own_agent(own));
    }
    let user = auth.user_for(project, wanted.user).await?;
    let name = wanted.name.as_deref().map(object_name).transpose()?;
    let stem = format!("{}-", agent[..agent.len().min(50)].trim_end_matches(['.', '-']));
    let document = json!({
        "apiVersion": Sandbox::api_version(&()),
        "kind": Sandbox::kind(&()),
        "metadata": {"namespace": project, "name": name, "generateName": name.is_none().then_some(stem)},
        "spec": {
            "agentRef": {"name": agent},
            "user": user,
            "command": wanted.command,
            "prompt": wanted.prompt,
            "idle": wanted.idle,
            "egress": wanted.egress,
            "ttl": wanted.ttl,
            "idleTimeout": wanted.idle_timeout,
            "ttlAfterFinished": wanted.ttl_after_finished,
        },
    });
    let mut sandbox: Sandbox = serde_json::from_value(document).map_err(Error::bad_request)?;
    user::mark(&auth.directory, &mut sandbox, auth.starter_in(project).as_deref());
    wait_until(&auth.cluster, AGENT_TIMEOUT, |observed| existing_agent(observed, &sandbox).is_ok()).await;
    auth.cluster.observe(|observed| existing_agent(observed, &sandbox))?;
    let created = match exec::create_sandbox(&auth.cluster, project, &sandbox).await {
        Err(kube::Error::Api(status)) if status.code == 409 => {
            return Err(Error::conflict(format!("{}; choose another name, or none", status.message)));
        }
        created => created?,
    };
    auth.audit_use(&created, "create", Some(agent));

    Ok(view(&created))
}

async fn list(auth: Authenticated, ListSandboxes { project_id }: ListSandboxes) -> Result<List<SandboxView>> {
    auth.enter_project(&project_id, READ).await?;
    let all =
        auth.cluster.observe(|observed| Vec::from_iter(observed.sandboxes().list(&project_id).cloned()));
    let mut all = Vec::from_iter(all.iter().filter_map(|sandbox| sandbox.0.as_ref().ok()));
    if !all.iter().all(|sandbox| auth.is_own(sandbox)) && !auth.administers_org_of(&project_id).await? {
        all.retain(|sandbox| auth.is_own(sandbox));
    }

    Ok(all.into_iter().map(view).collect())
}

async fn get(auth: Authenticated, GetSandbox { target }: GetSandbox) -> Result<SandboxView> {
    Ok(view(&auth.sandbox(&target, READ).await?))
}

async fn wait(auth: Authenticated, wanted: WaitForSandbox) -> Result<Waited> {
    let seconds = Some(wanted.timeout_seconds.unwrap_or(30)).filter(|seconds| (1..=300).contains(seconds));
    let seconds = seconds.ok_or_else(|| Error::bad_request("timeout_seconds must be 1 to 300"))?;
    let deadline = Instant::now() + Duration::from_secs(seconds.into());
    let (first, lease) = auth.open_call(&wanted.target, READ).await?;
    lease.during(watch(&auth, &wanted, &first, deadline)).await
}

async fn watch(
    auth: &Authenticated,
    wanted: &WaitForSandbox,
    first: &Sandbox,
    deadline: Instant,
) -> Result<Waited> {
    let target = &wanted.target;
    let changes = auth.cluster.listen();
    loop {
        let cached = changes
            .observe(|observed| observed.sandboxes().get(&target.project_id, &target.sandbox).cloned());
        let latest = match cached.and_then(|cached| cached.0.clone().ok()) {
            None => auth.sandboxes(&target.project_id).get_opt(&target.sandbox).await?,
            cached => cached,
        };
        let latest = latest.filter(|latest| latest.uid() == first.uid());
        let latest = latest.ok_or_else(|| Error::not_found(format!("Sandbox/{} is gone", target.sandbox)))?;
        let sandbox = view(&latest);
        let reached = match wanted.until {
            Until::Ready => sandbox.ready,
            Until::Suspended => latest.status.is_some_and(|status| status.phase == Some(Phase::Suspended)),
            Until::Finished => sandbox.is_finished(),
        };
        let has_news = wanted.message.as_ref().is_some_and(|known| *known != sandbox.message);
        let is_over = reached || has_news || sandbox.stalled || sandbox.is_finished();
        if is_over || timeout_at(deadline, changes.changed()).await.is_err() {
            return Ok(Waited { reached, sandbox });
        }
    }
}

async fn delete(auth: Authenticated, DeleteSandbox { target }: DeleteSandbox) -> Result<Done> {
    let sandbox = auth.sandbox(&target, WRITE).await?;
    writes::delete(&auth.cluster, &sandbox).await?;
    auth.audit_use(&sandbox, "delete", None);
    let is_gone = |observed: &Observed| {
        let cached = observed.sandboxes().get(&target.project_id, &target.sandbox);
        cached.is_none_or(|cached| cached.meta().uid != sandbox.metadata.uid)
    };
    wait_until(&auth.cluster, ARRIVAL_TIMEOUT, is_gone).await;
    Ok(Done::default())
}

async fn set_suspended(auth: Authenticated, target: Target, suspend: bool) -> Result<SandboxView> {
    let sandbox = auth.sandbox(&target, WRITE).await?;
    if sandbox.is_finished() {
        return Err(Error::conflict(format!("Sandbox/{} has finished; create another", target.sandbox)));
    }
    if !suspend {
        auth.cluster.observe(|observed| exec::check_not_removed(observed, &sandbox))?;
    }
    let metadata = json!({"uid": sandbox.uid(), "annotations": {AWAITS_TURN: null}});
    let patch = json!({"metadata": metadata, "spec": {"suspend": suspend.then_some(true)}});
    let sandboxes = auth.sandboxes(&target.project_id);
    let changed = sandboxes.patch(&target.sandbox, &Default::default(), &Patch::Merge(patch)).await?;
    auth.audit_use(&changed, if suspend { "suspend" } else { "resume" }, None);
    writes::remember(&auth.cluster, Kind::Sandbox, &changed);
    exec::wake(&auth.cluster, &changed).await?;
    Ok(view(&changed))
}
