//! Files into and out of the workspace, byte for byte.

use std::{
    fs::{File, Metadata},
    io::{self, ErrorKind, Read, Write},
    net::TcpStream,
    os::unix::fs::PermissionsExt,
};

use cloister_wire::exec::{CHUNK, Entry, EntryKind, Exit, Fault, FaultCode, Frame, Kind, MAX_PAYLOAD};
use walkdir::WalkDir;

use super::{receive, send};
use crate::confine::{Workspace, fault};

const MAX_ENTRIES: usize = 10_000;

fn entry(path: String, metadata: &Metadata) -> Entry {
    let kind = match metadata.file_type() {
        _ if path.contains(char::REPLACEMENT_CHARACTER) => EntryKind::Other,
        kind if kind.is_file() => EntryKind::File,
        kind if kind.is_dir() => EntryKind::Folder,
        _ => EntryKind::Other,
    };
    Entry { path, kind, size: metadata.len(), executable: metadata.permissions().mode() & 0o100 != 0 }
}

fn describe(file: &File) -> io::Result<Frame> {
    Ok(Frame::json(Kind::Answer, &entry(String::new(), &file.metadata()?)))
}

pub fn list(workspace: &Workspace, path: &str) -> Result<Frame, Fault> {
    let start = workspace.resolve(path)?;
    let entries = WalkDir::new(&start).sort_by_file_name().into_iter().take(MAX_ENTRIES + 1).map(|found| {
        let found = found?;
        let relative = found.path().strip_prefix(&start).unwrap_or(found.path());
        Ok(entry(relative.to_string_lossy().into(), &found.metadata()?))
    });
    let entries: Vec<_> = entries.collect::<io::Result<_>>().map_err(fault(path))?;
    let answer = Frame::json(Kind::Answer, &entries);
    if entries.len() > MAX_ENTRIES || answer.payload.len() > MAX_PAYLOAD {
        let message = format!("{path:?} holds over {MAX_ENTRIES} files, or 2 MiB of names; pack it with tar");
        return Err(Fault::new(FaultCode::TooLarge, message));
    }
    Ok(answer)
}

pub fn make_folder(workspace: &Workspace, path: &str) -> Result<Frame, Fault> {
    workspace.make_folder(&workspace.resolve(path)?).and_then(|folder| describe(&folder)).map_err(fault(path))
}

pub fn download(workspace: &Workspace, path: &str, caller: &TcpStream) -> Result<Frame, Fault> {
    let relay = |mut file: File| {
        send(caller, &describe(&file)?)?;
        let mut buffer = vec![0; CHUNK];
        while let length @ 1.. = file.read(&mut buffer)? {
            send(caller, &Frame::new(Kind::Stdout, &buffer[..length]))?;
        }
        Ok(Frame::json(Kind::Exit, &Exit { code: 0, timed_out: false }))
    };
    workspace.open(&workspace.resolve(path)?).and_then(relay).map_err(fault(path))
}

pub fn upload(
    workspace: &Workspace,
    path: &str,
    executable: bool,
    caller: &TcpStream,
) -> Result<Frame, Fault> {
    let fill = |mut file: &File| {
        loop {
            match receive(caller)? {
                Frame { kind: Kind::Stdin, payload } => file.write_all(&payload)?,
                Frame { kind: Kind::StdinEnd, .. } => return describe(file),
                _ => return Err(ErrorKind::InvalidData.into()),
            }
        }
    };
    workspace.replace(&workspace.resolve(path)?, Some(executable), fill).map_err(fault(path))
}
