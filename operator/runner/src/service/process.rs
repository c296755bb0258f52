//! One command of a call: its input, its output as it comes, its time limit and its end.

use std::{
    collections::BTreeMap,
    fs::File,
    io::{self, ErrorKind, PipeReader, Read, Write},
    net::TcpStream,
    os::{
        fd::{AsFd, BorrowedFd, OwnedFd},
        unix::process::CommandExt,
    },
    path::Path,
    process::{self, Stdio},
    sync::mpsc::{self, RecvTimeoutError},
    thread,
    time::Duration,
};

use cloister_wire::{
    Bootstrap, Secret,
    exec::{CHUNK, Command, Exit, Fault, FaultCode, Frame, HEARTBEAT_SECONDS, Kind, TIMED_OUT},
    layout,
};
use rustix::{
    event::{PollFd, PollFlags, Timespec, poll},
    io::retry_on_intr,
    process::Pid,
};

use super::{receive, terminal};
use crate::children;

/// This many reads empty the largest pipe, and put an end to it if something in the background keeps writing.
const READS_AFTER_EXIT: usize = 256;

/// How a command's variables differ from the runner's own.
pub struct Environment {
    withheld: Vec<String>,
    given: BTreeMap<String, Secret>,
}

struct Running {
    pid: Pid,
    exit: PipeReader,
    outputs: Vec<(Kind, File)>,
}

impl Environment {
    pub fn of(bootstrap: &Bootstrap) -> Self {
        Self { withheld: bootstrap.withheld_variables.clone(), given: bootstrap.launch.variables.clone() }
    }

    pub fn apply_to(&self, command: &mut process::Command) {
        for name in &self.withheld {
            command.env_remove(name);
        }
        command.envs(self.given.iter().map(|(name, value)| (name, value.expose())));
    }

    /// Takes the command's input from `caller`, and kills it if they hang up.
    pub fn run(
        &self,
        wanted: &Command,
        caller: &TcpStream,
        mut emit: impl FnMut(Frame) -> io::Result<()>,
    ) -> Result<Exit, Fault> {
        wanted.check().map_err(|why| Fault::new(FaultCode::BadRequest, why))?;
        let folder = Path::new(layout::WORKSPACE).join(wanted.cwd.as_deref().unwrap_or_default());
        if !folder.is_dir() {
            return Err(Fault::new(
                FaultCode::NotFound,
                format!("cwd {folder:?} is no folder; make it first"),
            ));
        }
        let failed = |error| {
            Fault::new(FaultCode::Unavailable, format!("the runner cannot go on: {error}; try again"))
        };
        let (mut running, stdin) = match self.start(wanted, &folder) {
            Ok(started) => started,
            Err(error) => {
                let (message, code) = children::start_failure(wanted.command[0].as_ref(), &error);
                emit(Frame::new(Kind::Stderr, format!("cloister: {message}\n"))).map_err(failed)?;
                return Ok(Exit { code, timed_out: false });
            }
        };
        let exit = running.attend(wanted, caller, stdin, &mut emit);
        if exit.is_err() {
            children::kill(running.pid);
        }
        // Whatever it left in the background would die of SIGPIPE at its next line of output.
        for (_, mut output) in running.outputs.into_iter().filter(|_| wanted.terminal.is_none()) {
            let _ = thread::Builder::new().spawn(move || io::copy(&mut output, &mut io::sink()));
        }
        exit.map_err(failed)
    }

    fn start(&self, wanted: &Command, folder: &Path) -> io::Result<(Running, File)> {
        let (program, arguments) = wanted.command.split_first().ok_or(ErrorKind::InvalidInput)?;
        let (mut command, terminal) = match wanted.terminal {
            Some(window) => terminal::command(program, window).map(|(command, own)| (command, Some(own)))?,
            None => {
                let mut command = process::Command::new(program);
                command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).process_group(0);
                (command, None)
            }
        };
        self.apply_to(&mut command);
        let terminal = terminal.map(|own| own.try_clone().map(|input| (input, own))).transpose()?;
        let (mut child, exit) =
            children::spawn(command.args(arguments).envs(&wanted.env).current_dir(folder))?;
        let file = |pipe: Option<OwnedFd>| pipe.map(File::from).ok_or(ErrorKind::BrokenPipe);
        let (stdin, outputs) = match terminal {
            Some((input, output)) => (input, vec![(Kind::Stdout, output)]),
            None => (
                file(child.stdin.take().map(Into::into))?,
                vec![
                    (Kind::Stdout, file(child.stdout.take().map(Into::into))?),
                    (Kind::Stderr, file(child.stderr.take().map(Into::into))?),
                ],
            ),
        };
        Ok((Running { pid: Pid::from_child(&child), exit, outputs }, stdin))
    }
}

