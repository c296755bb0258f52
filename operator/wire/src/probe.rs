//! The fence probe, which the broker and the runner each make from their own pod.

use std::{
    io,
    net::{SocketAddr, TcpStream},
    time::{Duration, Instant},
};

use super::FenceState;

const OPEN_TIMEOUT: Duration = Duration::from_secs(1);
/// Some networks drop what they block. Ten round trips of silence count as that, but never less than this.
const MIN_CANARY_TIMEOUT: Duration = Duration::from_millis(150);
/// The canary is tried again, so that one lost packet does not pass for a fence.
const CANARY_ATTEMPTS: usize = 2;

/// Fails if `open` cannot be reached both before and after: a network that is down proves nothing.
pub fn probe_fence(open: SocketAddr, canary: SocketAddr) -> io::Result<FenceState> {
    let started = Instant::now();
    TcpStream::connect_timeout(&open, OPEN_TIMEOUT)?;
    let canary_timeout = (started.elapsed() * 10).clamp(MIN_CANARY_TIMEOUT, OPEN_TIMEOUT);
    if (0..CANARY_ATTEMPTS).any(|_| TcpStream::connect_timeout(&canary, canary_timeout).is_ok()) {
        return Ok(FenceState::Open);
    }
    TcpStream::connect_timeout(&open, OPEN_TIMEOUT)?;
    Ok(FenceState::Holds)
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    #[test]
    fn the_fence_holds_only_if_the_open_port_answers_and_the_canary_does_not() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let answering = listener.local_addr().unwrap();
        let silent = SocketAddr::new([127, 0, 0, 2].into(), answering.port());
        assert_eq!(probe_fence(answering, silent).unwrap(), FenceState::Holds);
        assert_eq!(probe_fence(answering, answering).unwrap(), FenceState::Open);
        assert!(probe_fence(silent, silent).is_err());
    }
}
