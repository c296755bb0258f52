//! A call to a runner: one TCP connection, on which each side proves that it has the pod's key.
//!
//! ```text
//! operator ── nonce ───────────────────> runner
//!          <─ nonce, proof ─────────────
//!          ── proof, Request, input ───>          Stdin, StdinEnd, Resize
//!          <─ output, then one last frame         Stdout, Stderr, Alive; Exit, Answer or Failure
//! ```
//!
//! A frame is its kind, the payload's length in four bytes, and the payload. The API's WebSocket carries
//! the same frames, one to a message and without the length.

use std::{collections::BTreeMap, fmt};

use hmac::{Hmac, KeyInit, Mac};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::Sha256;

use super::{Secret, tools::Tool};

pub const MAX_PAYLOAD: usize = 2 << 20;
/// How much of a stream goes into one frame.
pub const CHUNK: usize = 32 << 10;
pub const MAX_TIMEOUT_SECONDS: u32 = 7 * 24 * 3600;
/// A running command is silent for no longer, so that either end can tell that the other has gone.
pub const HEARTBEAT_SECONDS: u64 = 5;
/// The exit code of a command that timed out, which is that of `timeout`.
pub const TIMED_OUT: u8 = 124;

pub type Nonce = [u8; 32];
pub type Proof = [u8; 32];

#[derive(Clone, Copy)]
pub enum Side {
    Operator,
    Runner,
}

/// What both proofs are about. Each side chooses a nonce, so neither proof serves a second connection.
pub struct Handshake<'a> {
    pub key: &'a Secret,
    pub operator: Nonce,
    pub runner: Nonce,
}

impl Handshake<'_> {
    pub fn proof(&self, side: Side) -> Option<Proof> {
        Some(self.mac(side)?.finalize().into_bytes().into())
    }

    pub fn accepts(&self, side: Side, proof: &Proof) -> bool {
        self.mac(side).is_some_and(|mac| mac.verify_slice(proof).is_ok())
    }

    fn mac(&self, side: Side) -> Option<Hmac<Sha256>> {
        let key = Some(self.key.expose()).filter(|key| !key.is_empty())?;
        let mac = Hmac::<Sha256>::new_from_slice(key.as_bytes()).ok()?;
        Some(mac.chain_update([side as u8]).chain_update(self.operator).chain_update(self.runner))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Stdin = 0,
    Stdout = 1,
    Stderr = 2,
    /// An `Exit`, in JSON.
    Exit = 3,
    /// A `Window`, in JSON.
    Resize = 4,
    StdinEnd = 5,
    Request = 6,
    /// A `Fault`, in JSON.
    Failure = 7,
    Alive = 8,
    Answer = 9,
}

#[derive(Clone, PartialEq)]
pub struct Frame {
    pub kind: Kind,
    pub payload: Vec<u8>,
}

impl Frame {
    pub fn new(kind: Kind, payload: impl Into<Vec<u8>>) -> Self {
        Self { kind, payload: payload.into() }
    }

    pub fn json(kind: Kind, payload: &impl Serialize) -> Self {
        Self::new(kind, serde_json::to_vec(payload).unwrap_or_default())
    }

    pub fn parse<'a, T: Deserialize<'a>>(&'a self) -> Option<T> {
        serde_json::from_slice(&self.payload).ok()
    }

    pub fn encode(&self) -> Vec<u8> {
        [&[self.kind as u8][..], &(self.payload.len() as u32).to_be_bytes(), &self.payload].concat()
    }

    /// The frame that `head` begins, with room for its payload.
    pub fn from_head([kind, length @ ..]: [u8; 5]) -> Option<Self> {
        let length = Some(u32::from_be_bytes(length) as usize).filter(|length| *length <= MAX_PAYLOAD)?;
        Some(Self::new(Self::from_message(&[kind])?.kind, vec![0; length]))
    }

    pub fn to_message(&self) -> Vec<u8> {
        [&[self.kind as u8][..], &self.payload].concat()
    }

