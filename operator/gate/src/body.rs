//! Bodies that are read whole, within limits.

use bytes::Bytes;
use cloister_proxy::{
    client::Network,
    share::{Pool, Share},
};
use cloister_wire::gate::Refusal;
use http_body_util::{BodyExt, Either, Full, Limited};
use hyper::body::{Body as _, Incoming};
use tokio::time::timeout;

use crate::{limits, route::RequestContext};

/// A body that is relayed as it comes, or one that the gate holds.
pub type Body = Either<Incoming, Full<Bytes>>;

/// The room for bodies, in bytes. Strangers cannot take what is kept for admitted callers.
pub struct Rooms {
    strangers: Pool<Network>,
    admitted: Pool<Network>,
}

impl Default for Rooms {
    fn default() -> Self {
        Self { strangers: Pool::new(limits::HELD_BYTES), admitted: Pool::new(limits::ADMITTED_BYTES) }
    }
}

pub fn whole(bytes: impl Into<Bytes>) -> Body {
    Either::Right(Full::new(bytes.into()))
}

/// Counts against its client's share of the room until its last copy is dropped.
struct Held(Vec<u8>, Share<Network>);

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

/// Room is taken as bytes arrive, so a length that is only announced holds none.
pub async fn from_client(context: &RequestContext<'_>, mut body: Incoming) -> Result<Bytes, Refusal> {
    let too_large = || Refusal::new(413, "too_large", "The body is larger than 4 MiB. Send less.");
    if body.size_hint().lower() > limits::BODY_BYTES as u64 {
        return Err(too_large());
    }
    let no_room = || Refusal::unavailable("The gate holds too many bodies. Try again shortly.");
    let rooms = &context.gate.rooms;
    let room = if context.admitted.is_some() { &rooms.admitted } else { &rooms.strangers };
    let reading = async {
        let mut held = Held(Vec::new(), room.take(context.network, 0).ok_or_else(no_room)?);
        while let Some(frame) = body.frame().await {
            let frame = frame.map_err(|_| Refusal::bad_request("The body was cut short. Send it again."))?;
            let Some(data) = frame.data_ref() else { continue };
            if held.0.len() + data.len() > limits::BODY_BYTES {
                return Err(too_large());
            }
            if !held.1.grow(data.len()) {
                return Err(no_room());
            }
            held.0.extend_from_slice(data);
        }
        Ok(Bytes::from_owner(held))
    };
    let too_slow = |_| Refusal::new(408, "too_slow", "The body took more than 15 seconds. Send it again.");
    timeout(limits::BODY_TIMEOUT, reading).await.map_err(too_slow)?
}

pub async fn from_server(body: Incoming) -> anyhow::Result<Bytes> {
    let collected = Limited::new(body, limits::ANSWER_BYTES).collect().await;
    Ok(collected.map_err(anyhow::Error::from_boxed)?.to_bytes())
}
