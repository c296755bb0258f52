//! Accepting connections up to a limit, serving HTTP/1.1 on them, and draining them at shutdown.

mod connection;
mod drain;
#[cfg(test)]
mod tests;

use std::{
    error::Error,
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    pin::pin,
    sync::Arc,
    time::Duration,
};

pub use connection::{Connection, Holder, Peer};
pub use drain::{Drain, DrainGuard};
use hyper::{
    body::{Body, Incoming},
    server::conn::http1,
    service::HttpService,
};
use hyper_util::rt::{TokioIo, TokioTimer};
use parking_lot::Mutex;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpListener,
    time::sleep,
};

use crate::share::Pool;

/// An error such as too many open files would repeat at once without this pause.
pub const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

/// Limits on the head of a request.
#[derive(Clone, Copy)]
pub struct HeadLimits {
    /// A head must arrive within this time, which also closes an idle connection.
    pub timeout: Duration,
    /// This also bounds what a connection buffers. hyper needs at least 8 KiB.
    pub bytes: usize,
}

/// Raises the soft limit on open files, which some container runtimes set to 1,024.
pub fn raise_open_files() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        tracing::warn!(%error, "cannot raise the limit on open files");
    }
}

/// Listens on every address, in both families where the node has IPv6.
pub async fn listen(port: u16) -> io::Result<TcpListener> {
    match TcpListener::bind((Ipv6Addr::UNSPECIFIED, port)).await {
        Err(_) => TcpListener::bind((Ipv4Addr::UNSPECIFIED, port)).await,
        both_families => both_families,
    }
}

/// Spawns `handle` for each connection until `drain` closes, and then closes the listener. While `limit` connections
/// are open, a further one is closed at once. [`Drain::finished`] waits for those that remain.
/// Each peer gets only a [share](Pool) of the limit, unless it `is_proxy`.
pub async fn accept_shared<F: Future<Output = ()> + Send + 'static>(
    listener: TcpListener,
    limit: usize,
    is_proxy: impl Fn(IpAddr) -> bool,
    drain: &Drain,
    handle: impl Fn(Connection) -> F,
) {
    let pool = Pool::new(limit);
    let mut closing = pin!(drain.closing());
    loop {
        let accepted = tokio::select! {
            biased;
            () = &mut closing => return,
            accepted = listener.accept() => accepted,
        };
        let (stream, from) = match accepted {
            Ok(accepted) => accepted,
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                sleep(ACCEPT_PAUSE).await;
                continue;
            }
        };
        let address = from.ip().to_canonical();
        let share = if is_proxy(address) {
            pool.take_for_many(1)
        } else {
            pool.take(Holder::Client(address.into()), 1)
        };
        let Some(share) = share else {
            tracing::debug!(limit, %address, "closed a connection over the limit");
            continue;
        };
        if stream.set_nodelay(true).is_ok() {
            let peer = Peer { address, share: Mutex::new(share), _guard: drain.guard() };
            tokio::spawn(handle(Connection { stream, peer: Arc::new(peer) }));
        }
    }
}

/// Serves HTTP/1.1, with upgrades. Once `drain` closes, the connection ends with the request that is under way.
pub async fn serve_http<S>(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    limits: HeadLimits,
    drain: &Drain,
    service: S,
) where
    S: HttpService<Incoming>,
    S::ResBody: 'static,
    <S::ResBody as Body>::Error: Into<Box<dyn Error + Send + Sync>>,
{
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(limits.timeout)
        .max_buf_size(limits.bytes)
        .serve_connection(TokioIo::new(stream), service);
    let mut connection = pin!(connection.with_upgrades());
    // A failed connection is not logged, because clients hang up whenever they like.
    tokio::select! {
        biased;
        _ = &mut connection => return,
        () = drain.closing() => connection.as_mut().graceful_shutdown(),
    }
    let _ = connection.await;
}
