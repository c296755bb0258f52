//! The limits that all of the operator's ports share.

use std::time::Duration;

use anyhow::{Context, Result};
use axum::Router;
use cloister_proxy::serve::{self, Drain, HeadLimits};
use hyper_util::service::TowerToHyperService;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpListener,
};

pub const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const HEAD_LIMITS: HeadLimits = HeadLimits { timeout: HANDSHAKE_TIMEOUT, bytes: 16 << 10 };

pub async fn listen(port: u16) -> Result<TcpListener> {
    serve::listen(port).await.with_context(|| format!("cannot listen on port {port}"))
}

/// Once the drain closes, the connection ends with the request that is under way.
pub fn serve_http(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    drain: &Drain,
    routes: Router,
) -> impl Future<Output = ()> {
    // An `async fn` would hold a second copy of the TLS stream for as long as the connection lasts.
    serve::serve_http(stream, HEAD_LIMITS, drain, TowerToHyperService::new(routes))
}
