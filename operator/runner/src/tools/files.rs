//! `read_file` and `write_file`.

use std::{
    collections::HashMap,
    io::{ErrorKind, Write},
    path::PathBuf,
    sync::{Mutex, MutexGuard, PoisonError},
};

use cloister_wire::{
    exec::{Fault, FaultCode},
    tools::{ReadFile, ReadFileOutput, WriteFile, WriteFileOutput},
};
use sha2::{Digest, Sha256};

use super::{
    text::{self, MAX_FILE, MAX_LINES, Page},
    within,
};
use crate::confine::{Workspace, fault};

/// Beyond this many files all are forgotten, and must be read again before they are overwritten.
const MAX_SEEN: usize = 4096;

type Hashes = HashMap<PathBuf, [u8; 32]>;

/// Each file's hash when a tool last read or wrote it.
#[derive(Default)]
pub struct Seen(Mutex<Hashes>);

impl Seen {
    fn lock(&self) -> MutexGuard<'_, Hashes> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn remember(seen: &mut Hashes, path: PathBuf, contents: &[u8]) {
    if seen.len() >= MAX_SEEN {
        seen.clear();
    }
    seen.insert(path, Sha256::digest(contents).into());
}

pub fn read(workspace: &Workspace, seen: &Seen, input: ReadFile) -> Result<ReadFileOutput, Fault> {
    let (named, resolved) = (&input.file_path, workspace.resolve(&input.file_path)?);
    let limit = within("limit", input.limit.unwrap_or(MAX_LINES), 1..=MAX_FILE as usize)?;
    let bytes = workspace.open(&resolved).and_then(text::read).map_err(fault(named))?;
    let text = text::decode(&bytes).ok_or_else(|| {
        let message =
            format!("{named:?} has NUL bytes, so it is binary, or UTF-16 with no byte-order mark; use bash");
        Fault::new(FaultCode::BadRequest, message)
    })?;
    let total_lines = text.lines().count();
    let offset = within("offset", input.offset.unwrap_or(1), 1..=total_lines.max(1))?;
    let mut page = Page::default();
    let wanted = (offset..).zip(text.lines().skip(offset - 1)).take(limit);
    let shown = wanted.take_while(|(number, line)| page.add(&format!("{number}: "), line)).count();
    let next_offset = Some(offset + shown).filter(|next| *next <= total_lines);
    let (path, truncated) = (resolved.display().to_string(), page.truncated || next_offset.is_some());
    remember(&mut seen.lock(), resolved, &bytes);
    Ok(ReadFileOutput { content: page.content, path, total_lines, truncated, next_offset })
}

pub fn write(workspace: &Workspace, seen: &Seen, input: WriteFile) -> Result<WriteFileOutput, Fault> {
    let (named, resolved) = (&input.file_path, workspace.resolve(&input.file_path)?);
    // The lock is held throughout, so that no other call writes between the check and the write.
    let mut seen = seen.lock();
    let old = match workspace.open(&resolved).and_then(text::read) {
        Err(error) if error.kind() == ErrorKind::NotFound => None,
        read => Some(<[u8; 32]>::from(Sha256::digest(read.map_err(fault(named))?))),
    };
    if old.is_some() && old.as_ref() != seen.get(&resolved) {
        let cause = if seen.contains_key(&resolved) { "has changed since it was read" } else { "exists" };
        return Err(Fault::new(
            FaultCode::Conflict,
            format!("{named:?} {cause}; read it with read_file, then write it"),
        ));
    }
    let contents = input.content.as_bytes();
    workspace.replace(&resolved, None, |mut file| file.write_all(contents)).map_err(fault(named))?;
    let path = resolved.display().to_string();
    remember(&mut seen, resolved, contents);
    Ok(WriteFileOutput { existed: old.is_some(), path })
}
