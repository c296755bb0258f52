//! Following a sandbox: its status on standard error, and its log on standard output.

use std::{
    io::{ErrorKind, Write},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use cloister_api::http::sandboxes::{ReadLogs, SandboxView, Target, Until, WaitForSandbox};
use http_body_util::BodyExt;

use crate::{output::note, session::Session};

/// This leaves room for a node to pull a large image.
const WAIT_TIMEOUT: Duration = Duration::from_secs(600);
/// A shell's exit code for SIGPIPE.
pub const READER_HAS_GONE: u8 = 141;
/// The kubelet takes a moment to say how a pod has ended.
const STATUS_DELAY_SECONDS: u32 = 5;

fn is_suspended(sandbox: &SandboxView) -> bool {
    sandbox.phase == "Suspended"
}

/// Waits until the sandbox is as asked, or can no longer become so.
async fn watch(
    session: &Session,
    target: &Target,
    until: Until,
    quiet: bool,
    is_futile: impl Fn(&SandboxView) -> bool,
) -> Result<(bool, SandboxView)> {
    let (started, mut message) = (Instant::now(), String::new());
    loop {
        let known = Some(message.clone());
        let waited = session
            .call(WaitForSandbox { target: target.clone(), until, timeout_seconds: None, message: known })
            .await?;
        let sandbox = waited.sandbox;
        let is_late = until != Until::Finished && started.elapsed() > WAIT_TIMEOUT;
        if waited.reached || sandbox.is_finished() || sandbox.stalled || is_late || is_futile(&sandbox) {
            return Ok((waited.reached, sandbox));
        }
        if !quiet && sandbox.message != message {
            note(&format!("{}: {}", sandbox.name, sandbox.message));
        }
        message = sandbox.message;
    }
}

pub async fn until(session: &Session, target: &Target, until: Until, quiet: bool) -> Result<SandboxView> {
    // A command that a suspension has stopped never finishes.
    let is_futile = |sandbox: &SandboxView| until == Until::Finished && is_suspended(sandbox);
    let (reached, sandbox) = watch(session, target, until, quiet, is_futile).await?;
    ensure!(reached, "{} is {}. {}", sandbox.name, sandbox.phase, sandbox.message);
    Ok(sandbox)
}

/// A quick command may have ended before it was seen to run.
pub async fn until_started(session: &Session, target: &Target, quiet: bool) -> Result<SandboxView> {
    let (reached, sandbox) = watch(session, target, Until::Ready, quiet, is_suspended).await?;
    let has_started = reached || sandbox.exit_code.is_some() || is_suspended(&sandbox);
    ensure!(has_started, "{} has not started. {}", sandbox.name, sandbox.message);
    Ok(sandbox)
}

/// The sandbox, if it has stopped running since it was `seen`, or had before.
pub async fn if_stopped(session: &Session, target: &Target, seen: SandboxView) -> Option<SandboxView> {
    let (timeout_seconds, message) = (Some(STATUS_DELAY_SECONDS), Some(seen.message));
    let wait = WaitForSandbox { target: target.clone(), until: Until::Finished, timeout_seconds, message };
    Some(session.call(wait).await.ok()?.sandbox).filter(|now| now.is_finished() || is_suspended(now))
}

/// False if nobody reads it any more.
pub async fn print_log(session: &Session, target: &Target, follow: bool, mut to: impl Write) -> Result<bool> {
    let mut log = session.stream(&ReadLogs { target: target.clone(), follow }).await?.into_body();
    while let Some(frame) = log.frame().await {
        if !pass_on(&mut to, &frame.context("the log broke off")?.into_data().unwrap_or_default())? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Writes a command's output byte for byte. False if nobody reads it any more.
pub fn pass_on(mut to: impl Write, bytes: &[u8]) -> Result<bool> {
    match to.write_all(bytes).and_then(|()| to.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(false),
        written => written.map(|()| true).context("cannot write the output"),
    }
}
