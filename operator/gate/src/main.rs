//! The only way in to an Agent.
//!
//! ```text
//! listen ─> route ─> the IP list, login ──┬─> channel: signature, sender, replay ─┐
//!                                         ├─> sign_in: /auth/*                    ├─> proxy ─> the runtime, or
//!                                         │                                       │   sandboxes ─> the operator
//!                                         └─> chain ─> session: whose is it? ─────┘
//!
//! operator ─> settings          keys, live policy and records are asked of the operator, and kept briefly
//! ```
//!
//! It runs on one thread, as a broker does. More load takes more replicas.

mod access_log;
mod body;
mod cache;
mod callbacks;
mod chain;
mod channel;
mod cookie;
mod headers;
mod identity;
mod issuers;
mod limits;
mod listen;
mod login;
mod operator;
mod overrides;
mod path;
mod proxy;
mod reply;
mod revocation;
mod route;
mod sandboxes;
mod session;
mod settings;
mod sign_in;
mod upstream;
mod verifier;

use std::{process::ExitCode, sync::Arc};

use anyhow::Result;
use parking_lot::Mutex;

/// What every request shares.
struct Gate {
    operator: operator::Operator,
    /// This is absent until the operator has spoken.
    settings: Mutex<Option<Arc<settings::Settings>>>,
    issuers: issuers::Issuers,
    identities: identity::Identities,
    pool: upstream::Pool,
    rooms: body::Rooms,
    callbacks: callbacks::Callbacks,
    log: cloister_proxy::log::Log,
}

fn main() -> ExitCode {
    // Standard output is the access log's alone.
    let outcome = cloister_proxy::logging::init(std::io::stderr).and_then(|()| serve());
    if let Err(error) = &outcome {
        tracing::error!("{error:#}");
    }
    ExitCode::from(u8::from(outcome.is_err()))
}

fn serve() -> Result<()> {
    cloister_proxy::serve::raise_open_files();
    let gate: &'static Gate = Box::leak(Box::new(Gate {
        operator: operator::Operator::from_environment()?,
        settings: Mutex::default(),
        issuers: Default::default(),
        identities: Default::default(),
        pool: Default::default(),
        rooms: Default::default(),
        callbacks: Default::default(),
        log: Default::default(),
    }));
    let outcome = tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        tokio::spawn(operator::follow(gate));
        tokio::spawn(gate.log.keep_flushing());
        listen::serve(gate).await
    });
    gate.log.flush();
    outcome
}

/// Gives the same cases on every run.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { rng_seed, failure_persistence: None, ..Default::default() }
}
