//! A call whose input and output both flow, on a WebSocket.

use std::{
    io::{self, Read},
    pin::pin,
    thread,
    time::Duration,
};

use anyhow::{Context, Result, bail};
use cloister_api::http::sandboxes::{Attach, Target};
use cloister_wire::exec::{CHUNK, Fault, Frame, Kind, Request};
use cloister_wire::fields::Warned;
use futures::{SinkExt, Stream, StreamExt, stream};
use hyper_util::rt::TokioIo;
use tokio::{sync::mpsc, time::timeout};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{Message, handshake::client::generate_key, protocol::Role},
};

use super::progress::{READER_HAS_GONE, pass_on};
use crate::{client, session::Session};

/// The server waits five minutes for a sandbox, and after that a command is never silent for long.
const LONGEST_SILENCE: Duration = Duration::from_secs(330);

/// Passes the output on, and gives the exit code.
pub async fn call(
    session: &Session,
    target: &Target,
    request: &Request,
    input: impl Stream<Item = io::Result<Frame>>,
) -> Result<u8> {
    let mut opening = client::Request::of(&Attach { target: target.clone() })?;
    opening.websocket_key = Some(generate_key());
    let response = session.open(&opening).await?;
    let upgraded = hyper::upgrade::on(response).await;
    let upgraded = upgraded.context("no WebSocket was opened; a proxy on the way must let them through")?;
    let (mut sink, mut messages) =
        WebSocketStream::from_raw_socket(TokioIo::new(upgraded), Role::Client, None).await.split();
    let send = async {
        let mut frames = pin!(stream::iter([Ok(Frame::json(Kind::Request, request))]).chain(input));
        while let Some(frame) = frames.next().await {
            // The server's own last word says why it has stopped reading.
            if sink
                .send(Message::Binary(frame.context("cannot read the input")?.to_message().into()))
                .await
                .is_err()
            {
                break;
            }
        }
        std::future::pending::<Result<u8>>().await
    };
    let read_timeout = if matches!(request, Request::Exec(_)) { LONGEST_SILENCE } else { Duration::MAX };
    let receive = async {
        while let Ok(Some(Ok(message))) = timeout(read_timeout, messages.next()).await {
            let Message::Binary(message) = message else { continue };
            if let Some(code) = take(Frame::from_message(&message).context(UNREADABLE)?)? {
                return Ok(code);
            }
        }
        bail!("the connection broke off, which ends the command; it may have done some of its work")
    };
    tokio::select! {
        failure = send => failure,
        code = receive => code,
    }
}

const UNREADABLE: &str = "the answer cannot be read; check that `cloister --version` is the operator's";

/// The exit code, if this frame ends the call.
fn take(frame: Frame) -> Result<Option<u8>> {
    let is_read = match frame.kind {
        Kind::Stdout => pass_on(io::stdout(), &frame.payload)?,
        Kind::Stderr => pass_on(io::stderr(), &frame.payload)?,
        Kind::Answer => return Ok(Some(0)),
        Kind::Failure => bail!(frame.parse::<Fault>().context(UNREADABLE)?.error),
        Kind::Exit => {
            let exit: cloister_wire::exec::Exit = frame.parse().context(UNREADABLE)?;
            if exit.timed_out {
                crate::output::note("cloister: the command ran past --timeout, and was killed");
            }
            return Ok(Some(exit.code));
        }
        Kind::Alive => {
            frame.parse().into_iter().for_each(|Warned { warnings }| crate::output::warn_of(&warnings));
            true
        }
        _ => true,
    };
    Ok((!is_read).then_some(READER_HAS_GONE))
}

/// All of `source` and then its end, read in a thread since a terminal or a pipe may block for ever.
pub fn frames_of(mut source: impl Read + Send + 'static) -> impl Stream<Item = io::Result<Frame>> {
    let (sender, mut receiver) = mpsc::channel(4);
    thread::spawn(move || {
        let mut buffer = vec![0; CHUNK];
        let last = loop {
            match source.read(&mut buffer) {
                Ok(0) => break Ok(Frame::new(Kind::StdinEnd, [])),
                Ok(length)
                    if sender.blocking_send(Ok(Frame::new(Kind::Stdin, &buffer[..length]))).is_ok() => {}
                Ok(_) => return,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => break Err(error),
            }
        };
        let _ = sender.blocking_send(last);
    });
    stream::poll_fn(move |context| receiver.poll_recv(context))
}
