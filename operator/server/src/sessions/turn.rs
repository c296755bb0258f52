//! One turn: the sandbox becomes the caller's, the command runs, and its output becomes events.

use std::{future::pending, time::Duration};

use anyhow::{Context, Result, anyhow, bail};
use cloister_api::resources::{Agent, Sandbox, Session};
use cloister_cluster::Cluster;
use cloister_core::{harness::HarnessExt, meta::MetaExt};
use cloister_wire::{
    exec::Command,
    gate::{MAX_MESSAGE, Refusal},
};
use futures::StreamExt;
use serde_json::json;
use tokio::{sync::mpsc, time::timeout};

use super::{
    ownership,
    record::{HEARTBEAT, Record, Turns},
    transcript::{Progress, Transcript},
    unavailable,
};
use crate::exec::{self, Output};

/// Each write is of the whole record, so output is gathered for this long.
const GATHER_FOR: Duration = Duration::from_millis(250);
const MAX_FAILED_WRITES: usize = 40;
/// This is well beyond a pod's grace period.
const HANDOVER_TIMEOUT: Duration = Duration::from_secs(120);

/// What a message makes the sandbox run.
pub struct Invocation {
    command: Vec<String>,
    stdin: Vec<u8>,
}

impl Invocation {
    /// A harness takes the message as its prompt. Any other command reads it from its standard input.
    pub fn new(agent: &Agent, message: &str, is_follow_up: bool) -> Result<Self, Refusal> {
        if message.is_empty() || message.contains('\0') {
            return Err(Refusal::bad_request("The message must be text that is not empty and has no NUL."));
        }
        if message.len() > MAX_MESSAGE {
            return Err(Refusal::new(413, "too_large", "The message is longer than 64 KiB. Send less."));
        }
        if let Some(command) = agent.harness_command(message, is_follow_up) {
            return Ok(Self { command, stdin: Vec::new() });
        }
        let command = agent.spec.command.clone().ok_or_else(|| {
            let why = "The Agent has nothing to answer with. Give it a runtime, a harness or a command.";
            Refusal::new(501, "nothing_to_run", why)
        })?;
        Ok(Self { command, stdin: message.into() })
    }
}

pub struct Turn {
    cluster: Cluster,
    sandbox: Sandbox,
    session: Session,
    turns: Turns,
    /// These are the record and the version of its Secret, as they were when the turn was claimed.
    record: Record,
    version: Option<String>,
}

pub fn busy() -> Refusal {
    Refusal::new(409, "busy", "The session is in the middle of a turn. Wait for the event session.waiting.")
}

impl Turn {
    /// Of two messages at once, the one that creates the turn's record wins.
    pub async fn claim(
        cluster: &Cluster,
        sandbox: Sandbox,
        session: Session,
        number: usize,
        message: &str,
    ) -> Result<Self, Refusal> {
        let mut record = Record::new(number);
        if number == 1 {
            record.add_for_session("session.started", json!({"sessionId": sandbox.metadata.name()}));
        }
        record.add(
            "turn.started",
            json!({"auth": {"initiator": session.initiator, "current": session.current}}),
        );
        record.add("message.received", json!({"message": message}));
        let turns = Turns::of(cluster, &sandbox);
        let mut version = None;
        if !turns.write(&record, &mut version).await.map_err(unavailable)? {
            return Err(busy());
        }
        Ok(Self { cluster: cluster.clone(), sandbox, session, turns, record, version })
    }

    pub async fn run(self, invocation: Invocation) {
        let (sender, progress) = mpsc::channel(64);
        let work = async {
            let end = self.execute(invocation, &sender).await;
            let _ = sender
                .send(end.map_or_else(|why| Progress::Failed(format!("{why:#}")), Progress::Exited))
                .await;
            pending().await
        };
        // If its events can no longer be stored, the command is stopped.
        tokio::select! {
            () = work => {}
            () = self.keep_record(progress) => {}
        }
    }

    async fn keep_record(&self, mut progress: mpsc::Receiver<Progress>) {
        let mut transcript = Transcript::new(self.record.clone());
        let mut version = self.version.clone();
        let mut failures = 0;
        while failures < MAX_FAILED_WRITES {
            let quiet_for = if failures == 0 { HEARTBEAT } else { GATHER_FOR };
            let _ = timeout(quiet_for, async {
                while !progress.recv().await.is_none_or(|next| transcript.note(next)) {}
            })
            .await;
            let _ = timeout(GATHER_FOR, async {
                while !transcript.is_over()
                    && let Some(next) = progress.recv().await
                {
                    transcript.note(next);
                }
            })
            .await;
            match self.turns.write(transcript.record(), &mut version).await {
                Ok(true) if !transcript.is_over() => failures = 0,
                Ok(_) => return,
                Err(error) => {
                    tracing::warn!(
                        sandbox = self.sandbox.metadata.name(),
                        "cannot store a turn's events: {error:#}"
                    );
                    failures += 1;
                }
            }
        }
    }

    async fn execute(
        &self,
        Invocation { command, stdin }: Invocation,
        progress: &mpsc::Sender<Progress>,
    ) -> Result<u8> {
        let sandbox =
            timeout(HANDOVER_TIMEOUT, ownership::hand_over(&self.cluster, &self.sandbox, &self.session))
                .await
                .context("the sandbox did not change over in time")??;
        let Session { current, .. } = &self.session;
        let env = [
            ("CLOISTER_SESSION", self.sandbox.metadata.name().to_owned()),
            ("CLOISTER_TURN", self.record.number.to_string()),
            ("CLOISTER_CALLER", json!(current).to_string()),
        ];
        let command = Command {
            command,
            env: env.map(|(name, value)| (name.into(), value)).into(),
            ..Default::default()
        };
        let mut outputs = exec::run(&self.cluster, &sandbox, command, stdin)
            .await
            .map_err(|error| anyhow!(error.message))?;
        while let Some(output) = outputs.next().await {
            match output.map_err(|error| anyhow!(error.message))? {
                Output::Stdout(bytes) => progress.send(Progress::Stdout(bytes)).await?,
                Output::Stderr(bytes) => progress.send(Progress::Stderr(bytes)).await?,
                Output::Alive => {}
                Output::Exit(exit) => return Ok(exit.code),
            }
        }
        bail!("the sandbox stopped before the command ended")
    }
}
