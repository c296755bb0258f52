#![no_main]

use cloister_broker::scrub::{FrameScrubber, Needle};

const SECRET: &[u8] = b"aab";

fn scrubbed(stream: &[u8], size: usize) -> Option<Vec<u8>> {
    let mut frames = FrameScrubber::new([Needle::new(SECRET, "*")].into());
    let pieces = stream.chunks(size).map(|chunk| frames.push(chunk.to_vec().into()).ok());
    Some(pieces.collect::<Option<Vec<_>>>()?.concat())
}

libfuzzer_sys::fuzz_target!(|input: (u8, &[u8])| {
    let (size, stream) = input;
    let (at_once, in_chunks) = (scrubbed(stream, usize::MAX), scrubbed(stream, usize::from(size) + 1));
    assert_eq!(at_once.is_some(), in_chunks.is_some());
    // What comes out is a valid stream itself.
    assert!(in_chunks.is_none_or(|clean| scrubbed(&clean, usize::MAX).is_some()));
});
