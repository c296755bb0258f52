//! Commands and uploads over a WebSocket, whose connection the drain and the connection limit go on counting.

use std::{
    future::{pending, ready},
    sync::LazyLock,
    time::Duration,
};

use axum::{
    extract::{
        FromRequestParts,
        ws::{Message, WebSocket, WebSocketUpgrade},
    },
    response::Response,
};
use cloister_api::{http::sandboxes::Attach, resources::Sandbox};
use cloister_wire::{
    exec::{Command, Exit, Fault, FaultCode, Frame, Kind, MAX_PAYLOAD, Request},
    fields::{Shape, Warned, Warnings},
};
use futures::{SinkExt, StreamExt, TryStreamExt, stream};
use schemars::JsonSchema;
use serde::Deserialize;
use tokio::{sync::oneshot, time::timeout};

use super::rights::WRITE;
use crate::{
    error::{Error, Result},
    exec::{self, Frames},
    identity::{Authenticated, audit},
    public_api::{
        fields, inputs,
        open_calls::Lease,
        routes::{BYTES, Routes},
    },
};

/// The caller has this long to send the first message, and to take the last.
const MESSAGE_TIMEOUT: Duration = Duration::from_secs(20);
/// A hang-up arrives behind the input that was sent before it. This much is read while the sandbox starts.
const READ_AHEAD: usize = 256 << 10;

/// What a first message may ask for.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Opening {
    Exec(Command),
    Upload { path: String, executable: bool },
}

static OPENING: LazyLock<Shape> = LazyLock::new(Shape::of::<Opening>);

pub fn add(routes: &mut Routes) {
    routes.streamed(BYTES, attach);
}

async fn attach(mut auth: Authenticated, Attach { target }: Attach) -> Result<Response> {
    let (sandbox, lease) = auth.open_call(&target, WRITE).await?;
    let upgrade = WebSocketUpgrade::from_request_parts(&mut auth.head, &()).await;
    let upgrade =
        upgrade.map_err(|_| Error::bad_request("this route takes a WebSocket; without one, use exec"))?;
    let upgrade =
        upgrade.read_buffer_size(16 << 10).max_frame_size(MAX_PAYLOAD).max_message_size(MAX_PAYLOAD);
    Ok(upgrade.on_upgrade(|socket| converse(auth, sandbox, lease, socket)))
}

async fn converse(auth: Authenticated, sandbox: Sandbox, lease: Lease, socket: WebSocket) {
    let (mut to_caller, from_caller) = socket.split();
    let unreadable =
        || Error::bad_request("the WebSocket broke off, or a message is not a binary frame of 2 MiB or less");
    let input = from_caller
        .filter(|message| ready(!matches!(message, Ok(Message::Ping(_) | Message::Pong(_)))))
        .map(move |message| match message {
            Ok(Message::Binary(message)) => Frame::from_message(&message).ok_or_else(unreadable),
            _ => Err(unreadable()),
        })
        .chain(stream::iter([Err(unreadable())]));
    let mut warnings = Warnings::default();
    let begun = lease.during(begin(&auth, &sandbox, input.boxed(), &mut warnings)).await;
    let frames = begun.map_or_else(|error| stream::iter([Err(error)]).boxed(), |frames| lease.stream(frames));
    let warned = Some(Warned { warnings: warnings.texts() }).filter(|warned| !warned.warnings.is_empty());
    let mut frames = stream::iter(warned.map(|warned| Ok(Frame::json(Kind::Alive, &warned)))).chain(frames);
    while let Some(frame) = frames.next().await {
        let frame = frame.unwrap_or_else(|error| {
            Frame::json(
                Kind::Failure,
                &Fault::new(FaultCode::of_status(error.status.as_u16()), &error.message),
            )
        });
        if frame.kind == Kind::Exit {
            let code = frame.parse::<Exit>().map(|exit| exit.code);
            audit!(auth, "sandbox", action = "exit", code);
        }
        if to_caller.send(Message::Binary(frame.to_message().into())).await.is_err() {
            return;
        }
    }
    // Closing with input unread resets the connection, which could take the last frame with it. So the
    // caller is given the time to read that.
    if timeout(MESSAGE_TIMEOUT, to_caller.close()).await.is_ok() {
        tokio::time::sleep(Duration::from_secs(2)).await;
    }
}

async fn begin(
    auth: &Authenticated,
    sandbox: &Sandbox,
    mut input: Frames,
    warnings: &mut Warnings,
) -> Result<Frames> {
    let first = timeout(MESSAGE_TIMEOUT, input.try_next()).await.unwrap_or(Ok(None))?;
    let first = first.filter(|first| first.kind == Kind::Request);
    let first = first.ok_or_else(|| {
        Error::bad_request("the first message must ask for an exec or an upload, within 20 seconds")
    })?;
    let request =
        match inputs::decode(fields::of_call(&OPENING, inputs::from_body(&first.payload)?, warnings)?)? {
            Opening::Exec(command) => {
                command.check().map_err(Error::bad_request)?;
                auth.audit_use(sandbox, "exec", command.command.first().map(String::as_str));
                Request::Exec(command)
            }
            Opening::Upload { path, executable } => {
                auth.audit_use(sandbox, "upload", Some(&path));
                Request::Upload { path, executable }
            }
        };
    unless_caller_leaves(input, |input| exec::call(&auth.cluster, sandbox, &request, input)).await
}

/// Awaits `connect`, which may wait minutes for a pod, and gives it up if the input breaks off meanwhile.
async fn unless_caller_leaves<F: Future<Output = Result<Frames>>>(
    mut input: Frames,
    connect: impl FnOnce(Frames) -> F,
) -> Result<Frames> {
    let (sender, receiver) = oneshot::channel::<Frames>();
    let deferred = stream::once(receiver).filter_map(|input| ready(input.ok())).flatten();
    let mut early = Vec::new();
    let read_ahead = async {
        let mut size = 0;
        while size < READ_AHEAD
            && let Some(frame) = input.try_next().await?
        {
            size += size_of::<Frame>() + frame.payload.len();
            early.push(Ok(frame));
        }
        pending().await
    };
    let output = tokio::select! {
        biased;
        failure = read_ahead => failure,
        output = connect(deferred.boxed()) => output,
    }?;
    let _ = sender.send(stream::iter(early).chain(input).boxed());
    Ok(output)
}

#[cfg(test)]
mod tests {
    use tokio::task::yield_now;

    use super::*;

    /// This stands for a runner that is slow to answer, and then sends its input back.
    async fn slow_echo(input: Frames) -> Result<Frames> {
        yield_now().await;
        Ok(input)
    }

    #[tokio::test]
    async fn nothing_is_sent_for_a_caller_who_left_while_the_sandbox_started() {
        let input = stream::iter([Ok(Frame::new(Kind::StdinEnd, [])), Err(Error::bad_request("gone"))]);
        let outcome = unless_caller_leaves(input.boxed(), slow_echo).await;
        assert_eq!(outcome.err().unwrap().message, "gone");
    }

    #[tokio::test]
    async fn input_that_was_read_ahead_arrives_first_and_whole() {
        let frames = (0..8).map(|number| Ok(Frame::new(Kind::Stdin, vec![number; READ_AHEAD / 4])));
        let echoed = unless_caller_leaves(stream::iter(frames).boxed(), slow_echo).await.unwrap();
        let numbers: Vec<u8> = echoed.map_ok(|frame| frame.payload[0]).try_collect().await.unwrap();
        assert_eq!(numbers, [0, 1, 2, 3, 4, 5, 6, 7]);
    }
}
