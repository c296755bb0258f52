//! HTTP from the sandbox, in either version.

mod aws;
mod body;
mod exchange;
mod filter;
mod headers;
mod inject;
mod lookout;
mod media;
mod ranges;
mod response;
mod route;

use std::{convert::Infallible, io, sync::Arc};

pub use body::RequestBody;
use bytes::Bytes;
use hyper::{
    server::conn::{http1, http2},
    service::service_fn,
    upgrade::OnUpgrade,
};
use hyper_util::rt::{TokioExecutor, TokioIo};
use lookout::Lookout;
use parking_lot::Mutex;
pub use route::Entry;
use route::Router;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    time::timeout,
};

use crate::{
    connection::{Arrival, Client},
    flow::Flow,
    limits,
    scrub::FrameScrubber,
    socket::{Socket, Stream},
    tunnel,
};

/// What the requests of one connection share.
struct Session {
    client: Client,
    router: Router,
    /// What becomes of the connection once HTTP is done with it.
    upgrade: Mutex<Option<Box<PendingUpgrade>>>,
}

enum PendingUpgrade {
    Connect(Arrival),
    WebSocket { flow: Flow, upstream: OnUpgrade, lookout: Option<Lookout> },
}

impl Session {
    fn new(client: &Client, entry: Entry) -> Arc<Self> {
        Arc::new(Self { client: client.clone(), router: Router::new(entry), upgrade: Mutex::default() })
    }
}

/// Returns the connection if the client has asked, with CONNECT, for a tunnel.
pub async fn serve_http1(
    client: &Client,
    stream: Stream,
    entry: Entry,
) -> io::Result<Option<(Arrival, Socket)>> {
    let session = Session::new(client, entry);
    let service = service_fn(|request| {
        Box::pin(async { Ok::<_, Infallible>(exchange::answer(&session, request).await) })
    });
    let parts = http1::Builder::new()
        // A few servers mind the case of a request's header names. No client minds a response's.
        .preserve_header_case(true)
        .title_case_headers(true)
        .auto_date_header(false)
        .max_buf_size(limits::TRANSFER_BUFFER)
        .serve_connection(TokioIo::new(stream), service)
        .without_shutdown()
        .await
        .map_err(io::Error::other)?;
    let (mut stream, early) = (parts.io.into_inner(), parts.read_buf);
    let upgrade = session.upgrade.lock().take();
    match (upgrade.map(|upgrade| *upgrade), stream) {
        (Some(PendingUpgrade::Connect(arrival)), Stream::Plain(mut socket)) => {
            socket.put_back(&early);
            return Ok(Some((arrival, socket)));
        }
        (Some(PendingUpgrade::WebSocket { mut flow, upstream, lookout }), client) => {
            let upstream = TokioIo::new(upstream.await.map_err(io::Error::other)?);
            let (from_client, to_client) = tokio::io::split(client);
            let client = tokio::io::join(early.as_ref().chain(from_client), to_client);
            Box::pin(tunnel::relay(&mut flow, client, upstream, scrub_frames(lookout))).await?;
        }
        (_, finished) => {
            stream = finished;
            stream.shutdown().await?;
            // Closing on an unread upload sends a reset, which the client would see in place of its answer.
            let _ = timeout(limits::LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
        }
    }
    Ok(None)
}

fn scrub_frames(lookout: Option<Lookout>) -> impl FnMut(Bytes) -> io::Result<Bytes> {
    let mut scrubbing = lookout.map(|lookout| (FrameScrubber::new(Arc::clone(&lookout.needles)), lookout));
    move |bytes| {
        let Some((frames, lookout)) = &mut scrubbing else { return Ok(bytes) };
        if let Some(needles) = lookout.refresh() {
            frames.look_for(needles);
        }
        frames.push(bytes)
    }
}

pub async fn serve_http2(client: &Client, stream: Stream, entry: Entry) -> io::Result<()> {
    let session = Session::new(client, entry);
    let service = service_fn(|request| {
        let session = Arc::clone(&session);
        async move { Ok::<_, Infallible>(exchange::answer(&session, request).await) }
    });
    let connection = http2::Builder::new(TokioExecutor::new())
        .auto_date_header(false)
        .max_concurrent_streams(limits::STREAMS_PER_CONNECTION)
        .max_header_list_size(limits::HEAD_BYTES as u32)
        .max_send_buf_size(limits::TRANSFER_BUFFER)
        // The sandbox is next door, so a small window is enough; one for each stream keeps them apart.
        .initial_stream_window_size(limits::TRANSFER_BUFFER as u32)
        .initial_connection_window_size(limits::TRANSFER_BUFFER as u32 * limits::STREAMS_PER_CONNECTION)
        .serve_connection(TokioIo::new(stream), service);
    connection.await.map_err(io::Error::other)
}
