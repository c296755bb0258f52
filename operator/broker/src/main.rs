mod glibc;

use std::{env, process::ExitCode};

use cloister_broker::{Placement, serve, sidecar};

fn main() -> ExitCode {
    // Standard output is the audit log's alone.
    let outcome = cloister_proxy::logging::init(std::io::stderr).and_then(|()| run());
    if let Err(error) = &outcome {
        tracing::error!("{error:#}");
    }
    ExitCode::from(u8::from(outcome.is_err()))
}

fn run() -> anyhow::Result<()> {
    if let Err(error) = glibc::restart_tuned() {
        tracing::warn!(%error, "cannot tune the C library; large transfers may take more CPU");
    }
    match env::args_os().nth(1).as_ref().and_then(|mode| mode.to_str()) {
        Some("sidecar") => sidecar::prepare().and_then(|()| serve(Placement::Sidecar)),
        Some("pod") => serve(Placement::Pod),
        Some("wait") => sidecar::wait(),
        _ => Err(anyhow::anyhow!("usage: cloister-broker sidecar | pod | wait")),
    }
}
