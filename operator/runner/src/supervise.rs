//! The duties of process 1: start the command, pass signals on, reap orphans, and report how it ended.

use std::{
    ffi::OsString,
    fs, io,
    os::unix::process::CommandExt,
    process::{Command, Stdio},
};

use anyhow::{Context, Result};
use cloister_wire::Bootstrap;
use rustix::process::{
    DumpableBehavior, Pid, Signal, kill_process, kill_process_group, set_dumpable_behavior,
};
use signal_hook::{consts::*, iterator::Signals};

use crate::{
    children::{SIGNALLED, reap, start_failure},
    service::process::Environment,
};

const STOPPING: [i32; 3] = [SIGTERM, SIGINT, SIGQUIT];
const ALSO_PASSED_ON: [i32; 4] = [SIGHUP, SIGUSR1, SIGUSR2, SIGWINCH];

pub struct Supervisor(Signals);

impl Supervisor {
    pub fn new() -> Result<Self> {
        // Keeps the command, which is the same user, out of this process's memory and environment.
        set_dumpable_behavior(DumpableBehavior::NotDumpable).context("cannot protect the runner's memory")?;
        let signals = STOPPING.iter().chain(&ALSO_PASSED_ON).chain(&[SIGCHLD]);
        Ok(Self(Signals::new(signals).context("cannot handle signals")?))
    }

    /// The exit code, if a signal has asked for an end before there is a command to pass it to.
    pub fn stop_requested(&mut self) -> Option<u8> {
        self.0.pending().find(|signal| STOPPING.contains(signal)).map(|signal| SIGNALLED + signal as u8)
    }

    /// Runs the command to its end, or idles if there is none.
    pub fn run(mut self, command: &[OsString], bootstrap: &Bootstrap) -> Result<u8> {
        let child = match command.split_first().map(|(program, arguments)| {
            start(program, arguments, bootstrap).map_err(|error| failed_to_start(program, &error))
        }) {
            Some(Err(code)) => return Ok(code),
            started => started.and_then(Result::ok),
        };
        for signal in self.0.forever() {
            match (Signal::from_named_raw(signal), child) {
                (Some(Signal::CHILD), _) => {
                    if let Some(code) = reap(child) {
                        return Ok(code);
                    }
                }
                // The command may have left its group, or just ended, in which case SIGCHLD follows.
                (Some(signal), Some(child)) => {
                    let _ = kill_process_group(child, signal).or_else(|_| kill_process(child, signal));
                }
                (_, None) if STOPPING.contains(&signal) => return Ok(SIGNALLED + signal as u8),
                _ => {}
            }
        }
        Ok(0)
    }
}

fn start(program: &OsString, arguments: &[OsString], bootstrap: &Bootstrap) -> io::Result<Pid> {
    let mut command = Command::new(program);
    Environment::of(bootstrap).apply_to(&mut command);
    let child = command.args(arguments).stdin(Stdio::null()).process_group(0).spawn()?;
    Ok(Pid::from_child(&child))
}

pub fn failed_to_start(program: &OsString, error: &io::Error) -> u8 {
    let (message, code) = start_failure(program, error);
    eprintln!("cloister: {message}");
    // From here the kubelet carries it into the pod's status. The log has it either way.
    let _ = fs::write("/dev/termination-log", message);
    code
}
