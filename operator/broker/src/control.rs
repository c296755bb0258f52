//! The start of a sandbox: the fence probe, and the runner's check-ins.
//!
//! The result goes to the operator, which records it in the Sandbox's status. Only that record, coming
//! back on the stream, clears the command to start.
//!
//! Both ports are tried at one replica's own address. Through the Service, the canary of a replica that has
//! just died would pass for a fence.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use cloister_wire::{Bootstrap, CheckIn, FenceState, Report, layout, probe_fence};
use parking_lot::Mutex;
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::TcpStream,
    sync::watch,
    time::{sleep, timeout},
};

use crate::{Placement, broker::Broker, limits, listen, operator, socket::Socket, ssh_agent};

/// A new pod is open at first even where NetworkPolicies work, and on a busy node for many seconds. To say so
/// too early would fail the calls that wait for it.
const SETTLING: Duration = Duration::from_secs(20);
const FAST_RETRIES_FOR: Duration = Duration::from_secs(5);
const FAST_RETRY: Duration = Duration::from_millis(25);
const SLOW_RETRY: Duration = Duration::from_secs(1);
const MAX_CHECK_IN: u64 = 1024;

#[derive(Default)]
pub struct Fence {
    /// What the broker's latest probe saw.
    own: watch::Sender<Option<FenceState>>,
    progress: Mutex<Progress>,
}

impl Fence {
    /// Waits a moment for it to hold, which spares the runner another check-in.
    async fn own_state(&self) -> Option<FenceState> {
        let _ =
            timeout(SLOW_RETRY, self.own.subscribe().wait_for(|own| *own == Some(FenceState::Holds))).await;
        *self.own.borrow()
    }
}

#[derive(Default)]
struct Progress {
    /// The replica whose canary the runner was last told to try.
    probed: Option<IpAddr>,
    /// The pod that the rest is about.
    runner_uid: String,
    open_since: Option<Instant>,
    reported: Option<FenceState>,
}

impl Progress {
    /// What to tell the operator, if anything is new.
    fn news(&mut self, runner_uid: &str, own: FenceState, runner: FenceState) -> Option<FenceState> {
        if self.runner_uid != runner_uid {
            *self = Self { probed: self.probed, runner_uid: runner_uid.into(), ..Self::default() };
        }
        let state = if own == FenceState::Holds { runner } else { FenceState::Open };
        let is_settled = state == FenceState::Holds
            || self.open_since.get_or_insert_with(Instant::now).elapsed() > SETTLING;
        (is_settled && self.reported != Some(state)).then_some(state)
    }
}

fn canary_of(replica: IpAddr) -> SocketAddr {
    SocketAddr::new(replica, layout::CANARY_PORT)
}

fn open_port_of(replica: IpAddr) -> SocketAddr {
    SocketAddr::new(replica, layout::OPERATOR_PORT)
}

fn replica(broker: &Broker) -> Result<IpAddr> {
    broker.operator.replica.lock().context("there has been no stream from the operator")
}

/// A runner in a pod of its own can reach nothing of the replica's, so it cannot tell that it is up.
async fn is_credible(broker: &Broker, seen: FenceState) -> bool {
    if seen == FenceState::Open || broker.placement != Placement::Pod {
        return true;
    }
    let Some(probed) = broker.fence.progress.lock().probed else { return false };
    matches!(timeout(SLOW_RETRY, TcpStream::connect(open_port_of(probed))).await, Ok(Ok(_)))
}

pub async fn probe_until_fenced(broker: &'static Broker) {
    let started = Instant::now();
    while !broker.current().is_some_and(|settings| settings.admitted) {
        let probe = async {
            let replica = replica(broker)?;
            anyhow::Ok(
                tokio::task::spawn_blocking(move || probe_fence(open_port_of(replica), canary_of(replica)))
                    .await??,
            )
        };
        let state = probe.await.ok();
        broker.fence.own.send_replace(state);
        if state == Some(FenceState::Holds) {
            return;
        }
        sleep(if started.elapsed() < FAST_RETRIES_FOR { FAST_RETRY } else { SLOW_RETRY }).await;
    }
}

pub async fn serve(broker: &Broker, socket: Socket, peer: IpAddr) -> Result<()> {
    let (mut socket, mut line) = (BufReader::with_capacity(MAX_CHECK_IN as usize, socket), Vec::new());
    timeout(limits::HANDSHAKE_TIMEOUT, (&mut socket).take(MAX_CHECK_IN).read_until(b'\n', &mut line))
        .await??;
    let check_in: CheckIn = serde_json::from_slice(&line)?;
    let known = broker.settings_when(SLOW_RETRY, |settings| broker.is_runner(settings, peer)).await;
    let mut settings = known.ok_or(io::Error::from(io::ErrorKind::PermissionDenied))?;
    if check_in.for_ssh_agent {
        drop(settings);
        return ssh_agent::serve(broker, socket).await;
    }

    if let Some(runner) = check_in.fence.filter(|_| !settings.admitted)
        && is_credible(broker, runner).await
        && let Some(own) = broker.fence.own_state().await
    {
        let news = broker.fence.progress.lock().news(&settings.runner_uid, own, runner);
        if let Some(state) = news {
            operator::report(broker, &Report::Fence { runner_uid: settings.runner_uid.clone(), state })
                .await?;
            broker.fence.progress.lock().reported = Some(state);
        }
        if broker.fence.progress.lock().reported.is_some() {
            settings =
                broker.settings_when(SLOW_RETRY, |settings| settings.admitted).await.unwrap_or(settings);
        }
    }
    let must_probe = broker.placement == Placement::Pod && !settings.admitted;
    let probed = must_probe.then(|| replica(broker)).transpose()?;
    broker.fence.progress.lock().probed = probed;
    // The command may dial as soon as its runner has the answer.
    listen::service_ports_opened(broker).await;
    let bootstrap = Bootstrap {
        roots: settings.tls.roots_pem(),
        canary: probed.map(canary_of),
        admitted: settings.admitted && settings.launch.is_some(),
        withheld_variables: settings.withheld_variables.clone(),
        launch: settings.launch.clone().unwrap_or_default(),
    };
    Ok(timeout(limits::HANDSHAKE_TIMEOUT, socket.write_all(&serde_json::to_vec(&bootstrap)?)).await??)
}
