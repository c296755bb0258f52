//! Byte ranges of a body that is scrubbed (RFC 9110, section 14).
//!
//! A range could cut a secret in two. So the server is asked for a margin on each side, and the client's
//! ranges are cut from the scrubbed answer. They then hold what the same bytes of the whole would.

use std::{collections::VecDeque, io, ops::Range};

use bytes::Bytes;
use cloister_proxy::headers::after_prefix;

/// Apache takes as many.
const MOST_RANGES: usize = 200;

/// The ranges that a client has asked for.
#[derive(Debug)]
pub struct Wanted(Vec<Spec>);

#[derive(Debug)]
enum Spec {
    /// An open range ends at `u64::MAX`.
    Between(Range<u64>),
    Last(u64),
}

/// What a `Content-Range` says.
#[derive(Debug, PartialEq, Eq)]
pub struct Sent {
    pub bytes: Range<u64>,
    pub total: Option<u64>,
}

/// What follows the unit, if that is bytes.
pub fn in_bytes(header: &[u8]) -> Option<&[u8]> {
    after_prefix(header, "bytes")
}

fn number(text: &str) -> Option<u64> {
    // Only too many digits can fail to parse, and no body is that long.
    (!text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()))
        .then(|| text.parse().unwrap_or(u64::MAX))
}

fn between(first: &str, last: &str) -> Option<Range<u64>> {
    let (first, last) = (number(first)?, number(last)?);
    (first <= last).then(|| first..last.saturating_add(1))
}

impl Wanted {
    pub fn parse(header: &[u8]) -> Option<Self> {
        let list = str::from_utf8(in_bytes(header)?).ok()?.strip_prefix('=')?;
        let items = list.split(',').map(str::trim).filter(|item| !item.is_empty());
        let specs = items.take(MOST_RANGES + 1).map(|item| match item.split_once('-')? {
            ("", length) => number(length).map(Spec::Last),
            (first, "") => Some(Spec::Between(number(first)?..u64::MAX)),
            (first, last) => between(first, last).map(Spec::Between),
        });
        specs.collect::<Option<Vec<_>>>().filter(|specs| (1..=MOST_RANGES).contains(&specs.len())).map(Self)
    }

    /// One range that has all of these, and `margin` more on each side.
    pub fn widened(&self, margin: u64) -> String {
        // Servers count in signed numbers.
        const LARGEST: u64 = i64::MAX as u64;
        if let [Spec::Last(length)] = self.0[..] {
            return format!("bytes=-{}", length.saturating_add(margin).min(LARGEST));
        }
        let (start, end) = self.0.iter().fold((LARGEST, 0), |(start, end), spec| match spec {
            Spec::Between(range) => (range.start.min(start), range.end.max(end)),
            Spec::Last(_) => (0, u64::MAX),
        });
        match (start.saturating_sub(margin), end.saturating_add(margin)) {
            (start, LARGEST..) => format!("bytes={start}-"),
            (start, end) => format!("bytes={start}-{}", end.saturating_sub(1)),
        }
    }

    /// The ranges to answer with, in order and apart. They are empty if the body has none of those that are
    /// wanted, and `None` if the server has not sent `reach` bytes around the first.
    pub fn within(&self, sent: &Sent, reach: u64) -> Option<Vec<Range<u64>>> {
        let total = sent.total.unwrap_or(sent.bytes.end);
        let resolved = self.0.iter().map(|spec| match spec {
            Spec::Between(range) => range.start..range.end.min(total),
            Spec::Last(length) => total.saturating_sub(*length)..total,
        });
        let mut ranges = Vec::from_iter(resolved.filter(|range| !range.is_empty()));
        ranges.sort_by_key(|range| range.start);
        ranges.dedup_by(|next, kept| {
            let touches = next.start <= kept.end;
            if touches {
                kept.end = kept.end.max(next.end);
            }
            touches
        });
        // Some servers send no more than so much at a time.
        let safe_start = if sent.bytes.start == 0 { 0 } else { sent.bytes.start.saturating_add(reach) };
        // Without a total, nothing tells such a cut from the body's end.
        let safe_end =
            if sent.total == Some(sent.bytes.end) { total } else { sent.bytes.end.saturating_sub(reach) };
        if ranges.first().is_some_and(|first| !(safe_start..safe_end).contains(&first.start)) {
            return None;
        }
        ranges.retain(|range| range.start < safe_end);
        ranges.iter_mut().for_each(|range| range.end = range.end.min(safe_end));
        Some(ranges)
    }
}

