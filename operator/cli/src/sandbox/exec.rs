//! `cloister exec`.

use std::io;

use anyhow::{Result, anyhow};
use clap::Args;
use cloister_api::http::sandboxes::Target;
use cloister_wire::exec::{Command, Frame, Kind, Request, Window};
use futures::{StreamExt, stream};
use rustix::termios::{OptionalActions, Termios, tcgetattr, tcgetwinsize, tcsetattr};
use tokio::signal::unix::{SignalKind, signal};

use super::{Named, attach};
use crate::{arguments::variable, session::Session};

#[derive(Args)]
pub struct Exec {
    #[command(flatten)]
    sandbox: Named,
    #[command(flatten)]
    options: Options,
    /// The program and its arguments. It is not run by a shell
    #[arg(last = true, required = true)]
    command: Vec<String>,
}

#[derive(Args, Default, PartialEq)]
pub struct Options {
    /// Pass standard input on
    #[arg(short = 'i', long)]
    stdin: bool,
    /// Give the command a terminal
    #[arg(short, long)]
    tty: bool,
    /// A further variable. With no value, it is taken from here
    #[arg(short, long, value_name = "NAME[=VALUE]")]
    env: Vec<String>,
    /// The folder to start in [default: /workspace]
    #[arg(short = 'w', long, value_name = "FOLDER")]
    cwd: Option<String>,
    /// Kill the command after this long, and exit with 124
    #[arg(long, value_name = "SECONDS")]
    timeout: Option<u32>,
}

impl Exec {
    pub async fn run(self, session: &Session) -> Result<u8> {
        let command = self.options.command(self.command)?;
        let target = self.sandbox.resolve(session).await?;
        unless_stopped(self.options.attach(session, &target, command)).await
    }
}

impl Options {
    pub fn command(&self, command: Vec<String>) -> Result<Command> {
        let terminal_type = self.tty.then(|| Ok(("TERM".into(), variable("TERM").unwrap_or("xterm".into()))));
        let given = self.env.iter().map(|entry| match entry.split_once('=') {
            Some((name, value)) => Ok((name.into(), value.into())),
            None => std::env::var(entry)
                .map(|value| (entry.clone(), value))
                .map_err(|_| anyhow!("an --env names a variable that is not set here; write NAME=VALUE")),
        });
        let command = Command {
            command,
            env: terminal_type.into_iter().chain(given).collect::<Result<_>>()?,
            cwd: self.cwd.clone(),
            timeout_seconds: self.timeout,
            terminal: self.tty.then(window),
        };
        command.check().map(|()| command).map_err(|why| anyhow!(why))
    }

    pub async fn attach(&self, session: &Session, target: &Target, command: Command) -> Result<u8> {
        let input = match (self.stdin, self.tty) {
            (true, _) => attach::frames_of(io::stdin()).boxed(),
            (false, true) => stream::empty().boxed(),
            (false, false) => attach::frames_of(io::empty()).boxed(),
        };
        let mut resized = signal(SignalKind::window_change())?;
        let sizes = stream::poll_fn(|context| resized.poll_recv(context));
        let sizes = sizes.map(|()| Ok(Frame::json(Kind::Resize, &window())));
        let _raw = (self.stdin && self.tty).then(RawMode::enter);
        attach::call(session, target, &Request::Exec(command), stream::select(input, sizes)).await
    }
}

/// Ends `work` at a signal, with a shell's exit code for that, so that what it leaves can be cleared away.
pub async fn unless_stopped(work: impl Future<Output = Result<u8>>) -> Result<u8> {
    let (mut hangup, mut interrupt, mut terminate) =
        (signal(SignalKind::hangup())?, signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    tokio::select! {
        code = work => code,
        _ = hangup.recv() => Ok(129),
        _ = interrupt.recv() => Ok(130),
        _ = terminate.recv() => Ok(143),
    }
}

fn window() -> Window {
    let size =
        tcgetwinsize(io::stdout()).or_else(|_| tcgetwinsize(io::stdin())).ok().filter(|size| size.ws_row > 0);
    size.map_or(Window { rows: 24, columns: 80 }, |size| Window { rows: size.ws_row, columns: size.ws_col })
}

/// Every key goes to the sandbox, Ctrl-C too, until this is dropped.
struct RawMode(Termios);

impl RawMode {
    /// `None` if standard input is no terminal.
    fn enter() -> Option<Self> {
        let usual = tcgetattr(io::stdin()).ok()?;
        let mut raw = usual.clone();
        raw.make_raw();
        tcsetattr(io::stdin(), OptionalActions::Now, &raw).ok().map(|()| Self(usual))
    }
}

impl Drop for RawMode {
    fn drop(&mut self) {
        let _ = tcsetattr(io::stdin(), OptionalActions::Now, &self.0);
    }
}
