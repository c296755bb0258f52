//! Connections to the runtime and to verifiers, kept for the next request.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use anyhow::Result;
use http::{Request, Response};
use hyper::{
    body::Incoming,
    client::conn::http1::{self, SendRequest},
};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::{net::TcpStream, time::timeout};

use crate::{body::Body, limits};

/// Node closes an idle connection after 5 s, and a request that crosses that close is lost.
const IDLE_TIMEOUT: Duration = Duration::from_secs(4);
const BUFFER: usize = 64 << 10;

/// Least recently used first. A connection is put back at its response's head, and is ready after the body.
#[derive(Default)]
pub struct Pool(Mutex<Vec<(SocketAddr, SendRequest<Body>, Instant)>>);

impl Pool {
    pub async fn send(&self, address: SocketAddr, mut request: Request<Body>) -> Result<Response<Incoming>> {
        while let Some(mut sender) = self.take(address) {
            match sender.try_send_request(request).await {
                Ok(response) => return Ok(self.keep(address, sender, response)),
                Err(mut error) => request = error.take_message().ok_or_else(|| error.into_error())?,
            }
        }
        let mut sender = Box::pin(dial(address)).await?;
        let response = sender.send_request(request).await?;
        Ok(self.keep(address, sender, response))
    }

    fn take(&self, address: SocketAddr) -> Option<SendRequest<Body>> {
        let (mut kept, now) = (self.0.lock(), Instant::now());
        let stale = kept.partition_point(|(_, _, since)| now - *since >= IDLE_TIMEOUT);
        kept.drain(..stale);
        let position = kept.iter().rposition(|(to, sender, _)| *to == address && sender.is_ready())?;
        Some(kept.remove(position).1)
    }

    /// Dropping a sender does not cut the response that is under way on its connection.
    fn keep<T>(&self, address: SocketAddr, sender: SendRequest<Body>, response: T) -> T {
        let mut kept = self.0.lock();
        if kept.len() >= limits::IDLE_CONNECTIONS {
            kept.remove(0);
        }
        kept.push((address, sender, Instant::now()));
        response
    }
}

async fn dial(address: SocketAddr) -> Result<SendRequest<Body>> {
    let stream = timeout(limits::DIAL_TIMEOUT, TcpStream::connect(address)).await??;
    stream.set_nodelay(true)?;
    let (sender, connection) =
        http1::Builder::new().max_buf_size(BUFFER).handshake(TokioIo::new(stream)).await?;
    tokio::spawn(connection.with_upgrades());
    Ok(sender)
}