impl Sent {
    pub fn parse(header: &[u8]) -> Option<Self> {
        let text = str::from_utf8(in_bytes(header)?).ok()?.trim_start_matches([' ', '=']);
        let (range, total) = text.split_once('/')?;
        let (first, last) = range.split_once('-')?;
        let total = if total == "*" { None } else { Some(number(total)?) };
        let bytes = between(first, last).filter(|bytes| !bytes.is_empty())?;
        total.is_none_or(|total| bytes.end <= total).then_some(Self { bytes, total })
    }

    pub fn is_whole(&self) -> bool {
        self.bytes.start == 0 && Some(self.bytes.end) == self.total
    }

    /// The `Content-Range` for a part of the same body.
    pub fn describe(&self, part: &Range<u64>) -> String {
        let total = self.total.map_or("*".into(), |total| total.to_string());
        format!("bytes {}-{}/{total}", part.start, part.end - 1)
    }
}

/// Cuts ranges from a stream.
pub struct Slicer {
    /// The part of the body that is still to come.
    rest: Range<u64>,
    /// Each range, and what goes out before it.
    parts: VecDeque<(Bytes, Range<u64>)>,
    /// The answer's last bytes wait for the stream's end, or the server's connection would be left unread.
    last: Bytes,
    closing: Bytes,
}

impl Slicer {
    pub fn single(sent: &Sent, range: Range<u64>) -> Self {
        let parts = [(Bytes::new(), range)].into();
        Self { rest: sent.bytes.clone(), parts, last: Bytes::new(), closing: Bytes::new() }
    }

    /// Writes `multipart/byteranges`.
    pub fn multipart(sent: &Sent, ranges: Vec<Range<u64>>, content_type: &str, boundary: &str) -> Self {
        let part = |(position, range)| {
            let (gap, described) = (if position == 0 { "" } else { "\r\n" }, sent.describe(&range));
            let head = format!(
                "{gap}--{boundary}\r\nContent-Type: {content_type}\r\nContent-Range: {described}\r\n\r\n"
            );
            (head.into(), range)
        };
        let parts = ranges.into_iter().enumerate().map(part).collect();
        Self {
            rest: sent.bytes.clone(),
            parts,
            last: Bytes::new(),
            closing: format!("\r\n--{boundary}--\r\n").into(),
        }
    }

    /// The length of the answer, before any of it has been cut.
    pub fn length(&self) -> u64 {
        let lengths =
            self.parts.iter().flat_map(|(head, range)| [head.len() as u64, range.end - range.start]);
        lengths.fold(self.closing.len() as u64, u64::saturating_add)
    }

    pub fn push(&mut self, chunk: Bytes) -> Bytes {
        let (start, end) = (self.rest.start, self.rest.start.saturating_add(chunk.len() as u64));
        self.rest.start = end;
        let mut pieces = Vec::new();
        while let Some((head, range)) = self.parts.front_mut().filter(|(_, range)| range.start < end) {
            pieces.extend(Some(std::mem::take(head)).filter(|head| !head.is_empty()));
            pieces
                .push(chunk.slice(
                    range.start.saturating_sub(start) as usize..(range.end.min(end) - start) as usize,
                ));
            if range.end > end {
                break;
            }
            self.parts.pop_front();
        }
        let output = if pieces.len() == 1 { pieces.remove(0) } else { pieces.concat().into() };
        if self.parts.is_empty() && !output.is_empty() {
            self.last = output;
            return Bytes::new();
        }
        output
    }

    /// Takes the stream's last chunk. It fails if the stream was not as long as announced.
    pub fn finish(&mut self, chunk: Bytes) -> io::Result<Bytes> {
        let output = self.push(chunk);
        if self.rest.start != self.rest.end {
            return Err(io::Error::other("its length is not that of its Content-Range"));
        }
        Ok([output, std::mem::take(&mut self.last), std::mem::take(&mut self.closing)].concat().into())
    }
}
