//! The steps that a scrubbed body goes through: decompress, scrub, and cut to the client's ranges.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http::HeaderMap;
use tokio::time::{Sleep, sleep};

use super::{headers, lookout::Lookout};
use crate::scrub::{self, Decoder, Length, Scrubber, range::Slicer};

pub struct Filter {
    lookout: Lookout,
    decoder: Option<Box<Decoder>>,
    pub scrubber: Scrubber,
    slicer: Option<Box<Slicer>>,
    /// Scrubbed, and next to go out.
    second_piece: Bytes,
    quiet: Option<Pin<Box<Sleep>>>,
}

impl Filter {
    pub fn new(lookout: Lookout, length: Length, decoder: Option<Decoder>) -> Self {
        let (scrubber, decoder) = (lookout.broker.scrubber(&lookout.needles, length), decoder.map(Box::new));
        Self { lookout, decoder, scrubber, slicer: None, second_piece: Bytes::new(), quiet: None }
    }

    pub fn slicing(lookout: Lookout, slicer: Slicer) -> Self {
        Self { slicer: Some(slicer.into()), ..Self::new(lookout, Length::Kept, None) }
    }

    /// Takes a chunk, and returns the first of what it makes. `next_piece` has the rest.
    pub fn feed(&mut self, chunk: Bytes) -> Bytes {
        self.quiet = None;
        if let Some(needles) = self.lookout.refresh() {
            self.scrubber.look_for(needles);
        }
        if let Some(decoder) = &mut self.decoder {
            decoder.feed(chunk);
            return Bytes::new();
        }
        let [first, second] = self.scrubber.push_apart(chunk).map(|clean| self.cut(clean));
        self.second_piece = second;
        first
    }

    pub fn next_piece(&mut self) -> Option<io::Result<Bytes>> {
        match &mut self.decoder {
            Some(decoder) => Some(decoder.next_piece()?.map(|piece| self.scrubber.push(piece))),
            None if self.second_piece.is_empty() => None,
            None => Some(Ok(std::mem::take(&mut self.second_piece))),
        }
    }

    pub fn poll_release(&mut self, cx: &mut Context<'_>) -> Poll<Bytes> {
        if !self.scrubber.can_release() {
            return Poll::Pending;
        }
        ready!(self.quiet.get_or_insert_with(|| Box::pin(sleep(scrub::QUIET))).as_mut().poll(cx));
        let clean = self.scrubber.release();
        Poll::Ready(self.cut(clean))
    }

    /// Scrubs the trailers, and returns the body's last bytes.
    pub fn finish(&mut self, trailers: Option<&mut HeaderMap>) -> io::Result<Bytes> {
        self.decoder.as_mut().map_or(Ok(()), |decoder| decoder.finish())?;
        if let Some(trailers) = trailers {
            self.lookout.refresh();
            headers::scrub(trailers, &self.lookout.needles);
        }
        let clean = self.scrubber.finish();
        match &mut self.slicer {
            Some(slicer) => slicer.finish(clean),
            None => Ok(clean),
        }
    }

    fn cut(&mut self, clean: Bytes) -> Bytes {
        match &mut self.slicer {
            Some(slicer) => slicer.push(clean),
            None => clean,
        }
    }
}
