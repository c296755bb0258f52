//! What a runaway sandbox can ask of the broker. `docs/limits.md` lists these for users.

use std::{alloc::System, io, sync::LazyLock, time::Duration};

use cap::Cap;
use cloister_wire::layout::MEMORY_LIMIT_VARIABLE;
use tokio::sync::Notify;

/// A package manager opens some dozens, a browser some hundreds.
pub const CONNECTIONS: usize = 2048;
/// Requests and tunnels under way, on all connections together.
pub const FLOWS: usize = 2048;
pub const STREAMS_PER_CONNECTION: u32 = 256;
/// The largest size of a request's or a response's head. Common servers take 8 to 32 KiB.
pub const HEAD_BYTES: usize = 64 << 10;
/// The largest body of an AWS request that does not state its hash. DynamoDB's largest batch is this size.
pub const SIGNED_BODY: usize = 16 << 20;
pub const SSH_AGENT_MESSAGE: usize = 16 << 10;
pub const CACHED_CERTIFICATES: usize = 256;
pub const REMEMBERED_NAMES: usize = 4096;
pub const IDLE_UPSTREAM_CONNECTIONS: usize = 64;
/// The timeout for a handshake, on either side. Nothing times out a stream that is merely quiet.
pub const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(15);
/// The timeout for a client to finish sending a request that has been answered already.
pub const LINGER: Duration = Duration::from_secs(10);

/// The most that one HTTP/1.1 transfer buffers in each direction.
pub const TRANSFER_BUFFER: usize = 256 << 10;
/// One HTTP/2 stream's share of a long path: 20 MiB a second at 50 ms.
pub const STREAM_WINDOW: u32 = 1 << 20;

#[global_allocator]
static HEAP: Cap<System> = Cap::new(System, usize::MAX);

/// The rest of the container's limit is for the program itself, fragmentation and socket buffers.
static HEAP_BUDGET: LazyLock<usize> = LazyLock::new(|| {
    let limit = std::env::var(MEMORY_LIMIT_VARIABLE).ok().and_then(|bytes| bytes.parse().ok());
    limit.unwrap_or(256_usize << 20) / 2
});

/// Wakes whoever tells the user that the budget has cost a connection.
pub static MEMORY_SPENT: Notify = Notify::const_new();

/// The counts above bound each thing; this bounds them all at once, when every buffer is full. Whatever
/// grows the broker comes in through a read, so the connection that reads past the budget is cut.
pub fn check_memory() -> io::Result<()> {
    if heap_bytes() > *HEAP_BUDGET {
        MEMORY_SPENT.notify_one();
        return Err(io::Error::new(io::ErrorKind::OutOfMemory, "the broker is at its memory limit"));
    }
    Ok(())
}

pub fn heap_bytes() -> usize {
    HEAP.allocated()
}
