//! From a command's output to a turn's events, within what one record holds.

use serde_json::json;

use super::record::Record;

/// This limits the output's events as JSON. The whole of it is in `message.completed` again.
const MAX_OUTPUT: usize = 256 << 10;
/// A turn that fails reports this much of the end of its standard error.
const MAX_ERRORS: usize = 2 << 10;

pub enum Progress {
    Stdout(Vec<u8>),
    Stderr(Vec<u8>),
    Exited(u8),
    Failed(String),
}

pub struct Transcript {
    record: Record,
    message: String,
    /// This output is in no event yet.
    unsent: Vec<u8>,
    errors: Vec<u8>,
    size: usize,
    is_truncated: bool,
}

impl Transcript {
    pub fn new(record: Record) -> Self {
        Self {
            record,
            message: String::new(),
            unsent: Vec::new(),
            errors: Vec::new(),
            size: 0,
            is_truncated: false,
        }
    }

    pub fn is_over(&self) -> bool {
        self.record.is_over
    }

    /// Returns whether there is something new to store.
    pub fn note(&mut self, progress: Progress) -> bool {
        match progress {
            Progress::Stdout(_) if self.is_truncated => return false,
            Progress::Stdout(bytes) => {
                self.unsent.extend(bytes);
                if self.unsent.len() > MAX_OUTPUT {
                    self.send(false);
                }
            }
            Progress::Stderr(bytes) => {
                self.errors.extend(bytes);
                self.errors.drain(..self.errors.len().saturating_sub(MAX_ERRORS));
                return false;
            }
            Progress::Exited(code) => {
                self.send(true);
                self.record.add(
                    "message.completed",
                    json!({"message": self.message, "truncated": self.is_truncated}),
                );
                let why = format!("The command exited with code {code}.");
                let errors = String::from_utf8_lossy(&self.errors);
                match code {
                    0 => self.record.end("turn.completed", json!({})),
                    _ => self.record.end(
                        "turn.failed",
                        json!({"code": "command_failed", "message": why, "exitCode": code, "stderr": errors}),
                    ),
                }
            }
            Progress::Failed(why) => {
                self.send(true);
                self.record.end("turn.failed", json!({"code": "sandbox_failed", "message": why}));
            }
        }
        true
    }

    /// Returns the record, with all that has been noted.
    pub fn record(&mut self) -> &mut Record {
        self.send(false);
        &mut self.record
    }

    fn send(&mut self, is_last: bool) {
        // What is not UTF-8 at the very end may be the start of a character.
        let broken_end = self.unsent.utf8_chunks().last().map_or(0, |chunk| chunk.invalid().len());
        let kept = self.unsent.split_off(self.unsent.len() - if is_last { 0 } else { broken_end });
        let mut text = String::from_utf8_lossy(&std::mem::replace(&mut self.unsent, kept)).into_owned();
        if self.is_truncated {
            return;
        }
        while !text.is_empty() && self.size + json!(text).to_string().len() > MAX_OUTPUT {
            text.truncate(text.floor_char_boundary(text.len() * 7 / 8));
            self.is_truncated = true;
        }
        if !text.is_empty() {
            self.size += self.record.add("message.appended", json!({"messageDelta": text}));
            self.message += &text;
        }
    }
}

#[cfg(test)]
mod tests {
    use cloister_wire::gate::MAX_MESSAGE;
    use serde_json::Value;

    use super::*;

    fn events<'a>(record: Record, pieces: impl Iterator<Item = &'a [u8]>) -> Vec<Value> {
        let mut transcript = Transcript::new(record);
        for piece in pieces {
            transcript.note(Progress::Stdout(piece.into()));
            transcript.note(Progress::Stderr(piece.into()));
            transcript.record();
        }
        transcript.note(Progress::Exited(1));
        transcript.record.events
    }

    #[test]
    fn output_reads_the_same_however_it_is_cut() {
        let output = ["aé€😀\n".as_bytes(), b"\xff\xe2\x82z\xf0\x9f"].concat();
        for size in 1..=output.len() {
            let events = events(Record::new(1), output.chunks(size));
            let deltas =
                String::from_iter(events.iter().filter_map(|event| event["data"]["messageDelta"].as_str()));
            assert_eq!(deltas, String::from_utf8_lossy(&output));
            assert_eq!(events[events.len() - 3]["data"]["message"], deltas);
        }
    }

    #[test]
    fn the_worst_turn_fits_in_a_secret() {
        for (size, total) in [(1, 4 << 10), (32 << 10, 1 << 20), (1 << 20, 2 << 20)] {
            let mut record = Record::new(1);
            record.add("message.received", json!({"message": "\u{1}".repeat(MAX_MESSAGE)}));
            let events = events(record, vec![1; total].chunks(size));
            assert!(json!(events).to_string().len() < 1000 << 10);
            assert_eq!(events[events.len() - 3]["data"]["truncated"], true);
        }
    }
}
