//! Pseudo-terminals.

use std::{
    ffi::OsString,
    fs::File,
    io::{self, Write},
    os::unix::process::CommandExt,
    process::Command,
};

use cloister_wire::{exec::Window, layout};
use rustix::{
    fs::{Mode, OFlags, open},
    process::{ioctl_tiocsctty, setsid},
    pty::{OpenptFlags, openpt, ptsname, unlockpt},
    termios::{Winsize, tcsetwinsize},
};

use crate::children;

/// The runner's first argument when it is started to lead a terminal's session.
pub const MODE: &str = "terminal";

/// A command that runs `program` on a new terminal, and the runner's end of that.
pub fn command(program: &str, window: Window) -> io::Result<(Command, File)> {
    let own = File::from(openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC)?);
    unlockpt(&own)?;
    resize(&own, window)?;
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
    let theirs = open(ptsname(&own, Vec::new())?, flags, Mode::empty())?;
    // Safe Rust runs nothing between fork and exec, so a second runner takes the terminal and then execs.
    let mut command = Command::new(layout::RUNNER);
    command.args([MODE, program]).stdin(theirs.try_clone()?).stdout(theirs.try_clone()?).stderr(theirs);
    Ok((command, own))
}

/// Returns only if the program does not start.
pub fn lead(program: &OsString, arguments: &[OsString]) -> u8 {
    let error = match setsid().and_then(|_| ioctl_tiocsctty(io::stdin())) {
        Ok(()) => Command::new(program).args(arguments).exec(),
        Err(error) => error.into(),
    };
    let (message, code) = children::start_failure(program, &error);
    eprintln!("cloister: {message}");
    code
}

pub fn resize(terminal: &File, Window { rows, columns }: Window) -> io::Result<()> {
    Ok(tcsetwinsize(terminal, Winsize { ws_row: rows, ws_col: columns, ws_xpixel: 0, ws_ypixel: 0 })?)
}

/// Types Ctrl-D, which in the middle of a line only sends that line.
pub fn end_input(mut terminal: &File, is_mid_line: bool) -> io::Result<()> {
    terminal.write_all(if is_mid_line { b"\x04\x04" } else { b"\x04" })
}
