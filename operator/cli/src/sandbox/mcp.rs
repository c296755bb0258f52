//! `cloister mcp`.

use std::{io, pin::pin};

use anyhow::{Context, Result};
use clap::Args;
use cloister_api::http::{
    Operation,
    sandboxes::{CallTool, CreateSandbox, GetSandbox, Target},
};
use cloister_mcp::{Outcome, Server};
use cloister_wire::{exec::Kind, tools::Tool};
use futures::{FutureExt, StreamExt, stream};
use rmcp::ServiceExt;
use serde_json::Value;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex},
    sync::{mpsc, oneshot},
};

use super::{
    attach::frames_of,
    exec::unless_stopped,
    progress::pass_on,
    run::{FALLBACK_TTL, remove},
};
use crate::{client::read_body, place::Project, session::Session};

const CALLS_AT_ONCE: usize = 32;
const BUFFER: usize = 64 << 10;
const MAX_MESSAGE: usize = 4 << 20;

#[derive(Args)]
pub struct Mcp {
    /// A sandbox that exists
    #[arg(required_unless_present = "agent", conflicts_with = "agent")]
    sandbox: Option<String>,
    /// Make a sandbox of this Agent, and delete it when the client leaves
    #[arg(long)]
    agent: Option<String>,
    #[command(flatten)]
    project: Project,
}

impl Mcp {
    pub async fn run(self, session: &Session) -> Result<u8> {
        let project_id = self.project.resolve(session).await?;
        let Some(agent) = self.agent else {
            let target = Target { project_id, sandbox: self.sandbox.unwrap_or_default() };
            session.call(GetSandbox { target: target.clone() }).await?;
            return serve(session, &target).await;
        };
        let (idle, ttl) = (Some(true), Some(FALLBACK_TTL.into()));
        let made = session.call(CreateSandbox { project_id, agent, idle, ttl, ..Default::default() }).await?;
        let target = Target { project_id: made.project_id, sandbox: made.name };
        let code = unless_stopped(serve(session, &target)).await;
        remove(session, target).await;
        code
    }
}

async fn serve(session: &Session, target: &Target) -> Result<u8> {
    // The server's tasks cannot borrow the session, so their calls come here.
    let (sender, mut calls) = mpsc::channel::<(Tool, oneshot::Sender<Outcome>)>(CALLS_AT_ONCE);
    let server = Server::new(move |tool| {
        let (sender, (reply, outcome)) = (sender.clone(), oneshot::channel());
        async move {
            let _ = sender.send((tool, reply)).await;
            outcome.await.unwrap_or(Err("the server is stopping".into()))
        }
        .boxed()
    });
    let calls = stream::poll_fn(|context| calls.poll_recv(context));
    let answer = calls.for_each_concurrent(CALLS_AT_ONCE, |(tool, reply)| async {
        let _ = reply.send(call(session, target.clone(), tool).await.map_err(|error| format!("{error:#}")));
    });
    let ((to_server, input), (output, from_server)) = (duplex(BUFFER), duplex(BUFFER));
    let converse = async {
        let running =
            server.serve((input, output)).await.context("the client did not begin an MCP session")?;
        running.waiting().await.context("the MCP server failed")
    };
    let beside = async {
        tokio::join!(answer, relay_input(to_server));
        std::future::pending::<Result<u8>>().await
    };
    tokio::select! {
        ended = async { tokio::try_join!(converse, relay_output(from_server)) } => ended.map(|_| 0),
        never = beside => never,
    }
}

async fn relay_input(mut to_server: DuplexStream) {
    let (mut frames, mut line_length) = (pin!(frames_of(io::stdin())), 0);
    while let Some(Ok(frame)) = frames.next().await {
        let after_newline = frame.payload.iter().rev().position(|byte| *byte == b'\n');
        line_length = after_newline.unwrap_or(line_length + frame.payload.len());
        if line_length > MAX_MESSAGE {
            return crate::output::note(
                "cloister: a message is over 4 MiB; copy large files with cloister cp",
            );
        }
        if frame.kind != Kind::Stdin || to_server.write_all(&frame.payload).await.is_err() {
            return;
        }
    }
}

async fn relay_output(mut from_server: DuplexStream) -> Result<()> {
    let mut buffer = vec![0; BUFFER];
    while let length @ 1.. = from_server.read(&mut buffer).await? {
        anyhow::ensure!(pass_on(io::stdout(), &buffer[..length])?, "the client has stopped reading");
    }
    Ok(())
}

async fn call(session: &Session, target: Target, tool: Tool) -> Result<Value> {
    match tool {
        Tool::Bash(input) => patiently(session, CallTool { target, input }).await,
        Tool::ReadFile(input) => patiently(session, CallTool { target, input }).await,
        Tool::WriteFile(input) => patiently(session, CallTool { target, input }).await,
        Tool::Glob(input) => patiently(session, CallTool { target, input }).await,
        Tool::Grep(input) => patiently(session, CallTool { target, input }).await,
    }
}

/// A tool has its own time limit, which may be far longer than that of other calls.
async fn patiently(session: &Session, operation: impl Operation) -> Result<Value> {
    Ok(serde_json::from_slice(&read_body(session.stream(&operation).await?, MAX_MESSAGE).await?)?)
}
