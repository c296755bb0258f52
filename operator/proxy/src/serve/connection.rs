//! An accepted connection that carries its own place in the limit and the drain.

use std::{
    io::{self, IoSlice},
    net::IpAddr,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};

use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
    sync::OwnedSemaphorePermit,
};

use super::DrainGuard;

/// A client's connection. It counts for as long as it lives, so it still does inside TLS and after an upgrade.
pub struct Connection {
    pub(super) stream: TcpStream,
    pub(super) peer: Arc<Peer>,
}

/// The client of a connection. A task that outlives the connection keeps it counted by holding this.
pub struct Peer {
    /// An IPv4 client has an IPv4 address here, even on a dual-stack listener.
    pub address: IpAddr,
    pub(super) _permit: OwnedSemaphorePermit,
    pub(super) _guard: DrainGuard,
}

impl Connection {
    pub fn peer(&self) -> &Arc<Peer> {
        &self.peer
    }

    /// Returns the address at which the client has reached this process.
    pub fn local_address(&self) -> Option<IpAddr> {
        Some(self.stream.local_addr().ok()?.ip().to_canonical())
    }
}

impl AsyncRead for Connection {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
