//! Calls to a sandbox's runner, which is not trusted: all that it says is bounded, and only passed on.
//!
//! Nothing here asks who is calling. That is decided before a call is made.

mod activity;
mod connect;
mod interruption;
mod sandboxes;

use std::{future::ready, io, sync::Arc, time::Duration};

pub use activity::wake;
use cloister_api::resources::Sandbox;
use cloister_cluster::Cluster;
use cloister_wire::exec::{CHUNK, Command, Exit, Fault, FaultCode, Frame, Kind, Request};
use futures::{Stream, StreamExt, TryStreamExt, stream};
pub use sandboxes::{AWAITS_TURN, check_not_removed, create_sandbox, latest};
use serde::de::DeserializeOwned;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, BufReader};

use crate::error::{Error, Result};

/// What a runner sent before its pod went has this long to arrive.
const LAST_FRAMES: Duration = Duration::from_secs(2);

/// It ends with an `Exit`, an `Answer` or an error. Dropping it kills the command.
pub type Frames = stream::BoxStream<'static, Result<Frame>>;

pub enum Output {
    Stdout(Vec<u8>),
    Stderr(Vec<u8>),
    /// The command has been silent for a few seconds.
    Alive,
    Exit(Exit),
}

/// Wakes the sandbox, waits until it is ready, and runs a command in it. The stream ends with the exit or
/// an error, and dropping it kills the command.
pub async fn run(
    cluster: &Cluster,
    sandbox: &Sandbox,
    command: Command,
    stdin: Vec<u8>,
) -> Result<stream::BoxStream<'static, Result<Output>>> {
    command.check().map_err(Error::bad_request)?;
    let frames = call(cluster, sandbox, &Request::Exec(command), as_input(stream::iter([Ok(stdin)]))).await?;
    let output = |frame: Frame| match frame.kind {
        Kind::Stdout => Ok(Output::Stdout(frame.payload)),
        Kind::Stderr => Ok(Output::Stderr(frame.payload)),
        Kind::Alive => Ok(Output::Alive),
        Kind::Exit => frame.parse().map(Output::Exit).ok_or_else(garbled),
        _ => Err(garbled()),
    };
    Ok(frames.map(move |frame| frame.and_then(output)).boxed())
}

/// Makes a request that has one answer.
pub async fn ask<T: DeserializeOwned>(
    cluster: &Cluster,
    sandbox: &Sandbox,
    request: &Request,
    input: Frames,
) -> Result<T> {
    let frames = call(cluster, sandbox, request, input).await?;
    let answer = frames.try_filter(|frame| ready(frame.kind == Kind::Answer)).try_next().await?;
    answer.and_then(|answer| answer.parse()).ok_or_else(garbled)
}

pub fn no_input() -> Frames {
    as_input(stream::empty::<Result<Vec<u8>>>())
}

pub fn as_input(bytes: impl Stream<Item = Result<impl AsRef<[u8]> + Send>> + Send + 'static) -> Frames {
    let frames = bytes.map_ok(|bytes| {
        stream::iter(Vec::from_iter(
            bytes.as_ref().chunks(CHUNK).map(|chunk| Ok(Frame::new(Kind::Stdin, chunk))),
        ))
    });
    frames.try_flatten().chain(stream::iter([Ok(Frame::new(Kind::StdinEnd, []))])).boxed()
}

/// An error in `input` ends the call.
pub async fn call(
    cluster: &Cluster,
    sandbox: &Sandbox,
    request: &Request,
    mut input: Frames,
) -> Result<Frames> {
    let (connection, pod) = connect::open(cluster, sandbox, request).await?;
    let (reader, mut writer) = connection.into_split();
    let peer = Arc::new((cluster.clone(), pod));
    let watched = Arc::clone(&peer);
    let sandbox = sandbox.clone();
    // The writer is kept to the end, since the runner takes its closing for a hang-up.
    let interruption = async move {
        let (cluster, pod) = &*watched;
        let send_input = async {
            while let Some(frame) = input.try_next().await? {
                // The runner's own last frame says why it has stopped reading.
                if writer.write_all(&frame.encode()).await.is_err() {
                    break;
                }
            }
            std::future::pending::<Result<Frame>>().await
        };
        let is_gone = async {
            let error = interruption::pod_is_gone(cluster, pod).await;
            tokio::time::sleep(LAST_FRAMES).await;
            error
        };
        tokio::select! {
            failure = send_input => failure,
            error = is_gone => Err(error),
            error = interruption::person_is_removed(cluster, &sandbox) => Err(error),
            never = activity::keep_awake(cluster, &sandbox) => match never {},
        }
    };
    let has_two_parts = matches!(request, Request::Download { .. });
    let start = Some((BufReader::new(reader), Box::pin(interruption), peer));
    let frames = stream::unfold(start, move |state| async move {
        let (mut reader, mut interruption, peer) = state?;
        let received = tokio::select! {
            received = receive(&mut reader) => received,
            failure = &mut interruption => return Some((failure, None)),
        };
        let (cluster, pod) = &*peer;
        let frame = match received {
            Ok(frame) => unless_failure(frame),
            Err(error) if error.kind() == io::ErrorKind::InvalidData => Err(garbled()),
            Err(_) => Err(interruption::explain(cluster, pod).await),
        };
        let goes_on = frame.as_ref().is_ok_and(|frame| match frame.kind {
            Kind::Answer => has_two_parts,
            kind => matches!(kind, Kind::Stdout | Kind::Stderr | Kind::Alive),
        });
        Some((frame, goes_on.then_some((reader, interruption, peer))))
    });
    Ok(frames.boxed())
}

async fn receive(reader: &mut (impl AsyncRead + Unpin)) -> io::Result<Frame> {
    let mut head = [0; 5];
    reader.read_exact(&mut head).await?;
    let mut frame = Frame::from_head(head).ok_or(io::ErrorKind::InvalidData)?;
    reader.read_exact(&mut frame.payload).await?;
    Ok(frame)
}

fn unless_failure(frame: Frame) -> Result<Frame> {
    if frame.kind != Kind::Failure {
        return Ok(frame);
    }
    let Fault { code, error } = frame.parse().ok_or_else(garbled)?;
    let error = &error[..error.floor_char_boundary(8 << 10)];
    Err(match code {
        FaultCode::BadRequest => Error::bad_request(error),
        FaultCode::Forbidden => Error::forbidden(error),
        FaultCode::NotFound => Error::not_found(error),
        FaultCode::TooLarge => Error::too_large(error),
        FaultCode::RateLimited => Error::rate_limited(error),
        FaultCode::Unavailable => Error::unavailable(error),
        _ => Error::conflict(error),
    })
}

fn garbled() -> Error {
    Error::conflict("the sandbox's runner gave an answer that cannot be read; suspend and resume the sandbox")
}
