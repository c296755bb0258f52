//! Scrubbing what a WebSocket server sends, message by message (RFC 6455, section 5).
//!
//! The tail of a fragment waits for the next, so fragments are cut anew, which the protocol lets a proxy do.
//! A message in one frame stays in one frame, and nothing waits once a message is complete.

use std::{io, sync::Arc};

use bytes::Bytes;

use super::{Length, Needle, Scrubber};

const FINAL: u8 = 0x80;
const EXTENSION_BITS: u8 = 0x70;
const MASKED: u8 = 0x80;
const CONTINUATION: u8 = 0;
const LONGEST_SHORT: u8 = 125;
const TWO_BYTES: u8 = 126;
const EIGHT_BYTES: u8 = 127;

pub struct FrameScrubber {
    /// It keeps lengths, so a frame's header can go out before its payload has come.
    scrubber: Scrubber,
    /// As much as has come of a header, or of a control frame's payload.
    partial: Vec<u8>,
    frame: Option<Frame>,
    /// While a message is under way: the opcode of its next frame on the way out.
    opcode: Option<u8>,
}

#[derive(Clone, Copy)]
struct Frame {
    kind: Kind,
    remaining: u64,
}

#[derive(Clone, Copy)]
enum Kind {
    Control { first_byte: u8 },
    Fragment,
    Last,
}

impl FrameScrubber {
    pub fn new(needles: Arc<[Needle]>) -> Self {
        let scrubber = Scrubber::new(needles, Length::Kept, Arc::default());
        Self { scrubber, partial: Vec::new(), frame: None, opcode: None }
    }

    pub fn look_for(&mut self, needles: Arc<[Needle]>) {
        self.scrubber.look_for(needles);
    }

    /// What may go out now. After an error the connection must be closed.
    pub fn push(&mut self, mut input: Bytes) -> io::Result<Bytes> {
        let mut output = Vec::with_capacity(input.len());
        while !input.is_empty() {
            if self.frame.is_none() {
                self.partial.extend(input.split_to(1));
                self.frame = self.start_frame(&mut output)?;
            }
            if let Some(Frame { kind, remaining }) = self.frame {
                let payload = input.split_to(remaining.min(input.len() as u64) as usize);
                let remaining = remaining - payload.len() as u64;
                self.relay(kind, payload, remaining == 0, &mut output);
                self.frame = (remaining > 0).then_some(Frame { kind, remaining });
            }
        }
        Ok(output.into())
    }

    /// `None` while the header is incomplete.
    fn start_frame(&mut self, output: &mut Vec<u8>) -> io::Result<Option<Frame>> {
        let &[first_byte, second, ref extended @ ..] = self.partial.as_slice() else { return Ok(None) };
        if first_byte & EXTENSION_BITS != 0 || second & MASKED != 0 {
            return Err(unreadable("is compressed or masked"));
        }
        let remaining = match (second, extended.len()) {
            (..=LONGEST_SHORT, _) => second.into(),
            (TWO_BYTES, 2) | (EIGHT_BYTES, 8) => {
                extended.iter().fold(0, |length, byte| length << 8 | u64::from(*byte))
            }
            _ => return Ok(None),
        };
        self.partial.clear();
        let is_final = first_byte & FINAL != 0;
        let opcode = match (first_byte & !FINAL, self.opcode) {
            (8..=10, _) if is_final && remaining <= LONGEST_SHORT.into() => {
                return Ok(Some(Frame { kind: Kind::Control { first_byte }, remaining }));
            }
            (opcode @ (1 | 2), None) | (CONTINUATION, Some(opcode)) if remaining >> 63 == 0 => opcode,
            _ => return Err(unreadable("breaks the protocol")),
        };
        self.opcode = (!is_final).then_some(opcode);
        if is_final {
            let waiting = self.scrubber.held.len() - self.scrubber.released;
            write_header(FINAL | opcode, remaining + waiting as u64, output);
        }
        Ok(Some(Frame { kind: if is_final { Kind::Last } else { Kind::Fragment }, remaining }))
    }

    fn relay(&mut self, kind: Kind, payload: Bytes, ends_frame: bool, output: &mut Vec<u8>) {
        match kind {
            Kind::Control { first_byte } => {
                self.partial.extend_from_slice(&payload);
                if ends_frame {
                    let mut apart =
                        Scrubber::new(Arc::clone(&self.scrubber.needles), Length::Kept, Arc::default());
                    let clean = apart.push_last(std::mem::take(&mut self.partial).into());
                    write_header(first_byte, clean.len() as u64, output);
                    output.extend_from_slice(&clean);
                }
            }
            Kind::Fragment => {
                let clean = self.scrubber.push(payload);
                if !clean.is_empty() {
                    let opcode = self.opcode.replace(CONTINUATION).unwrap_or(CONTINUATION);
                    write_header(opcode, clean.len() as u64, output);
                    output.extend_from_slice(&clean);
                }
            }
            Kind::Last if ends_frame => output.extend_from_slice(&self.scrubber.push_last(payload)),
            Kind::Last => output.extend_from_slice(&self.scrubber.push(payload)),
        }
    }
}

fn write_header(first_byte: u8, length: u64, output: &mut Vec<u8>) {
    output.push(first_byte);
    if length <= LONGEST_SHORT.into() {
        output.push(length as u8);
    } else if let Ok(length) = u16::try_from(length) {
        output.push(TWO_BYTES);
        output.extend(length.to_be_bytes());
    } else {
        output.push(EIGHT_BYTES);
        output.extend(length.to_be_bytes());
    }
}

fn unreadable(why: &str) -> io::Error {
    io::Error::other(format!("a WebSocket frame cannot be checked for credentials, because it {why}"))
}
