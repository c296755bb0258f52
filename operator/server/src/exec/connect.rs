//! From a Sandbox in any state to a connection with its own runner.

use std::{io, net::IpAddr, sync::Arc, time::Duration};

use cloister_api::resources::Sandbox;
use cloister_cluster::{Cluster, Listener};
use cloister_core::{
    config::{access_key, admitted_runner},
    meta::MetaExt,
    state::Observed,
    status::{READY, STALLED},
    view::PodView,
};
use cloister_wire::{
    Secret,
    exec::{Frame, Handshake, Kind, MAX_PAYLOAD, Request, Side},
    layout::RUNNER_PORT,
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::{Instant, timeout},
};

use super::{check_not_removed, interruption, latest, wake};
use crate::error::{Error, Result};

/// This leaves a node time to pull an image.
const READY_TIMEOUT: Duration = Duration::from_secs(300);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(1);
/// A runner answers only once its workspace is prepared.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(30);
/// Nothing announces that a runner has begun to listen, so it is tried after a twentieth of the time so far.
const SHORTEST_PAUSE: Duration = Duration::from_millis(5);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

struct Runner {
    pod: Arc<PodView>,
    address: IpAddr,
    access_key: Secret,
}

enum Located {
    At(Runner),
    /// This says what is still being waited for.
    NotYet(String),
}

/// Returns the connection, on which `request` has been sent, and its pod.
pub async fn open(
    cluster: &Cluster,
    given: &Sandbox,
    request: &Request,
) -> Result<(TcpStream, Arc<PodView>)> {
    let request = Frame::json(Kind::Request, request);
    if request.payload.len() > MAX_PAYLOAD {
        return Err(Error::too_large("the call is over 2 MiB; send the data as a file, or on stdin"));
    }
    let listener = cluster.listen();
    let started = Instant::now();
    loop {
        let obstacle = match locate(cluster, &listener, given).await? {
            Located::At(Runner { pod, address, access_key }) => match greet(address, &access_key).await {
                // The request is never sent twice, since the runner may have begun on it.
                Ok((mut connection, proof)) => {
                    return match connection.write_all(&[proof.to_vec(), request.encode()].concat()).await {
                        Ok(()) => Ok((connection, pod)),
                        Err(_) => Err(interruption::explain(cluster, &pod).await),
                    };
                }
                Err(error) => format!(
                    "its runner does not answer on port {RUNNER_PORT} ({error}). Check that the operator can \
                     reach its pod; one from an older release needs a suspend and a resume"
                ),
            },
            Located::NotYet(obstacle) => obstacle,
        };
        if started.elapsed() > READY_TIMEOUT {
            return Err(Error::unavailable(format!(
                "Sandbox/{} is not ready: {obstacle}",
                given.metadata.name()
            )));
        }
        let _ =
            timeout((started.elapsed() / 20).clamp(SHORTEST_PAUSE, LONGEST_PAUSE), listener.changed()).await;
    }
}

async fn locate(cluster: &Cluster, listener: &Listener, given: &Sandbox) -> Result<Located> {
    cluster.observe(|observed| check_not_removed(observed, given))?;
    // The right to call was decided for `given`, so a state that is behind it will not do.
    let is_given = |seen: &&Sandbox| {
        seen.metadata.uid == given.metadata.uid
            && seen.user() == given.user()
            && seen.metadata.generation >= given.metadata.generation
    };
    let known = listener.observe(|observed| {
        let sandbox = latest(observed, given).filter(is_given)?;
        refusal(sandbox).is_none().then(|| (sandbox.clone(), runner_of(observed, sandbox)))
    });
    let Some((sandbox, runner)) = known else {
        // Only the API server's word is final.
        let name = given.metadata.name();
        let live = cluster.api::<Sandbox>(given.metadata.namespace()).get_opt(name).await?;
        let live = live.as_ref().filter(is_given);
        let live = live.ok_or_else(|| Error::not_found(format!("Sandbox/{name} is gone")))?;
        return refusal(live).map_or(Ok(Located::NotYet("the operator has not seen it yet".into())), Err);
    };
    wake(cluster, &sandbox).await?;
    Ok(runner.map_or_else(|| Located::NotYet(message(&sandbox).into()), Located::At))
}

fn runner_of(observed: &Observed, sandbox: &Sandbox) -> Option<Runner> {
    let pod = admitted_runner(observed, sandbox).filter(|pod| !pod.metadata.is_deleting())?;
    Some(Runner {
        address: *pod.addresses.first()?,
        access_key: access_key(observed.seed(), pod.metadata.uid()),
        pod: Arc::clone(pod),
    })
}

fn message(sandbox: &Sandbox) -> &str {
    let ready = sandbox.status.as_ref().and_then(|status| status.common.condition(READY));
    ready.map_or("it has no status; see whether the operator is running", |ready| &ready.message)
}

/// Returns the obstacle that no waiting would remove, if there is one.
fn refusal(sandbox: &Sandbox) -> Option<Error> {
    let is_stalled = sandbox.status.as_ref().is_some_and(|status| {
        status.pod_uid.is_none()
            && status.common.is_true(STALLED)
            && status.common.observed_generation == sandbox.metadata.generation
    });
    let name = sandbox.metadata.name();
    let cause = if sandbox.metadata.is_deleting() {
        "is being deleted; create another".into()
    } else if sandbox.is_finished() {
        format!("has finished, so create another. {}", message(sandbox))
    } else if sandbox.spec.suspend == Some(true) {
        format!("is suspended; run: cloister resume {name}")
    } else if is_stalled {
        format!("cannot start. {}", message(sandbox))
    } else {
        return None;
    };
    Some(Error::conflict(format!("Sandbox/{name} {cause}")))
}

/// The runner proves itself first, since its address may have passed to another pod.
/// This returns the operator's proof, which is yet to be sent.
async fn greet(address: IpAddr, key: &Secret) -> io::Result<(TcpStream, [u8; 32])> {
    let mut connection = timeout(CONNECT_TIMEOUT, TcpStream::connect((address, RUNNER_PORT))).await??;
    connection.set_nodelay(true)?;
    let mut handshake = Handshake { key, operator: [0; 32], runner: [0; 32] };
    let mut proof = [0; 32];
    aws_lc_rs::rand::fill(&mut handshake.operator).map_err(io::Error::other)?;
    let exchange = async {
        connection.write_all(&handshake.operator).await?;
        connection.read_exact(&mut handshake.runner).await?;
        connection.read_exact(&mut proof).await
    };
    timeout(HANDSHAKE_TIMEOUT, exchange).await??;
    match handshake.proof(Side::Operator) {
        Some(own) if handshake.accepts(Side::Runner, &proof) => Ok((connection, own)),
        _ => Err(io::Error::other("what answers there is not this sandbox's runner")),
    }
}
