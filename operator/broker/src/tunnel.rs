//! Bytes that the broker relays without reading them as HTTP: plain TCP, passed-through TLS, WebSocket.

use std::{
    io,
    sync::Arc,
    sync::atomic::{AtomicU64, Ordering},
    time::Duration,
};

use bytes::{Bytes, BytesMut};
use cloister_policy::Destination;
use cloister_wire::Protocol;
use rustix::net::sockopt::set_socket_linger;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, split};

use crate::{
    connection::Client,
    flow::{Flow, Stop},
    socket::Socket,
    upstream::{self, Dialled, Endpoint},
};

/// A read starts small, for the many connections that carry little, and doubles while it is filled.
const SMALLEST_READ: usize = 1 << 10;
const LARGEST_READ: usize = 64 << 10;

pub struct Tunnel {
    pub destination: Option<Destination>,
    pub port: u16,
    pub protocol: Protocol,
    /// This is present if the server has been dialled already, to hear whether it speaks first.
    pub dialled: Option<Result<Dialled, upstream::Error>>,
}

pub async fn serve(client: &Client, mut socket: Socket, tunnel: Tunnel) -> io::Result<()> {
    let Tunnel { destination, port, protocol, dialled } = tunnel;
    // A port scan, or the runner's probe, says nothing and leaves.
    if destination.is_none()
        && socket.ahead().is_empty()
        && socket.tcp().try_read(&mut [0]).is_ok_and(|n| n == 0)
    {
        return Ok(());
    }
    let settings = client.broker.current().ok_or(io::ErrorKind::PermissionDenied)?;
    let endpoint = destination.map(|destination| Arc::new(Endpoint { destination, port, server_name: None }));
    let mut flow = Flow::new(
        client,
        &settings,
        protocol,
        endpoint.clone().unwrap_or_else(|| Endpoint::unknown(port)),
        None,
    );
    let connected = async {
        let endpoint = endpoint.ok_or_else(|| {
            Stop::forbidden("plain TCP does not say which host it is for; name that host, with no wildcard, in a rule with this port")
        })?;
        flow.admit()?;
        let dialled = match dialled {
            Some(dialled) => dialled,
            None => Box::pin(upstream::dial(client.broker, &settings, &endpoint.destination, port)).await,
        };
        let dialled = dialled?;
        flow.connected(dialled.address)?;
        Ok(dialled.socket)
    };
    match connected.await {
        Ok(mut upstream) => {
            drop(settings);
            // Whatever cuts the tunnel, a change of policy included, both sides see a reset and no clean end.
            set_socket_linger(socket.tcp(), Some(Duration::ZERO))?;
            set_socket_linger(upstream.tcp(), Some(Duration::ZERO))?;
            relay(&mut flow, &mut socket, &mut upstream, Ok).await?;
            set_socket_linger(socket.tcp(), None)?;
            Ok(set_socket_linger(upstream.tcp(), None)?)
        }
        // No protocol is known to answer in, but many clients show what they did not expect.
        Err(stop) => socket.write_all(flow.stop(stop).as_bytes()).await,
    }
}

/// What the upstream sends goes through `filter`.
pub async fn relay(
    flow: &mut Flow,
    client: impl AsyncRead + AsyncWrite,
    upstream: impl AsyncRead + AsyncWrite,
    filter: impl FnMut(Bytes) -> io::Result<Bytes>,
) -> io::Result<()> {
    let ((from_client, to_client), (from_upstream, to_upstream)) = (split(client), split(upstream));
    let outcome = tokio::try_join!(
        pump(from_client, to_upstream, Ok, &flow.shared.bytes_out),
        pump(from_upstream, to_client, filter, &flow.shared.bytes_in),
    );
    flow.end(outcome.as_ref().err().map(ToString::to_string));
    outcome.map(drop)
}

async fn pump(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    mut filter: impl FnMut(Bytes) -> io::Result<Bytes>,
    count: &AtomicU64,
) -> io::Result<()> {
    let mut room = SMALLEST_READ;
    loop {
        let mut buffer = BytesMut::with_capacity(room);
        let length = from.read_buf(&mut buffer).await?;
        if length == 0 {
            // The peer may be gone already, having said all that it had to.
            let _ = to.shutdown().await;
            return Ok(());
        }
        room = (length * 2).clamp(SMALLEST_READ, LARGEST_READ);
        let bytes = filter(buffer.freeze())?;
        count.fetch_add(bytes.len() as u64, Ordering::Relaxed);
        to.write_all(&bytes).await?;
        to.flush().await?;
    }
}
