//! An accepted connection that carries its own place in the limit and the drain.

use std::{
    io::{self, IoSlice},
    net::IpAddr,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};

use parking_lot::Mutex;
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
};

use super::DrainGuard;
use crate::{client::Network, share::Share};

/// A client's connection. It counts for as long as it lives, so it still does inside TLS and after an upgrade.
pub struct Connection {
    pub(super) stream: TcpStream,
    pub(super) peer: Arc<Peer>,
}

/// The client of a connection. A task that outlives the connection keeps it counted by holding this.
pub struct Peer {
    /// An IPv4 client has an IPv4 address here, even on a dual-stack listener.
    pub address: IpAddr,
    pub(super) share: Mutex<Share<Holder>>,
    pub(super) _guard: DrainGuard,
}

/// Whose share of the limit a connection counts against.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Holder {
    Client(Network),
    /// Somebody who has proved who they are.
    Caller(String),
    /// All callers that one party can make.
    Realm(String),
}

impl Peer {
    /// Counts the connection against `holder` from now on, if their share has room. This tells apart those who come
    /// through one proxy or one masquerading node.
    #[must_use]
    pub fn charge_to(&self, holder: Holder) -> bool {
        self.share.lock().transfer(holder)
    }

    /// Does the same, if the share of `realm` has room too.
    #[must_use]
    pub fn charge_within(&self, holder: Holder, realm: Holder) -> bool {
        self.share.lock().transfer_within(holder, Some(realm))
    }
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
