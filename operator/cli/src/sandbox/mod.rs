//! The commands that make and use sandboxes.

mod attach;
mod copy;
mod exec;
mod mcp;
mod progress;
mod prompt;
mod run;

use anyhow::Result;
use clap::{Args, Subcommand};
use cloister_api::http::{
    Done,
    sandboxes::{DeleteSandbox, ListSandboxes, ResumeSandbox, SuspendSandbox, Target, Until},
};

use crate::{
    output::{Report, note, table, time},
    place::Project,
    session::Session,
};

/// This is the code of `env` and `timeout`, so that a fault here is not taken for the command's own.
const OWN_FAILURE: u8 = 125;

#[derive(Subcommand)]
pub enum Command {
    /// Run a command or a prompt in a new sandbox, and exit as it does
    Run(run::Run),
    /// Run a command in a sandbox, and exit as it does
    Exec(exec::Exec),
    /// Give a sandbox's harness its next turn, and exit as it does
    Prompt(prompt::Prompt),
    /// Copy a file or a folder into or out of a sandbox's workspace
    Cp(copy::Copy),
    /// List sandboxes
    Ls(Project),
    /// Print the output of a sandbox's own command
    Logs {
        #[command(flatten)]
        sandbox: Named,
        /// Go on until the command ends
        #[arg(short, long)]
        follow: bool,
    },
    /// End a sandbox's pod, and keep its volume
    Suspend(Named),
    /// Start a suspended sandbox again
    Resume(Named),
    /// Delete sandboxes, with their workspaces
    Rm {
        #[arg(required = true, value_name = "SANDBOX")]
        names: Vec<String>,
        #[command(flatten)]
        project: Project,
    },
    /// Serve a sandbox's tools to an MCP client, on standard input and output
    Mcp(mcp::Mcp),
}

#[derive(Args)]
pub struct Named {
    sandbox: String,
    #[command(flatten)]
    project: Project,
}

impl Named {
    async fn resolve(self, session: &Session) -> Result<Target> {
        Ok(Target { project_id: self.project.resolve(session).await?, sandbox: self.sandbox })
    }
}

impl Command {
    pub async fn run(self, session: &Session) -> Result<Report> {
        let own_failure = |error: anyhow::Error| {
            note(&format!("cloister: {error:#}"));
            Ok(Report::exit(OWN_FAILURE))
        };
        match self {
            Self::Run(run) => run.run(session).await.or_else(own_failure),
            Self::Exec(exec) => exec.run(session).await.map(Report::exit).or_else(own_failure),
            Self::Prompt(prompt) => prompt.run(session).await.map(Report::exit).or_else(own_failure),
            Self::Cp(copy) => copy.run(session).await,
            Self::Ls(project) => list(session, project.resolve(session).await?).await,
            Self::Logs { sandbox, follow } => {
                let target = sandbox.resolve(session).await?;
                if follow {
                    progress::until_started(session, &target, false).await?;
                }
                progress::print_log(session, &target, follow, std::io::stdout())
                    .await
                    .map(|_| Report::exit(0))
            }
            Self::Suspend(sandbox) => {
                let target = sandbox.resolve(session).await?;
                session.call(SuspendSandbox { target: target.clone() }).await?;
                let sandbox = progress::until(session, &target, Until::Suspended, true).await?;
                Report::new(&sandbox, format!("{} is suspended.", sandbox.name))
            }
            Self::Resume(sandbox) => {
                let target = sandbox.resolve(session).await?;
                session.call(ResumeSandbox { target: target.clone() }).await?;
                let sandbox = progress::until(session, &target, Until::Ready, false).await?;
                Report::new(&sandbox, format!("{} is running.", sandbox.name))
            }
            Self::Rm { names, project } => {
                let project_id = project.resolve(session).await?;
                for sandbox in names.iter().cloned() {
                    let target = Target { project_id: project_id.clone(), sandbox };
                    session.call(DeleteSandbox { target }).await?;
                }
                Report::done(Done::default(), format!("Deleted {}.", names.join(", ")))
            }
            Self::Mcp(mcp) => mcp.run(session).await.map(Report::exit),
        }
    }
}

async fn list(session: &Session, project_id: String) -> Result<Report> {
    let sandboxes = session.call(ListSandboxes { project_id }).await?;
    let rows = sandboxes.data.iter().cloned().map(|one| {
        let created = one.created_at.map(|created| time(created.as_second())).unwrap_or_default();
        [one.name, one.agent, one.user.unwrap_or_default(), one.phase, created, one.message]
    });
    Report::new(&sandboxes, table(["NAME", "AGENT", "USER", "PHASE", "CREATED", "STATUS"], rows))
}
