//! What anybody on the internet can ask of a gate. `docs/limits.md` lists these for users.

use std::time::Duration;

/// One client gets at most half of this, and of each other pool here.
pub const CONNECTIONS: usize = 2048;
/// The largest size of a request's head, and of what a connection buffers.
pub const HEAD_BYTES: usize = 32 << 10;
/// The timeout for a head to arrive, which also closes an idle connection. Proxies in front keep theirs for
/// 60 s.
pub const HEAD_TIMEOUT: Duration = Duration::from_secs(75);
pub const TOKEN_BYTES: usize = 8 << 10;

/// A body that must be read before it is believed.
pub const BODY_BYTES: usize = 4 << 20;
/// All such bodies together.
pub const HELD_BYTES: usize = 32 << 20;
/// The bodies of callers who have been admitted have this room to themselves.
pub const ADMITTED_BYTES: usize = 16 << 20;
pub const BODY_TIMEOUT: Duration = Duration::from_secs(15);

/// The sign-in callbacks that are under way.
pub const CALLBACKS: usize = 16;
/// One client's callbacks. A whole office may sign in from one address.
pub const CALLBACKS_A_MINUTE: u32 = 120;

/// A verifier's answer may carry a new body, escaped.
pub const ANSWER_BYTES: usize = 2 * BODY_BYTES;
pub const VERIFIER_TIMEOUT: Duration = Duration::from_secs(5);
pub const DIAL_TIMEOUT: Duration = Duration::from_secs(5);
pub const IDLE_CONNECTIONS: usize = 128;
/// Entries of one cache.
pub const CACHED: usize = 1024;
/// How long a revoked token or a removed member may still get in.
pub const POLICY_AGE: Duration = Duration::from_secs(5);
