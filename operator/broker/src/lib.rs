//! A sandbox's only way out.
//!
//! ```text
//!  dns: every name gets an address that leads here, and nothing is looked up
//!
//!  listen ─> connection ─┬─ TLS ─┬─> http: one destination? allowed? ─> inject ─> upstream ─> scrub
//!            (sniff)     ├─ HTTP ┘
//!                        └─ other ─> tunnel ─────────────────────────────────────> upstream
//!
//!  operator ─> settings       each request or tunnel is a flow, which ends in one audit line
//! ```
//!
//! It runs on one thread: a broker serves one sandbox, and should cost next to nothing while it waits.

mod audit;
mod broker;
mod certificates;
mod connection;
mod control;
mod credentials;
mod dns;
mod flow;
mod http;
mod limits;
mod listen;
mod metrics;
mod minted;
mod names;
mod operator;
pub mod scrub;
mod settings;
pub mod sidecar;
pub mod sniff;
mod socket;
mod ssh_agent;
mod tunnel;
mod upstream;
mod usage;

use std::time::Duration;

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};

use crate::broker::Broker;

const LAST_REPORT_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    Sidecar,
    Pod,
}

/// Serves until the sandbox's command has ended, or the pod is told to stop.
pub fn serve(placement: Placement) -> Result<()> {
    cloister_proxy::serve::raise_open_files();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let broker = runtime.block_on(async {
        let mut terminate = signal(SignalKind::terminate())?;
        let broker: &'static Broker = Box::leak(Box::new(Broker::new(placement)?));
        listen::start(broker)?;
        tokio::spawn(broker.audit.log.keep_flushing());
        tokio::spawn(broker.pool.keep_expiring());
        tokio::spawn(operator::report_refusals(broker));
        tokio::spawn(operator::report_spent_memory(broker));
        tokio::spawn(usage::keep_reporting(broker));
        tokio::spawn(control::probe_until_fenced(broker));
        tokio::select! {
            () = operator::follow(broker) => {}
            _ = terminate.recv() => {}
        }
        // With the operator away, the audit log is the only record.
        let _ = tokio::time::timeout(LAST_REPORT_TIMEOUT, usage::report_all(broker)).await;
        anyhow::Ok(broker)
    })?;
    // Dropping the tasks ends their flows, which leaves their audit lines to write.
    drop(runtime);
    broker.audit.log.flush();
    Ok(())
}
