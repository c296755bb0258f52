//! The first process of a sandbox: a static binary that runs in the user's own image.

mod broker;
mod checkout;
mod children;
mod confine;
mod home;
mod prepare;
mod restrict;
mod secrets;
mod service;
mod supervise;
mod tools;
mod trust;
mod workspace;

use std::{env, ffi::OsString, process::ExitCode};

use anyhow::{Context, Result};
use cloister_wire::layout;

fn main() -> ExitCode {
    let arguments: Vec<OsString> = env::args_os().skip(1).collect();
    ExitCode::from(run(&arguments).unwrap_or_else(|error| {
        eprintln!("cloister: {error:#}");
        // From here the kubelet carries it into the pod's status.
        let _ = std::fs::write("/dev/termination-log", format!("{error:#}"));
        layout::RUNNER_FAILURE
    }))
}

fn run(arguments: &[OsString]) -> Result<u8> {
    if let [mode, program, arguments @ ..] = arguments
        && mode == service::terminal::MODE
    {
        return Ok(service::terminal::lead(program, arguments));
    }
    if let [mode, rest @ ..] = arguments
        && mode == "restrict"
    {
        return restrict::run(rest);
    }
    let mut supervisor = supervise::Supervisor::new()?;
    let mode = match arguments {
        [mode] => mode.to_str().filter(|mode| ["install", "run", "stand-by"].contains(mode)),
        _ => None,
    };
    let mode = mode.context("usage: cloister-runner install | run | stand-by")?;
    if mode == "install" {
        return layout::install_runner().context("cannot copy the runner into the pod").map(|()| 0);
    }
    workspace::check_org_mounts()?;
    let calls = service::listen()?;
    let address = broker::address()?;
    let bootstrap =
        match broker::await_clearance(address, mode == "stand-by", || supervisor.stop_requested())? {
            Ok(bootstrap) => bootstrap,
            Err(code) => return Ok(code),
        };

    trust::let_git_use_the_workspace()?;
    secrets::install(&bootstrap.launch, address)?;
    if let Some(code) = prepare::run(&bootstrap, || supervisor.stop_requested())? {
        return Ok(code);
    }
    workspace::copy_files()?;
    service::start(calls, &bootstrap)?;
    let command = Vec::from_iter(bootstrap.launch.command.iter().map(OsString::from));
    supervisor.run(&command, &bootstrap)
}

#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { rng_seed, failure_persistence: None, ..Default::default() }
}
