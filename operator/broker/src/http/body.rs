//! Bodies in both directions. Each chunk is passed on as it comes, and none is kept.

use std::{
    io,
    pin::Pin,
    sync::{Arc, atomic::Ordering::Relaxed},
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http::{HeaderMap, StatusCode};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::body::{Body, Frame, Incoming, SizeHint};

use super::filter::Filter;
use crate::{
    flow::{Flow, Shared, Stop},
    upstream::{Lease, Pool},
};

/// The sandbox's bytes, unchanged and counted. The default is an empty body.
#[derive(Default)]
pub struct RequestBody {
    gathered: Option<Box<Bytes>>,
    rest: Option<(Incoming, Arc<Shared>)>,
}

impl RequestBody {
    pub fn new(body: Incoming, flow: &Flow) -> Self {
        Self { gathered: None, rest: (!body.is_end_stream()).then(|| (body, Arc::clone(&flow.shared))) }
    }

    /// Reads all of it, for a signature that covers it. It is then sent as it came.
    pub async fn gather(&mut self, limit: usize) -> Result<Bytes, Stop> {
        let mut body = std::mem::take(self);
        let whole = match Limited::new(&mut body, limit).collect().await {
            Ok(whole) => whole.to_bytes(),
            Err(error) if error.is::<LengthLimitError>() => {
                // A client that reads only after it has sent everything would see a reset, and not the reason.
                let mut excess = Limited::new(body, 3 * limit);
                while let Some(Ok(_)) = excess.frame().await {}
                let reason = format!(
                    "a body that must be hashed holds at most {} MiB; send X-Amz-Content-Sha256 with it",
                    limit >> 20
                );
                return Err(Stop::Refused(StatusCode::PAYLOAD_TOO_LARGE, reason.into()));
            }
            Err(_) => return Err(Stop::Refused(StatusCode::BAD_REQUEST, "its body broke off".into())),
        };
        self.gathered = (!whole.is_empty()).then(|| whole.clone().into());
        Ok(whole)
    }
}

impl Body for RequestBody {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        let Some((body, flow)) = &mut self.rest else {
            return Poll::Ready(self.gathered.take().map(|whole| Ok(Frame::data(*whole))));
        };
        Pin::new(body).poll_frame(cx).map_ok(|frame| {
            flow.bytes_out.fetch_add(frame.data_ref().map_or(0, Bytes::len) as u64, Relaxed);
            frame
        })
    }

    fn is_end_stream(&self) -> bool {
        self.gathered.is_none() && self.rest.as_ref().is_none_or(|(body, _)| body.is_end_stream())
    }

    fn size_hint(&self) -> SizeHint {
        let gathered = self.gathered.as_ref().map_or(0, |whole| whole.len() as u64);
        self.rest.as_ref().map_or(SizeHint::with_exact(gathered), |(body, _)| body.size_hint())
    }
}

/// What the sandbox receives: some bytes at hand, then the rest of an upstream's body.
#[derive(Default)]
pub struct ResponseBody {
    at_hand: Bytes,
    relay: Option<Box<Relay>>,
}

pub struct Relay {
    flow: Flow,
    pool: &'static Pool,
    lease: Option<Lease>,
    body: Incoming,
    filter: Option<Filter>,
    /// What follows the last data: trailers, an error, or nothing.
    ending: Option<Option<io::Result<HeaderMap>>>,
}

impl ResponseBody {
    pub fn text(text: String) -> Self {
        Self { at_hand: text.into(), relay: None }
    }

    pub fn relaying(
        at_hand: Bytes,
        body: Incoming,
        filter: Option<Filter>,
        flow: Flow,
        lease: Lease,
        pool: &'static Pool,
    ) -> Self {
        flow.shared.bytes_in.fetch_add(at_hand.len() as u64, Relaxed);
        Self {
            at_hand,
            relay: Some(Box::new(Relay { flow, pool, lease: Some(lease), body, filter, ending: None })),
        }
    }
}

impl Relay {
    /// The next bytes, which may be none. At the end of the upstream's body it sets `ending`.
    fn poll_data(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Bytes>> {
        if let Some(piece) = self.filter.as_mut().and_then(Filter::next_piece) {
            return Poll::Ready(piece);
        }
        let Poll::Ready(frame) = Pin::new(&mut self.body).poll_frame(cx) else {
            return self.filter.as_mut().map_or(Poll::Pending, |filter| filter.poll_release(cx).map(Ok));
        };
        // The error has no cause attached, so that an upstream's "no error" reset is not repeated as a clean
        // one.
        let frame = frame.transpose().map_err(|error| io::Error::other(error.to_string()))?;
        Poll::Ready(match frame.map(Frame::into_data) {
            Some(Ok(data)) => Ok(self.filtered(data)),
            Some(Err(trailers)) => self.finish(trailers.into_trailers().ok()),
            None => self.finish(None),
        })
    }

    fn filtered(&mut self, data: Bytes) -> Bytes {
        match &mut self.filter {
            Some(filter) => filter.feed(data),
            None => data,
        }
    }

    fn finish(&mut self, mut trailers: Option<HeaderMap>) -> io::Result<Bytes> {
        let rest =
            self.filter.as_mut().map_or(Ok(Bytes::new()), |filter| filter.finish(trailers.as_mut()))?;
        self.ending = Some(trailers.map(Ok));
        self.complete();
        Ok(rest)
    }

    fn complete(&mut self) {
        if let Some(lease) = self.lease.take() {
            self.flow.end(None);
            self.pool.give_back(lease);
        }
    }
}

impl Drop for Relay {
    /// hyper asks no further once it has sent the announced length.
    fn drop(&mut self) {
        if self.body.is_end_stream() || self.body.size_hint().exact() == Some(0) {
            self.complete();
        }
    }
}

impl Body for ResponseBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        if !self.at_hand.is_empty() {
            return Poll::Ready(Some(Ok(Frame::data(std::mem::take(&mut self.at_hand)))));
        }
        let Some(relay) = &mut self.relay else { return Poll::Ready(None) };
        loop {
            if let Some(ending) = &mut relay.ending {
                return Poll::Ready(ending.take().map(|ending| ending.map(Frame::trailers)));
            }
            match ready!(relay.poll_data(cx)) {
                Ok(data) if data.is_empty() => {}
                Ok(data) => {
                    relay.flow.shared.bytes_in.fetch_add(data.len() as u64, Relaxed);
                    return Poll::Ready(Some(Ok(Frame::data(data))));
                }
                Err(error) => {
                    relay.flow.end(Some(format!("the response broke off: {error}")));
                    (relay.lease, relay.ending) = (None, Some(Some(Err(error))));
                    // hyper drops what it has buffered when it meets an error: let it write that first.
                    cx.waker().wake_by_ref();
                    return Poll::Pending;
                }
            }
        }
    }

    fn is_end_stream(&self) -> bool {
        self.at_hand.is_empty()
            && self.relay.as_ref().is_none_or(|relay| relay.filter.is_none() && relay.body.is_end_stream())
    }

    fn size_hint(&self) -> SizeHint {
        if self.relay.is_none() {
            SizeHint::with_exact(self.at_hand.len() as u64)
        } else {
            SizeHint::default()
        }
    }
}
