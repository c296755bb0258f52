//! The five tools. Only `bash` needs anything of the image.

mod bash;
mod files;
mod search;
mod text;

use std::{net::TcpStream, ops::RangeInclusive};

use cloister_wire::{
    exec::{Fault, FaultCode, Frame, Kind},
    tools::Tool,
};
use serde::Serialize;

use crate::{confine::Workspace, service::process::Environment};

pub struct Tools {
    pub workspace: Workspace,
    seen: files::Seen,
}

impl Tools {
    pub fn new(workspace: Workspace) -> Self {
        Self { workspace, seen: Default::default() }
    }

    pub fn call(&self, tool: Tool, environment: &Environment, caller: &TcpStream) -> Result<Frame, Fault> {
        match tool {
            Tool::Bash(input) => bash::run(input, environment, caller).map(answer),
            Tool::ReadFile(input) => files::read(&self.workspace, &self.seen, input).map(answer),
            Tool::WriteFile(input) => files::write(&self.workspace, &self.seen, input).map(answer),
            Tool::Glob(input) => search::glob(&self.workspace, input).map(answer),
            Tool::Grep(input) => search::grep(&self.workspace, input).map(answer),
        }
    }
}

fn answer(output: impl Serialize) -> Frame {
    Frame::json(Kind::Answer, &output)
}

fn within<T: PartialOrd + std::fmt::Display>(
    field: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<T, Fault> {
    match range.contains(&value) {
        true => Ok(value),
        false => Err(Fault::new(
            FaultCode::BadRequest,
            format!("{field} must be {} to {}", range.start(), range.end()),
        )),
    }
}
