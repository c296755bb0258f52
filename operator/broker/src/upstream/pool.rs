//! HTTP connections to upstreams, kept for the next request to the same endpoint.

use std::{
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use http::{Request, Response};
use hyper::{
    body::Incoming,
    client::conn::{TrySendError, http1, http2},
};
use hyper_util::rt::{TokioExecutor, TokioIo};
use parking_lot::Mutex;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use super::{Dialled, Endpoint, Error, dial};
use crate::{
    broker::Broker, certificates::HTTP2, http::RequestBody, limits, settings::Settings, socket::Stream,
};

/// This is below the minute after which many servers and load balancers close an idle connection.
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);
/// Servers allow 100 or more. With a window for each, no stalled stream can hold up another.
const STREAMS_PER_CONNECTION: u32 = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Version {
    /// Whichever the server picks in the TLS handshake; without TLS, HTTP/1.1.
    Negotiated,
    Http1,
    /// HTTP/2 without TLS, for a client that spoke it so, as gRPC does inside clusters.
    PlainHttp2,
}

enum Sender {
    Http1(http1::SendRequest<RequestBody>),
    /// Shared between leases, which the `Arc` counts.
    Http2(Arc<http2::SendRequest<RequestBody>>),
}

/// The use of a connection for one request.
pub struct Lease {
    sender: Sender,
    endpoint: Arc<Endpoint>,
    version: Version,
    pub address: Option<IpAddr>,
    pub is_reused: bool,
}

/// Least recently used first. It is short enough to search.
#[derive(Default)]
pub struct Pool(Mutex<Vec<(Lease, Instant)>>);

impl Pool {
    pub fn take(&self, endpoint: &Arc<Endpoint>, version: Version) -> Option<Lease> {
        let mut idle = self.0.lock();
        let position = idle.iter().rposition(|(lease, _)| {
            lease.version == version && lease.endpoint == *endpoint && lease.is_free()
        })?;
        let (mut lease, _) = idle.remove(position);
        lease.is_reused = true;
        idle.extend(lease.share().map(|shared| (shared, Instant::now())));
        Some(lease)
    }

    /// Takes back a connection whose response has been read to its end.
    pub fn give_back(&self, lease: Lease) {
        if matches!(lease.sender, Sender::Http1(_)) {
            self.keep(lease);
        }
    }

    fn keep(&self, lease: Lease) {
        let mut idle = self.0.lock();
        if idle.len() >= limits::IDLE_UPSTREAM_CONNECTIONS {
            idle.remove(0);
        }
        idle.push((lease, Instant::now()));
    }

    /// Forgets the connections to an endpoint, after one of them proved to be dead or not allowed.
    pub fn forget(&self, endpoint: &Arc<Endpoint>) {
        self.0.lock().retain(|(lease, _)| lease.endpoint != *endpoint);
    }

    pub async fn keep_expiring(&self) {
        loop {
            tokio::time::sleep(IDLE_TIMEOUT / 2).await;
            self.0.lock().retain(|(_, since)| since.elapsed() < IDLE_TIMEOUT);
        }
    }
}

impl Lease {
    pub async fn connect(
        broker: &Broker,
        settings: &Settings,
        endpoint: &Arc<Endpoint>,
        version: Version,
    ) -> Result<Self, Error> {
        let Dialled { socket, address } =
            dial(broker, settings, &endpoint.destination, endpoint.port).await?;
        let (stream, is_http2) = match endpoint.server_name.clone() {
            Some(name) => {
                let offer = if version == Version::Http1 {
                    &settings.tls.http1_only
                } else {
                    &settings.tls.any_version
                };
                let handshake = timeout(
                    limits::HANDSHAKE_TIMEOUT,
                    TlsConnector::from(Arc::clone(offer)).connect(name, socket),
                );
                let tls = handshake.await.map_err(|_| Error::TimedOut)?.map_err(Error::Tls)?;
                let is_http2 = tls.get_ref().1.alpn_protocol() == Some(HTTP2);
                (Stream::tls(tls), is_http2)
            }
            None => (Stream::Plain(socket), version == Version::PlainHttp2),
        };
        let sender = if is_http2 { start_http2(stream).await? } else { start_http1(stream).await? };
        let lease = Self { sender, endpoint: Arc::clone(endpoint), version, address, is_reused: false };
        if let Some(shared) = lease.share() {
            broker.pool.keep(shared);
        }
        Ok(lease)
    }

    pub fn is_http2(&self) -> bool {
        matches!(self.sender, Sender::Http2(_))
    }

    pub async fn send(
        &mut self,
        request: Request<RequestBody>,
    ) -> Result<Response<Incoming>, TrySendError<Request<RequestBody>>> {
        match &mut self.sender {
            Sender::Http1(sender) => sender.try_send_request(request).await,
            Sender::Http2(sender) => http2::SendRequest::clone(sender).try_send_request(request).await,
        }
    }

    fn is_free(&self) -> bool {
        match &self.sender {
            Sender::Http1(sender) => sender.is_ready(),
            Sender::Http2(sender) => {
                sender.is_ready() && Arc::strong_count(sender) <= STREAMS_PER_CONNECTION as usize
            }
        }
    }

    fn share(&self) -> Option<Self> {
        let Sender::Http2(sender) = &self.sender else { return None };
        Some(Self {
            sender: Sender::Http2(Arc::clone(sender)),
            endpoint: Arc::clone(&self.endpoint),
            ..*self
        })
    }
}

async fn start_http1(stream: Stream) -> hyper::Result<Sender> {
    let (sender, connection) = http1::Builder::new()
        .title_case_headers(true)
        .max_buf_size(limits::TRANSFER_BUFFER)
        .handshake(TokioIo::new(stream))
        .await?;
    tokio::spawn(connection.with_upgrades());
    Ok(Sender::Http1(sender))
}

async fn start_http2(stream: Stream) -> hyper::Result<Sender> {
    let (sender, connection) = http2::Builder::new(TokioExecutor::new())
        .initial_stream_window_size(limits::STREAM_WINDOW)
        .initial_connection_window_size(limits::STREAM_WINDOW * STREAMS_PER_CONNECTION)
        .max_header_list_size(limits::HEAD_BYTES as u32)
        .max_send_buf_size(limits::TRANSFER_BUFFER)
        .handshake(TokioIo::new(stream))
        .await?;
    tokio::spawn(connection);
    Ok(Sender::Http2(Arc::new(sender)))
}