impl Running {
    fn attend(
        &mut self,
        wanted: &Command,
        caller: &TcpStream,
        stdin: File,
        emit: &mut impl FnMut(Frame) -> io::Result<()>,
    ) -> io::Result<Exit> {
        let (pid, caller, is_terminal) = (self.pid, caller.try_clone()?, wanted.terminal.is_some());
        thread::Builder::new().spawn(move || feed(&caller, stdin, is_terminal, pid))?;
        // The timer runs in a thread of its own, so that a caller who reads slowly does not put the limit
        // off.
        let (ended, end) = mpsc::channel::<()>();
        let timer = wanted.timeout_seconds.map(|seconds| {
            let limit = Duration::from_secs(seconds.into());
            thread::Builder::new().spawn(move || {
                end.recv_timeout(limit) == Err(RecvTimeoutError::Timeout) && children::kill(pid)
            })
        });
        let timer = timer.transpose()?;
        let code = self.relay_output(emit)?;
        drop(ended);
        let timed_out = timer.is_some_and(|timer| timer.join().unwrap_or_default());
        Ok(Exit { code: if timed_out { TIMED_OUT } else { code }, timed_out })
    }

    /// Relays output until the process has ended, and not until its pipes close: it may have left others
    /// holding them.
    fn relay_output(&mut self, emit: &mut impl FnMut(Frame) -> io::Result<()>) -> io::Result<u8> {
        let (mut buffer, mut reads_left) = (vec![0; CHUNK], READS_AFTER_EXIT);
        while reads_left > 0 {
            let watched = self.outputs.iter().map(|(_, output)| output.as_fd()).chain([self.exit.as_fd()]);
            let mut ready = readable(watched)?;
            let has_ended = ready.pop() == Some(true);
            match (ready.contains(&true), has_ended) {
                (false, false) => emit(Frame::new(Kind::Alive, []))?,
                // Its last words may have come after the pipes were looked at, so they are looked at again.
                (false, true) if reads_left < READS_AFTER_EXIT => break,
                (_, true) => reads_left -= 1,
                (true, false) => {}
            }
            for position in (0..ready.len()).rev().filter(|position| ready[*position]) {
                let (kind, output) = &mut self.outputs[position];
                match output.read(&mut buffer) {
                    Ok(length @ 1..) => emit(Frame::new(*kind, &buffer[..length]))?,
                    Err(error) if error.kind() == ErrorKind::Interrupted => {}
                    // A terminal reports its end as an error.
                    _ => drop(self.outputs.remove(position)),
                }
            }
        }
        let mut code = [0];
        self.exit.read_exact(&mut code).map(|()| code[0])
    }
}

/// All false if a heartbeat is due.
fn readable<'a>(files: impl Iterator<Item = BorrowedFd<'a>>) -> io::Result<Vec<bool>> {
    let mut watched = Vec::from_iter(files.map(|file| PollFd::from_borrowed_fd(file, PollFlags::IN)));
    let timeout = Timespec { tv_sec: HEARTBEAT_SECONDS as i64, tv_nsec: 0 };
    retry_on_intr(|| poll(&mut watched, Some(&timeout)))?;
    Ok(watched.iter().map(|file| !file.revents().is_empty()).collect())
}

fn feed(caller: &TcpStream, stdin: File, is_terminal: bool, pid: Pid) {
    let (mut stdin, mut is_mid_line) = (Some(stdin), false);
    while let Ok(frame) = receive(caller) {
        let Some(open) = &mut stdin else { continue };
        // A command need not read its input, so a failed write is no error.
        let _ = match frame.kind {
            Kind::Stdin => {
                is_mid_line = frame.payload.last().is_some_and(|last| *last != b'\n');
                open.write_all(&frame.payload)
            }
            Kind::Resize if is_terminal => {
                frame.parse().map_or(Ok(()), |window| terminal::resize(open, window))
            }
            Kind::StdinEnd if is_terminal => terminal::end_input(open, is_mid_line),
            Kind::StdinEnd => {
                stdin = None;
                Ok(())
            }
            _ => Ok(()),
        };
    }
    children::kill(pid);
}
