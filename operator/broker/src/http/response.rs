//! An upstream's response on its way to the sandbox, scrubbed if that upstream is given credentials.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use cloister_proxy::headers::tokens;
use http::{
    StatusCode,
    header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING},
    response::Parts,
};
use http_body_util::BodyExt;
use hyper::{
    body::{Body, Incoming},
    ext::ReasonPhrase,
};
use tokio::time::timeout;

use super::{body::Filter, headers};
use crate::{
    broker::Broker,
    flow::Stop,
    scrub::{Decoder, Length, Needle, Scrubber, contains_secret},
    upstream,
};

/// A body this small that comes this fast is scrubbed whole, so that its length can follow the placeholder's.
const SMALL_BODY: u64 = 64 << 10;
const SMALL_BODY_WAIT: Duration = Duration::from_millis(100);

pub fn scrub_head(head: &mut Parts, needles: &Arc<[Needle]>) {
    headers::scrub(&mut head.headers, needles);
    if head.extensions.get::<ReasonPhrase>().is_some_and(|phrase| contains_secret(needles, phrase.as_bytes()))
    {
        head.extensions.remove::<ReasonPhrase>();
    }
}

/// Adjusts the head to the scrubbed body, and returns that body's first bytes and the filter for the rest.
pub async fn scrub_body(
    broker: &Broker,
    head: &mut Parts,
    body: &mut Incoming,
    needles: Arc<[Needle]>,
) -> Result<(Bytes, Option<Filter>), Stop> {
    if body.is_end_stream() {
        return Ok((Bytes::new(), None));
    }
    if let Some(decoder) = decoder_for(head)? {
        head.headers.remove(CONTENT_ENCODING);
        head.headers.remove(CONTENT_LENGTH);
        return Ok((Bytes::new(), Some(Filter::new(broker, needles, Length::MayChange, Some(decoder)))));
    }
    // gRPC announces the length of each message inside the body.
    let is_grpc =
        head.headers.get(CONTENT_TYPE).is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc"));
    if is_grpc && head.headers.get("grpc-encoding").is_some_and(|encoding| encoding != "identity") {
        return Err(cannot_look_into("compressed gRPC messages; turn the client's compression off"));
    }
    let announced = body.size_hint().exact();
    let mut start = Bytes::new();
    if let Some(length) = announced
        .filter(|length| *length <= SMALL_BODY && !is_grpc && head.status != StatusCode::PARTIAL_CONTENT)
        && let Ok(gathered) = timeout(SMALL_BODY_WAIT, gather(body, length as usize, &mut start)).await
    {
        gathered?;
        let clean = Scrubber::whole(&needles, start);
        if clean.len() as u64 != length {
            head.headers.insert(CONTENT_LENGTH, clean.len().into());
        }
        // Trailers may still follow.
        return Ok((
            clean,
            (!body.is_end_stream()).then(|| Filter::new(broker, needles, Length::Kept, None)),
        ));
    }
    let mut filter = Filter::new(
        broker,
        needles,
        if is_grpc || announced.is_some() { Length::Kept } else { Length::MayChange },
        None,
    );
    Ok((filter.scrubber.push(start), Some(filter)))
}

async fn gather(body: &mut Incoming, length: usize, gathered: &mut Bytes) -> Result<(), upstream::Error> {
    while gathered.len() < length
        && let Some(frame) = body.frame().await
    {
        let data = frame?.into_data().unwrap_or_default();
        *gathered = if gathered.is_empty() {
            data
        } else {
            let mut grown = Vec::from(std::mem::take(gathered));
            grown.extend_from_slice(&data);
            grown.into()
        };
    }
    Ok(())
}

/// A body in a form that the broker cannot look into is not passed on.
fn decoder_for(head: &Parts) -> Result<Option<Decoder>, Stop> {
    let is_coding =
        |token: &&[u8]| !token.eq_ignore_ascii_case(b"identity") && !token.eq_ignore_ascii_case(b"chunked");
    let all = tokens(&head.headers, CONTENT_ENCODING).chain(tokens(&head.headers, TRANSFER_ENCODING));
    let mut codings = all.filter(is_coding);
    let Some(coding) = codings.next() else { return Ok(None) };
    Decoder::new(coding)
        .filter(|_| codings.next().is_none())
        .map(Some)
        .ok_or_else(|| cannot_look_into("an encoding that was not asked for"))
}

fn cannot_look_into(what: &str) -> Stop {
    Stop::Failed(
        StatusCode::BAD_GATEWAY,
        format!("the response cannot be checked for credentials, because it has {what}"),
    )
}
