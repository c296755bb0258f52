//! The processes that calls have started. Process 1 reaps every process, so it must pass their exit codes on.

use std::{
    collections::BTreeMap,
    ffi::OsStr,
    io::{self, PipeReader, PipeWriter, Write},
    process::{Child, Command},
    sync::{Mutex, MutexGuard, PoisonError},
};

use rustix::process::{Pid, Signal, WaitOptions, kill_process, kill_process_group, wait};

/// A shell's exit codes.
const NOT_EXECUTABLE: u8 = 126;
const NOT_FOUND: u8 = 127;
pub const SIGNALLED: u8 = 128;

static RUNNING: Mutex<BTreeMap<i32, PipeWriter>> = Mutex::new(BTreeMap::new());

fn running() -> MutexGuard<'static, BTreeMap<i32, PipeWriter>> {
    RUNNING.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The child, and a pipe on which its exit code arrives.
pub fn spawn(command: &mut Command) -> io::Result<(Child, PipeReader)> {
    let (reader, writer) = io::pipe()?;
    // The lock is held from before the start, or a quick process would be reaped as an orphan.
    let mut running = running();
    let child = command.spawn()?;
    running.insert(Pid::from_child(&child).as_raw_pid(), writer);
    Ok((child, reader))
}

/// Kills a child and its group, unless it has been reaped and its id may be another's.
pub fn kill(child: Pid) -> bool {
    let running = running();
    let is_running = running.contains_key(&child.as_raw_pid());
    if is_running {
        let _ = (kill_process_group(child, Signal::KILL), kill_process(child, Signal::KILL));
    }
    is_running
}

/// Collects every process that has ended, and gives the exit code of `command` if it is among them.
pub fn reap(command: Option<Pid>) -> Option<u8> {
    let (mut running, mut found) = (running(), None);
    while let Ok(Some((pid, status))) = wait(WaitOptions::NOHANG) {
        let signalled = || status.terminating_signal().map(|signal| SIGNALLED + signal as u8);
        let code = status.exit_status().map(|code| code as u8).or_else(signalled);
        if Some(pid) == command {
            found = code;
        } else if let Some(mut waiting) = running.remove(&pid.as_raw_pid()) {
            let _ = waiting.write_all(code.as_slice());
        }
    }
    found
}

/// What to say, and the exit code, when a program does not start.
pub fn start_failure(program: &OsStr, error: &io::Error) -> (String, u8) {
    let message = format!(
        "cannot run {program:?}: {error}. The command is not run by a shell, and must be in the image"
    );
    (message, if error.kind() == io::ErrorKind::NotFound { NOT_FOUND } else { NOT_EXECUTABLE })
}
