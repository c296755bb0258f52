//! An upstream's response on its way to the sandbox, scrubbed if that upstream is given credentials.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use cloister_proxy::headers::tokens;
use http::{
    StatusCode,
    header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_RANGE, LAST_MODIFIED, TRANSFER_ENCODING},
    response::Parts,
};
use http_body_util::BodyExt;
use hyper::{
    body::{Body, Incoming},
    ext::ReasonPhrase,
};
use tokio::time::timeout;

use super::{
    filter::Filter,
    headers,
    lookout::Lookout,
    media::Media,
    ranges::{self, Asked},
};
use crate::{
    flow::Stop,
    scrub::{
        Decoder, Length, Needle, Scrubber, contains_secret,
        range::{Sent, in_bytes},
    },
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
    head: &mut Parts,
    body: &mut Incoming,
    mut lookout: Lookout,
    asked: &Asked,
) -> Result<(Bytes, Option<Filter>), Stop> {
    if body.is_end_stream() {
        // Clients of object stores need the length of a file that was compressed before it was stored.
        let is_file = head.status == StatusCode::OK && head.headers.contains_key(LAST_MODIFIED);
        // A 304 need not say that its length is a compressed one.
        if head.status == StatusCode::NOT_MODIFIED || !is_file && codings(head).next().is_some() {
            hide_compressed_length(head);
        }
        return Ok((Bytes::new(), None));
    }
    let Media { has_envelopes, recoding } = Media::of(&head.headers)?;
    lookout.recode(recoding);
    let decoder = decoder_for(head)?;
    let compressed_range = || cannot_look_into("a range of compressed data; ask for all of it");
    if let Some(slicer) = ranges::narrow(head, asked, &lookout.needles)? {
        if decoder.is_some() && head.status != StatusCode::RANGE_NOT_SATISFIABLE {
            return Err(compressed_range());
        }
        if decoder.is_some() {
            head.headers.remove(CONTENT_RANGE);
        }
        return Ok((Bytes::new(), Some(Filter::slicing(lookout, slicer))));
    }
    if decoder.is_some() {
        let sent = head.headers.get(CONTENT_RANGE).and_then(|range| Sent::parse(range.as_bytes()));
        if head.status == StatusCode::PARTIAL_CONTENT && sent.is_some_and(|sent| !sent.is_whole()) {
            return Err(compressed_range());
        }
        head.headers.remove(CONTENT_ENCODING);
        hide_compressed_length(head);
        let length = if has_envelopes { Length::Kept } else { Length::MayChange };
        return Ok((Bytes::new(), Some(Filter::new(lookout, length, decoder))));
    }
    let keeps_length = has_envelopes || head.status == StatusCode::PARTIAL_CONTENT;
    let announced = body.size_hint().exact();
    let mut start = Bytes::new();
    if let Some(length) = announced.filter(|length| *length <= SMALL_BODY && !keeps_length)
        && let Ok(gathered) = timeout(SMALL_BODY_WAIT, gather(body, length as usize, &mut start)).await
    {
        gathered?;
        lookout.refresh();
        let clean = Scrubber::whole(&lookout.needles, start);
        if clean.len() as u64 != length {
            head.headers.insert(CONTENT_LENGTH, clean.len().into());
        }
        // Trailers may still follow.
        return Ok((clean, (!body.is_end_stream()).then(|| Filter::new(lookout, Length::Kept, None))));
    }
    lookout.refresh();
    let length = if keeps_length || announced.is_some() { Length::Kept } else { Length::MayChange };
    let mut filter = Filter::new(lookout, length, None);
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

/// A body compresses better if the sandbox's own text in it repeats a secret, so that length confirms guesses.
fn hide_compressed_length(head: &mut Parts) {
    head.headers.remove(CONTENT_LENGTH);
    if head.headers.get(CONTENT_RANGE).is_some_and(|range| in_bytes(range.as_bytes()).is_some()) {
        head.headers.remove(CONTENT_RANGE);
        if head.status == StatusCode::PARTIAL_CONTENT {
            head.status = StatusCode::OK;
            head.extensions.remove::<ReasonPhrase>();
        }
    }
}

fn codings(head: &Parts) -> impl Iterator<Item = &[u8]> {
    let all = tokens(&head.headers, CONTENT_ENCODING).chain(tokens(&head.headers, TRANSFER_ENCODING));
    all.filter(|token| !token.eq_ignore_ascii_case(b"identity") && !token.eq_ignore_ascii_case(b"chunked"))
}

/// A body in a form that the broker cannot look into is not passed on.
fn decoder_for(head: &Parts) -> Result<Option<Decoder>, Stop> {
    let mut codings = codings(head);
    let Some(coding) = codings.next() else { return Ok(None) };
    Decoder::new(coding)
        .filter(|_| codings.next().is_none())
        .map(Some)
        .ok_or_else(|| cannot_look_into("an encoding that was not asked for"))
}

pub fn cannot_look_into(what: &str) -> Stop {
    Stop::Failed(
        StatusCode::BAD_GATEWAY,
        format!("the response cannot be checked for credentials, because it has {what}"),
    )
}
