//! `cloister run`.

use std::io;

use anyhow::{Context, Error, Result, anyhow, bail, ensure};
use clap::Args;
use cloister_api::http::sandboxes::{CreateSandbox, DeleteSandbox, SandboxView, Target, Until};

use super::{
    OWN_FAILURE,
    exec::{Options, unless_stopped},
    progress::{self, READER_HAS_GONE},
};
use crate::{
    output::{Report, note, warn},
    place::Project,
    session::Session,
};

/// The ttl of a sandbox that should end with this process, which may be killed before it can see to that.
pub const FALLBACK_TTL: &str = "24h";

#[derive(Args)]
pub struct Run {
    agent: String,
    /// A task for the Agent's harness
    #[arg(short, long, conflicts_with = "command", allow_hyphen_values = true)]
    prompt: Option<String>,
    /// The sandbox's name [default: the Agent's, and a random suffix]
    #[arg(long)]
    name: Option<String>,
    /// Print the sandbox's name once it has started, and leave it running
    #[arg(short, long)]
    detach: bool,
    /// Do not delete the sandbox afterwards
    #[arg(long)]
    keep: bool,
    /// The sandbox's longest life, such as 2h [default: 24h, unless it is kept or detached]
    #[arg(long, value_name = "DURATION")]
    ttl: Option<String>,
    /// Suspend the sandbox after this long without a call, such as 30m
    #[arg(long, value_name = "DURATION")]
    idle_timeout: Option<String>,
    /// Show no progress
    #[arg(short, long)]
    quiet: bool,
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    project: Project,
    /// The program and its arguments [default: the Agent's command]
    #[arg(last = true)]
    command: Vec<String>,
}

impl Run {
    pub async fn run(self, session: &Session) -> Result<Report> {
        let (given, mut is_kept) =
            (Some(self.command).filter(|command| !command.is_empty()), self.keep || self.detach);
        // A pod's log has no input, and mixes the two outputs, so a command that is waited for is a call.
        let (own_command, called) = if self.detach { (given, None) } else { (None, given) };
        let called = called.map(|command| self.options.command(command)).transpose()?;
        ensure!(
            called.is_some() || self.options == Options::default(),
            "--stdin, --tty, --env, --cwd and --timeout need a command after --, and no --detach"
        );
        let wanted = CreateSandbox {
            project_id: self.project.resolve(session).await?,
            agent: self.agent,
            name: self.name,
            command: own_command,
            prompt: self.prompt,
            idle: called.is_some().then_some(true),
            ttl: self.ttl.or((!is_kept).then(|| FALLBACK_TTL.into())),
            idle_timeout: self.idle_timeout,
            ..Default::default()
        };
        let sandbox = session.call(wanted).await?;
        let target = Target { project_id: sandbox.project_id.clone(), sandbox: sandbox.name.clone() };
        if !self.quiet {
            note(&format!("{}: Created", target.sandbox));
        }
        if self.detach {
            progress::until_started(session, &target, self.quiet).await?;
            return Report::new(&target, &target.sandbox);
        }
        let code = unless_stopped(async {
            let started = progress::until_started(session, &target, self.quiet).await?;
            match called {
                Some(command) => match self.options.attach(session, &target, command).await {
                    Err(error) => Err(explained(session, &target, started, error).await),
                    code => code,
                },
                None if started.ready && !started.has_command => bail!(
                    "Agent/{} has no command; give one after --, or a --prompt, or --detach",
                    started.agent
                ),
                // The command is the sandbox's own, and outlasts an operator that restarts.
                None => follow(session, &target).await.inspect_err(|_| is_kept = true).with_context(|| {
                    format!("the sandbox is kept, for `cloister logs -f {}`", target.sandbox)
                }),
            }
        })
        .await;
        if !is_kept {
            remove(session, target).await;
        }
        code.map(Report::exit)
    }
}

/// The status and the runner's log go with the sandbox, so whatever they add to `error` is said first.
async fn explained(session: &Session, target: &Target, seen: SandboxView, error: Error) -> Error {
    let Some(sandbox) = progress::if_stopped(session, target, seen).await else { return error };
    let _ = progress::print_log(session, target, false, io::stderr()).await;
    anyhow!("{} is {}. {}", sandbox.name, sandbox.phase, sandbox.message)
}

async fn follow(session: &Session, target: &Target) -> Result<u8> {
    if !progress::print_log(session, target, true, io::stdout()).await? {
        return Ok(READER_HAS_GONE);
    }
    let sandbox = progress::until(session, target, Until::Finished, true).await?;
    let code = sandbox.exit_code.and_then(|code| u8::try_from(code).ok()).context(sandbox.message.clone())?;
    if !matches!(sandbox.reason.as_str(), "Succeeded" | "Failed") {
        note(&format!("{}: {}", sandbox.name, sandbox.message));
    }
    // A command that was cut short may have answered with 0.
    Ok(if code == 0 && sandbox.phase == "Failed" { OWN_FAILURE } else { code })
}

pub async fn remove(session: &Session, target: Target) {
    let name = target.sandbox.clone();
    if let Err(error) = session.call(DeleteSandbox { target }).await {
        warn(&format!("cannot delete the sandbox: {error:#}. If it is still there, run: cloister rm {name}"));
    }
}
