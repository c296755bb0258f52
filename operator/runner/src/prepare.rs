//! What the Agent wants in place before its command.

use anyhow::{Context, Result};
use cloister_wire::{Bootstrap, Preparation, layout};

use crate::{checkout, home};

/// Gives an exit code if `stopped` did.
pub fn run(bootstrap: &Bootstrap, stopped: impl FnMut() -> Option<u8>) -> Result<Option<u8>> {
    let Preparation { home_files, checkout } = &bootstrap.launch.preparation;
    let outcome = home::install(layout::HOME.as_ref(), home_files).and_then(|()| {
        let Some(wanted) = checkout else { return Ok(()) };
        checkout::run(layout::WORKSPACE.as_ref(), wanted, bootstrap, stopped)
            .context("it never started, because workspace.git was not checked out")
    });
    match outcome {
        Ok(()) => Ok(None),
        Err(error) => error.downcast().map(|checkout::Stopped(code)| Some(code)),
    }
}