    pub fn from_message(message: &[u8]) -> Option<Self> {
        use Kind::*;
        let (first, payload) = message.split_first()?;
        let kinds = [Stdin, Stdout, Stderr, Exit, Resize, StdinEnd, Request, Failure, Alive, Answer];
        Some(Self::new(kinds.into_iter().find(|kind| *kind as u8 == *first)?, payload))
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Request {
    Exec(Command),
    Tool(Tool),
    /// This is answered with a list of `Entry`.
    List {
        path: String,
    },
    /// This is answered with an `Entry`, then the contents as a command's output.
    Download {
        path: String,
    },
    /// The contents come as a command's input. The answer is an `Entry`.
    Upload {
        path: String,
        executable: bool,
    },
    MakeFolder {
        path: String,
    },
}

#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
pub struct Command {
    /// The program and its arguments. It is not run by a shell.
    pub command: Vec<String>,
    /// Variables to add to the sandbox's own.
    #[serde(default)]
    pub env: BTreeMap<String, String>,
    /// Default: /workspace, where a relative path starts too.
    pub cwd: Option<String>,
    /// After this long its process group is killed, and the exit code is 124. Default: no limit.
    pub timeout_seconds: Option<u32>,
    /// Gives it a terminal of this size, on which both of its outputs arrive as stdout.
    pub terminal: Option<Window>,
}

impl Command {
    pub fn check(&self) -> Result<(), &'static str> {
        let mut texts = self.command.iter().chain(self.env.keys()).chain(self.env.values()).chain(&self.cwd);
        if !(1..=1024).contains(&self.command.len()) {
            Err("command must be a program and at most 1023 arguments")
        } else if self.env.len() > 256 || self.env.keys().any(|name| name.is_empty() || name.contains('=')) {
            Err("env takes at most 256 variables, whose names are not empty and have no =")
        } else if texts.any(|text| text.contains('\0')) {
            Err("command, env and cwd cannot hold a NUL character; send such data on stdin")
        } else if self.timeout_seconds.is_some_and(|seconds| !(1..=MAX_TIMEOUT_SECONDS).contains(&seconds)) {
            Err("timeout_seconds must be 1 to 604800")
        } else {
            Ok(())
        }
    }
}

/// Arguments and variables may be secret.
impl fmt::Debug for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Command").finish_non_exhaustive()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Window {
    pub rows: u16,
    pub columns: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Exit {
    /// 128 plus the signal's number if a signal ended it; 126 or 127 if it could not start.
    pub code: u8,
    pub timed_out: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Entry {
    /// The path relative to the one that was asked for, which itself is listed first and as empty.
    pub path: String,
    pub kind: EntryKind,
    pub size: u64,
    pub executable: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum EntryKind {
    File,
    Folder,
    /// A link, a socket, a pipe, or anything whose name is not UTF-8.
    Other,
}

/// Why a call failed.
#[derive(Debug, Serialize, Deserialize)]
pub struct Fault {
    pub code: FaultCode,
    pub error: String,
}

impl Fault {
    pub fn new(code: FaultCode, error: impl Into<String>) -> Self {
        Self { code, error: error.into() }
    }
}

/// The class of a fault, spelled as in the API's failures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FaultCode {
    BadRequest,
    Unauthorized,
    Forbidden,
    NotFound,
    MethodNotAllowed,
    Timeout,
    Conflict,
    TooLarge,
    RateLimited,
    Unavailable,
    /// Any other failure, including a code that is newer than this release.
    #[serde(other)]
    Error,
}

impl FaultCode {
    /// Returns the code of an HTTP status.
    pub fn of_status(status: u16) -> Self {
        match status {
            400 => Self::BadRequest,
            401 => Self::Unauthorized,
            403 => Self::Forbidden,
            404 => Self::NotFound,
            405 => Self::MethodNotAllowed,
            408 => Self::Timeout,
            409 => Self::Conflict,
            413 => Self::TooLarge,
            429 => Self::RateLimited,
            503 => Self::Unavailable,
            _ => Self::Error,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fault_code_keeps_its_spelling_and_an_unknown_one_is_read() {
        let json = serde_json::to_string(&Fault::new(FaultCode::of_status(404), "gone")).unwrap();
        assert_eq!(json, r#"{"code":"not_found","error":"gone"}"#);
        let newer: Fault = serde_json::from_str(r#"{"code":"newer","error":""}"#).unwrap();
        assert_eq!(newer.code, FaultCode::Error);
    }

    #[test]
    fn a_proof_serves_one_key_one_side_and_one_connection() {
        let (key, other) = ("key".into(), "other".into());
        let handshake =
            |key, operator, runner| Handshake { key, operator: [operator; 32], runner: [runner; 32] };
        let proof = handshake(&key, 1, 2).proof(Side::Operator).unwrap();
        assert!(handshake(&key, 1, 2).accepts(Side::Operator, &proof));
        assert!(!handshake(&key, 1, 2).accepts(Side::Runner, &proof));
        for changed in [handshake(&other, 1, 2), handshake(&key, 3, 2), handshake(&key, 1, 3)] {
            assert!(!changed.accepts(Side::Operator, &proof));
        }
        assert!(handshake(&Secret::default(), 1, 2).proof(Side::Operator).is_none());
    }

    #[test]
    fn a_head_is_refused_unless_its_kind_is_known_and_its_length_bounded() {
        for kind in 0..=u8::MAX {
            let frame = Frame::from_head([kind, 0, 0, 0, 2]);
            assert_eq!(frame.map(|frame| frame.encode()), (kind < 10).then(|| vec![kind, 0, 0, 0, 2, 0, 0]));
            assert!(Frame::from_head([kind, 0, 0x20, 0, 1]).is_none());
        }
    }
}
