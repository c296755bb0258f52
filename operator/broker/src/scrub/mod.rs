//! Replacing the echo of a credential in a stream, without holding the stream up.
//!
//! A secret may be split across chunks, so a chunk's tail waits for the next. If only a tail that looked
//! like the secret waited, a sandbox could guess it byte by byte, by fetching text of its own choice and
//! watching where the chunks end. So the last word of every chunk waits, whatever it says.

mod decode;
mod forms;
mod needle;
pub mod range;
mod websocket;

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use bytes::Bytes;
pub(crate) use decode::Decoder;
pub use forms::{Recoding, Value, base64_stand_in, basic};
pub use needle::{Needle, contains_secret, reach};
pub use websocket::FrameScrubber;

/// A stream that stops in mid-word gets the word after this long.
pub const QUIET: Duration = Duration::from_millis(50);
/// Unless the word ends in more than this many of a secret's first bytes, which are mostly a public prefix.
const MOST_RELEASED: usize = 4;
/// Copying a smaller chunk costs less than sending one more piece.
const LARGE_CHUNK: usize = 4 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Length {
    MayChange,
    /// The replacement is cut or padded to the secret's length, because a length has been announced.
    Kept,
}

/// Counts the streams that paused on the start of a secret, and did not go on to finish it. Keeping that
/// start back tells the sandbox that it guessed well, so after the first such guess no pause releases anything.
#[derive(Default)]
pub struct NearMisses(AtomicUsize);

pub struct Scrubber {
    needles: Arc<[Needle]>,
    length: Length,
    near_misses: Arc<NearMisses>,
    /// The tail of the stream so far, which may be the start of a secret.
    held: Vec<u8>,
    /// How much of `held` has gone out already.
    released: usize,
    has_paused: bool,
    /// `held` starts with what was counted as a near miss.
    is_suspect: bool,
}

/// Which tail of a text to keep back.
#[derive(Clone, Copy)]
enum Hold {
    LastWord,
    StartOfSecret,
    Nothing,
}

impl Scrubber {
    pub fn new(needles: Arc<[Needle]>, length: Length, near_misses: Arc<NearMisses>) -> Self {
        Self {
            needles,
            length,
            near_misses,
            held: Vec::new(),
            released: 0,
            has_paused: false,
            is_suspect: false,
        }
    }

    /// Scrubs a text that is complete.
    pub fn whole(needles: &Arc<[Needle]>, text: Bytes) -> Bytes {
        if !contains_secret(needles, &text) {
            return text;
        }
        Self::new(needles.clone(), Length::MayChange, Arc::default()).scrub(text, Hold::Nothing)
    }

    /// What may go out now.
    pub fn push(&mut self, chunk: Bytes) -> Bytes {
        self.has_paused = false;
        self.scrub(chunk, Hold::LastWord)
    }

    /// Works as `push` does, but returns two pieces where that saves copying a large chunk behind the word
    /// that has waited.
    pub fn push_apart(&mut self, chunk: Bytes) -> [Bytes; 2] {
        let reach = reach(&self.needles);
        let mut word = Bytes::new();
        if chunk.len() >= reach.max(LARGE_CHUNK)
            && !contains_secret(&self.needles, &[&self.held, &chunk[..reach]].concat())
        {
            word = self.finish();
        }
        [word, self.push(chunk)]
    }

    /// What is left at the end of the stream.
    pub fn finish(&mut self) -> Bytes {
        self.push_last(Bytes::new())
    }

    fn push_last(&mut self, chunk: Bytes) -> Bytes {
        self.scrub(chunk, Hold::Nothing)
    }

    pub fn look_for(&mut self, needles: Arc<[Needle]>) {
        self.needles = needles;
    }

    pub fn can_release(&self) -> bool {
        self.released < self.held.len() && !self.has_paused
    }

    /// What may go out when the stream pauses. If the rest of a secret follows, that rest is still replaced.
    pub fn release(&mut self) -> Bytes {
        self.has_paused = true;
        if self.near_misses.0.load(Relaxed) > 0 {
            return Bytes::new();
        }
        let clean = self.scrub(Bytes::new(), Hold::StartOfSecret);
        // The start of one secret may be the whole of another.
        if self.held.len() > MOST_RELEASED || contains_secret(&self.needles, &self.held) {
            self.is_suspect = true;
            self.near_misses.0.fetch_add(1, Relaxed);
            return clean;
        }
        [&*clean, &self.held[std::mem::replace(&mut self.released, self.held.len())..]].concat().into()
    }

    fn scrub(&mut self, chunk: Bytes, hold: Hold) -> Bytes {
        let text: Bytes = if self.held.is_empty() { chunk } else { [&self.held, &*chunk].concat().into() };
        // Everything before `sent` has gone out.
        let (mut sent, mut replaced) = (self.released, Vec::new());
        let tails = self.needles.iter().filter_map(|needle| match hold {
            Hold::LastWord => Some(needle.last_word_in(&text)),
            Hold::StartOfSecret => needle.unfinished_in(&text),
            Hold::Nothing => None,
        });
        let hold_from = tails.min().unwrap_or(text.len());
        let mut found: Vec<_> = self.needles.iter().flat_map(|needle| needle.found_in(&text)).collect();
        // The leftmost secret goes first, and of two that start together the longer, once it is complete.
        while let Some(&(start, form)) =
            found.iter().min_by_key(|(start, form)| (*start, usize::MAX - form.len()))
            && start < hold_from
        {
            if start == 0 && std::mem::take(&mut self.is_suspect) {
                self.near_misses.0.fetch_sub(1, Relaxed);
            }
            // A secret may start inside another, and what it has beyond that one is replaced too.
            if sent < start + form.len() {
                replaced.extend_from_slice(&text[sent.min(start)..start]);
                match self.length {
                    Length::MayChange => replaced.extend_from_slice(&form.replacement),
                    Length::Kept => {
                        let padded = needle::fitted(&form.replacement, form.len());
                        replaced.extend(padded.skip(sent.saturating_sub(start)));
                    }
                }
                sent = start + form.len();
            }
            found.retain_mut(|(place, form)| {
                let from = (start + 1).max((sent + 1).saturating_sub(form.len()));
                *place >= from || form.find(&text, from).map(|next| *place = next).is_some()
            });
        }
        self.is_suspect &= hold_from == 0;
        (self.held, self.released) = (text[hold_from..].to_vec(), sent.saturating_sub(hold_from));
        let clean = text.slice(sent.min(hold_from)..hold_from);
        if replaced.is_empty() { clean } else { [&replaced, &*clean].concat().into() }
    }
}
