//! Sessions of an Agent that has no runtime. Each is a Sandbox, and each message one run of its command.
//!
//! ```text
//! message ─> record: claim the next turn ─> ownership: become the caller's ─> turn: run ─> record ─> stream
//! ```
//!
//! Who is who is in the Sandbox's status, which only the operator writes. Any replica serves any session.

mod in_flight;
mod ownership;
mod record;
mod stream;
mod transcript;
mod turn;

use cloister_api::resources::{
    self, Agent, AgentRef, Participant, Sandbox, SandboxSpec, Session,
    text::{Interval, ObjectName},
};
use cloister_cluster::{
    Cluster,
    writes::{self, is_not_found},
};
use cloister_core::meta::{AGENT_LABEL, MetaExt};
use cloister_proxy::serve::Drain;
use cloister_wire::gate::{Caller, Refusal};
use in_flight::InFlight;
use kube::{Resource, api::ObjectMeta};
use ownership::{check_not_suspended, session_of, write_session};
use record::Turns;
use turn::{Invocation, Turn};

use crate::exec::{AWAITS_TURN, create_sandbox};

const DEFAULT_LIMIT: i32 = 100;
const MAX_TURNS: usize = 256;

pub struct Sender {
    pub caller: Caller,
    /// This is the Cloister user whom the caller has proved to be.
    pub user: Option<String>,
}

pub struct Sessions {
    cluster: Cluster,
    /// A replica that is closing waits for its turns.
    drain: Drain,
    /// This counts the sessions whose Sandboxes are being created.
    starting: InFlight,
    streams: InFlight,
}

/// What is wrong with the installation is for its log, and not for a gate's callers.
pub fn unavailable(error: impl Into<anyhow::Error>) -> Refusal {
    tracing::warn!("cannot serve a gate: {:#}", error.into());
    Refusal::unavailable("Cloister's operator cannot do this now, and its log says why. Try again.")
}

impl Sessions {
    pub fn new(cluster: Cluster, drain: Drain) -> Self {
        Self { cluster, drain, starting: InFlight::default(), streams: InFlight::default() }
    }

    /// Returns the session's id. Its first turn runs on after the answer.
    pub async fn start(&self, agent: &Agent, sender: Sender, message: &str) -> Result<String, Refusal> {
        let invocation = Invocation::new(agent, message, false)?;
        let sandbox = self.create(agent).await?;
        let initiator = Participant::from(&sender.caller);
        let session = Session { current: initiator.clone(), initiator, user: sender.user };
        let first_turn = async {
            write_session(&self.cluster, &sandbox, &session).await.map_err(unavailable)?;
            Turn::claim(&self.cluster, sandbox.clone(), session, 1, message).await
        };
        match first_turn.await {
            Ok(turn) => {
                self.drain.spawn(turn.run(invocation));
                Ok(sandbox.metadata.name().into())
            }
            Err(refusal) => {
                // Nobody knows its id, and it would count against the limit until its ttl.
                let _ = writes::delete(&self.cluster, &sandbox).await;
                Err(refusal)
            }
        }
    }

    async fn create(&self, agent: &Agent) -> Result<Sandbox, Refusal> {
        let settings =
            agent.spec.ingress.as_ref().and_then(|ingress| ingress.sessions.clone()).unwrap_or_default();
        let limit = settings.limit.unwrap_or(DEFAULT_LIMIT);
        let namespace = agent.metadata.namespace();
        let has_room = |starting| {
            let uid = agent.metadata.uid();
            let existing =
                self.cluster.observe(|observed| observed.sandboxes().owned_by(namespace, uid).count());
            starting + existing < limit as usize
        };
        let Some(_starting) = self.starting.add(agent.metadata.uid(), has_room) else {
            let why = format!(
                "The agent has {limit} sessions. Wait for one to end, or raise spec.ingress.sessions.limit."
            );
            return Err(Refusal::new(429, "too_many_sessions", why));
        };
        let id = cloister_auth::random_id().map_err(unavailable)?;
        create_sandbox(&self.cluster, namespace, &new_sandbox(agent, &id, settings))
            .await
            .map_err(unavailable)
    }

    pub async fn resume(
        &self,
        agent: &Agent,
        id: &str,
        sender: Sender,
        message: &str,
    ) -> Result<(), Refusal> {
        let invocation = Invocation::new(agent, message, true)?;
        let (sandbox, session) = self.find(agent, id, &sender.caller).await?;
        if sandbox.is_finished() {
            let why = "The session's sandbox has ended. Start another session.";
            return Err(Refusal::new(409, "session_ended", why));
        }
        check_not_suspended(&sandbox)?;
        let turns = Turns::of(&self.cluster, &sandbox);
        let last = turns.numbers().await.map_err(unavailable)?.pop_last();
        if last >= Some(MAX_TURNS) {
            return Err(Refusal::new(409, "session_ended", "The session has had 256 turns. Start another."));
        }
        if let Some(last) = last
            && !turns.is_over(last).await.map_err(unavailable)?
        {
            return Err(turn::busy());
        }
        let session = Session { current: Participant::from(&sender.caller), user: sender.user, ..session };
        let turn = Turn::claim(&self.cluster, sandbox, session, last.unwrap_or(0) + 1, message).await?;
        self.drain.spawn(turn.run(invocation));
        Ok(())
    }

    /// Asks the API server, since another replica may have only just made the session.
    async fn find(&self, agent: &Agent, id: &str, caller: &Caller) -> Result<(Sandbox, Session), Refusal> {
        let agent_name = agent.metadata.name();
        let random = id.strip_prefix(&format!("{agent_name}-"));
        if !random.is_some_and(|random| random.bytes().all(|byte| byte.is_ascii_hexdigit())) {
            return Err(Refusal::no_session());
        }
        let sandbox = match self.cluster.api::<Sandbox>(agent.metadata.namespace()).get_status(id).await {
            Err(error) if is_not_found(&error) => return Err(Refusal::no_session()),
            found => found.map_err(unavailable)?,
        };
        let is_shared = agent.spec.ingress.as_ref().is_some_and(|ingress| ingress.shares_sessions());
        let is_its =
            sandbox.metadata.is_owned_by(agent.metadata.uid()) && *sandbox.spec.agent_ref.name == *agent_name;
        match session_of(&sandbox).cloned() {
            Some(session) if is_its && (is_shared || session.initiator == caller.into()) => {
                Ok((sandbox, session))
            }
            _ => Err(Refusal::no_session()),
        }
    }
}

/// It begins suspended, so that it has no pod before its status has said whose it is.
fn new_sandbox(agent: &Agent, id: &str, settings: resources::Sessions) -> Sandbox {
    let agent_name = agent.metadata.name();
    let metadata = ObjectMeta {
        name: Some(format!("{agent_name}-{id}")),
        labels: Some([(AGENT_LABEL.into(), agent_name.into())].into()),
        annotations: Some([(AWAITS_TURN.into(), "true".into())].into()),
        owner_references: Some(Vec::from_iter(agent.controller_owner_ref(&()))),
        ..Default::default()
    };
    let spec = SandboxSpec {
        agent_ref: AgentRef { name: ObjectName(agent_name.into()) },
        idle: Some(true),
        suspend: Some(true),
        ttl: Some(settings.ttl.unwrap_or(Interval("24h".into()))),
        idle_timeout: Some(settings.idle_timeout.unwrap_or(Interval("10m".into()))),
        ..Default::default()
    };
    Sandbox { metadata, spec, status: None }
}
