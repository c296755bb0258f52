//! Bodies that are read whole, within limits.

use bytes::Bytes;
use cloister_wire::gate::Refusal;
use http_body_util::{BodyExt, Either, Full, Limited};
use hyper::body::{Body as _, Incoming};
use tokio::{
    sync::{Semaphore, SemaphorePermit},
    time::timeout,
};

use crate::limits;

/// A body that is relayed as it comes, or one that the gate holds.
pub type Body = Either<Incoming, Full<Bytes>>;

static ROOM: Semaphore = Semaphore::const_new(limits::HELD_BYTES);

pub fn whole(bytes: impl Into<Bytes>) -> Body {
    Either::Right(Full::new(bytes.into()))
}

/// Counts against the room for all clients' bodies until its last copy is dropped.
struct Held(Vec<u8>, Option<SemaphorePermit<'static>>);

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

/// Room is taken as bytes arrive, so a length that is only announced holds none.
pub async fn from_client(mut body: Incoming) -> Result<Bytes, Refusal> {
    let too_large = || Refusal::new(413, "too_large", "The body is larger than 4 MiB. Send less.");
    if body.size_hint().lower() > limits::BODY_BYTES as u64 {
        return Err(too_large());
    }
    let reading = async {
        let mut held = Held(Vec::new(), None);
        while let Some(frame) = body.frame().await {
            let frame = frame.map_err(|_| Refusal::bad_request("The body was cut short. Send it again."))?;
            let Some(data) = frame.data_ref() else { continue };
            if held.0.len() + data.len() > limits::BODY_BYTES {
                return Err(too_large());
            }
            let room = (ROOM.try_acquire_many(data.len() as u32))
                .map_err(|_| Refusal::unavailable("The gate holds too many bodies. Try again shortly."))?;
            match &mut held.1 {
                Some(taken) => taken.merge(room),
                None => held.1 = Some(room),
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
