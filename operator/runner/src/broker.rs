//! Waiting for the word that the fence holds.

use std::{
    env,
    io::{self, Read, Write},
    net::{IpAddr, SocketAddr, TcpStream},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use cloister_wire::{Bootstrap, CheckIn, FenceState, layout, probe_fence};

use crate::trust;

const RETRY: Duration = Duration::from_millis(25);
const CONNECT_TIMEOUT: Duration = Duration::from_millis(250);
/// Longer than the broker holds a check-in while it waits for news.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);
/// The wait is normally under a second, and then the command's log should be its own.
const QUIET_FOR: Duration = Duration::from_secs(20);
const MAX_BOOTSTRAP: u64 = 16 << 20;

/// Returns the address of the broker's control port.
pub fn address() -> Result<SocketAddr> {
    let variable = layout::BROKER_ADDRESS_VARIABLE;
    let address: IpAddr = env::var(variable).ok().and_then(|text| text.parse().ok()).with_context(|| {
        format!("{variable} holds no address; this program runs only in a Cloister sandbox")
    })?;
    Ok(SocketAddr::new(address, layout::CONTROL_PORT))
}

/// Sets up trust, probes the fence and waits until the command may start, or `stopped` gives an exit code.
pub fn await_clearance(
    broker: SocketAddr,
    is_warm: bool,
    mut stopped: impl FnMut() -> Option<u8>,
) -> Result<Result<Bootstrap, u8>> {
    let mut complain_at = (!is_warm).then(|| Instant::now() + QUIET_FOR);
    let mut fence = None;
    loop {
        if let Some(code) = stopped() {
            return Ok(Err(code));
        }
        if let Ok(bootstrap) = check_in(broker, fence) {
            trust::install(&bootstrap.roots)?;
            if bootstrap.admitted {
                return Ok(Ok(bootstrap));
            }
            // A sidecar's address leads to it only through its packet rules, so reaching it is the proof.
            let seen =
                bootstrap.canary.map_or(Some(FenceState::Holds), |canary| probe_fence(broker, canary).ok());
            if std::mem::replace(&mut fence, seen) != seen {
                continue;
            }
        }
        if complain_at.take_if(|time| *time < Instant::now()).is_some() {
            eprintln!("cloister: the command waits for its fence; `kubectl describe sandbox` says why");
        }
        thread::sleep(RETRY);
    }
}

fn check_in(broker: SocketAddr, fence: Option<FenceState>) -> io::Result<Bootstrap> {
    let mut stream = TcpStream::connect_timeout(&broker, CONNECT_TIMEOUT)?;
    stream.set_read_timeout(Some(ANSWER_TIMEOUT))?;
    stream.write_all(
        format!("{}\n", serde_json::to_string(&CheckIn { fence, for_ssh_agent: false })?).as_bytes(),
    )?;
    let mut answer = Vec::new();
    stream.take(MAX_BOOTSTRAP).read_to_end(&mut answer)?;
    Ok(serde_json::from_slice(&answer)?)
}
