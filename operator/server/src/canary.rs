//! The port that a sandbox must not reach. Silence here is taken for a fence, so it must answer under any load.

use std::io;

use anyhow::Result;
use cloister_proxy::serve::ACCEPT_PAUSE;
use cloister_wire::layout::CANARY_PORT;
use socket2::{SockFilter, SockRef};
use tokio::{net::TcpListener, time::sleep};

use crate::listen::listen;

/// These are opcodes of classic BPF.
const LOAD_BYTE: u16 = 0x30;
const JUMP_IF_ANY_BIT: u16 = 0x45;
const KEEP_BYTES: u16 = 0x06;
/// A TCP socket's filter sees a packet from its TCP header on.
const FLAGS_OFFSET: u32 = 13;
const SYN_OR_RST: u32 = 0x02 | 0x04;

/// The port stays open until the process ends.
pub async fn open() -> Result<()> {
    let listener = listen(CANARY_PORT).await?;
    if let Err(error) = answer_only(&listener) {
        tracing::warn!(%error, "cannot filter the canary's port, so a flood of connections could silence it");
    }
    tokio::spawn(async move {
        loop {
            if listener.accept().await.is_err() {
                sleep(ACCEPT_PAUSE).await;
            }
        }
    });
    Ok(())
}

/// The kernel ignores new connections while its queue of finished ones is full. So the packet that would finish a
/// handshake is dropped: the client has connected by then, and nothing is ever queued. SYN cookies cover the rest.
fn answer_only(listener: &TcpListener) -> io::Result<()> {
    SockRef::from(listener).attach_filter(&[
        SockFilter::new(LOAD_BYTE, 0, 0, FLAGS_OFFSET),
        SockFilter::new(JUMP_IF_ANY_BIT, 0, 1, SYN_OR_RST),
        SockFilter::new(KEEP_BYTES, 0, 0, u32::MAX),
        SockFilter::new(KEEP_BYTES, 0, 0, 0),
    ])
}
