//! The gate's port, and the drain when its pod is told to stop.

use std::{convert::Infallible, sync::Arc, time::Duration};

use anyhow::{Context, Result};
use cloister_proxy::{
    client::is_within,
    serve::{self, Connection, Drain, HeadLimits},
};
use cloister_wire::gate::PORT;
use hyper::service::service_fn;
use tokio::{
    net::TcpListener,
    signal::unix::{SignalKind, signal},
    time::timeout,
};

use crate::{Gate, limits, route};

/// Gives a gate outside a pod another address and port than the default.
const LISTEN_VARIABLE: &str = "CLOISTER_LISTEN";
/// This fits within a pod's default grace period.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(20);
const HEAD_LIMITS: HeadLimits = HeadLimits { timeout: limits::HEAD_TIMEOUT, bytes: limits::HEAD_BYTES };

pub async fn serve(gate: &'static Gate) -> Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let listener = match std::env::var(LISTEN_VARIABLE) {
        Ok(address) => TcpListener::bind(address).await,
        Err(_) => serve::listen(PORT).await,
    };
    let listener = listener.context("cannot listen")?;
    let drain = Drain::default();
    let handle = |connection| serve_connection(gate, connection, drain.clone());
    let stop = async {
        terminate.recv().await;
        drain.close();
    };
    let is_proxy = |peer| {
        gate.settings
            .lock()
            .as_ref()
            .is_some_and(|settings| is_within(&settings.declared.trusted_proxies, peer))
    };
    tokio::join!(serve::accept_shared(listener, limits::CONNECTIONS, is_proxy, &drain, handle), stop);
    let _ = timeout(DRAIN_TIMEOUT, drain.finished()).await;
    Ok(())
}

async fn serve_connection(gate: &'static Gate, connection: Connection, drain: Drain) {
    let peer = Arc::clone(connection.peer());
    let service =
        service_fn(|request| async { Ok::<_, Infallible>(route::answer(gate, &peer, request).await) });
    serve::serve_http(connection, HEAD_LIMITS, &drain, service).await;
}
