//! `bash`.

use std::{borrow::Cow, collections::VecDeque, env, mem, net::TcpStream};

use cloister_wire::{
    exec::{Command, Fault, Frame, Kind},
    tools::{Bash, BashOutput},
};

use super::{
    text::{MAX_BYTES, MAX_LINES, shortened},
    within,
};
use crate::service::{process::Environment, send};

/// Linux's limit on one argument.
const MAX_COMMAND: usize = (128 << 10) - 1;
/// The bytes that are kept of one line, which is more than the longest that is shown can take.
const LINE_BYTES: usize = 8 << 10;

pub fn run(input: Bash, environment: &Environment, caller: &TcpStream) -> Result<BashOutput, Fault> {
    within("the command's length in bytes", input.command.len(), 0..=MAX_COMMAND)?;
    let timeout_seconds = Some(within("timeoutSeconds", input.timeout_seconds.unwrap_or(120), 1..=3600)?);
    let folders = env::var_os("PATH").unwrap_or_default();
    let has_bash = env::split_paths(&folders).any(|folder| folder.join("bash").is_file());
    let command = vec![if has_bash { "bash" } else { "sh" }.into(), "-c".into(), input.command];
    let (mut stdout, mut stderr) = (Tail::default(), Tail::default());
    let exit =
        environment.run(&Command { command, timeout_seconds, ..Default::default() }, caller, |frame| {
            match frame {
                Frame { kind: Kind::Stdout, payload } => stdout.add(&payload),
                Frame { kind: Kind::Stderr, payload } => stderr.add(&payload),
                heartbeat => send(caller, &heartbeat)?,
            }
            Ok(())
        })?;
    let ((stdout, is_cut), (stderr, is_also_cut)) = (stdout.finish(), stderr.finish());
    let truncated = is_cut || is_also_cut;
    Ok(BashOutput { exit_code: exit.code, stdout, stderr, truncated, timed_out: exit.timed_out })
}

/// The end of an output, in bounded memory.
#[derive(Default)]
struct Tail {
    lines: VecDeque<String>,
    bytes: usize,
    unfinished: Vec<u8>,
    truncated: bool,
}

impl Tail {
    fn add(&mut self, bytes: &[u8]) {
        for piece in bytes.split_inclusive(|byte| *byte == b'\n') {
            let text = piece.strip_suffix(b"\n").unwrap_or(piece);
            self.unfinished.extend(&text[..text.len().min(LINE_BYTES - self.unfinished.len())]);
            if text.len() < piece.len() {
                self.end_line("\n");
            }
        }
    }

    fn end_line(&mut self, ending: &str) {
        let bytes = mem::take(&mut self.unfinished);
        let whole = String::from_utf8_lossy(&bytes);
        let line = shortened(&whole);
        self.truncated |= matches!(line, Cow::Owned(_));
        self.bytes += line.len() + ending.len();
        self.lines.push_back(line.into_owned() + ending);
        while self.lines.len() > MAX_LINES || self.bytes > MAX_BYTES {
            self.bytes -= self.lines.pop_front().unwrap_or_default().len();
            self.truncated = true;
        }
    }

    fn finish(mut self) -> (String, bool) {
        if !self.unfinished.is_empty() {
            self.end_line("");
        }
        (self.lines.into_iter().collect(), self.truncated)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(proptest::test_runner::Config { cases: 48, ..crate::seeded() })]

        #[test]
        fn the_tail_is_the_end_of_the_output_however_it_arrives(
            line in "[aé]{0,30}\n", count in 0..3000usize, last in "z?", piece in 1..5000usize
        ) {
            let (output, mut tail) = (line.repeat(count) + &last, Tail::default());
            output.as_bytes().chunks(piece).for_each(|piece| tail.add(piece));
            let (kept, truncated) = tail.finish();
            prop_assert!(output.ends_with(&kept) && kept.len() <= MAX_BYTES && kept.lines().count() <= MAX_LINES);
            prop_assert_eq!(truncated, kept != output);
            prop_assert!(!truncated || kept.len() + line.len() > MAX_BYTES || kept.lines().count() == MAX_LINES);
        }
    }
}
