//! A secret that an honest server repeats, in any encoding, and delivered in any frames or ranges.
#![cfg(test)]

use std::{ops::Range, sync::Arc};

use base64::prelude::*;
use bytes::Bytes;
use cloister_broker::scrub::{
    FrameScrubber, Length, Needle, Recoding, Scrubber, Value, basic, contains_secret,
    range::{Sent, Slicer, Wanted},
    reach,
};
use proptest::{
    prelude::*,
    sample::{Index, select},
    test_runner::{Config, RngSeed},
};

#[derive(Clone, Copy, Debug)]
enum Encoding {
    Plain,
    Unpadded,
    Php,
    Gson,
    DotNet,
    Url,
    Html,
    Basic,
    Base64,
    Base64Url,
    Base64InUrl,
    Utf16,
    Utf32,
    BasicInGrpcWeb,
}
use Encoding::*;

#[derive(Clone, Debug)]
struct Echo {
    secret: String,
    encoding: Encoding,
    before: String,
    after: String,
}

fn echoes() -> impl Strategy<Value = Echo> {
    let encodings = select(&[
        Plain,
        Unpadded,
        Php,
        Gson,
        DotNet,
        Url,
        Html,
        Basic,
        Base64,
        Base64Url,
        Base64InUrl,
        Utf16,
        Utf32,
        BasicInGrpcWeb,
    ]);
    ("[a-zA-Z0-9+/~>?_-]{16,48}={0,2}", encodings, "[a-z .]{0,150}", "[a-z .]{0,150}")
        .prop_map(|(secret, encoding, before, after)| Echo { secret, encoding, before, after })
}

impl Echo {
    fn body_with(&self, value: &str) -> Vec<u8> {
        let around = |value: &str| format!("{}{value}{}", self.before, self.after);
        let escape = |text: &str, which: &str, how: fn(u32) -> String| {
            String::from_iter(text.chars().map(|c| if which.contains(c) { how(c.into()) } else { c.into() }))
        };
        let text = around(value);
        match self.encoding {
            Plain => text.into(),
            Unpadded => around(value.trim_end_matches('=')).into(),
            Php => text.replace('/', "\\/").into(),
            Gson => escape(&text, "=>", |c| format!("\\u{c:04x}")).into(),
            DotNet => escape(&text, "+>", |c| format!("\\u{c:04X}")).into(),
            Url => escape(&text, "+/=>?", |c| format!("%{c:02x}")).into(),
            Html => text.replace('>', "&gt;").replace('+', "&#43;").into(),
            Basic => around(&basic("user", value)).into(),
            Base64 => BASE64_STANDARD.encode(text).into(),
            Base64Url => BASE64_URL_SAFE_NO_PAD.encode(text).into(),
            Base64InUrl => escape(&BASE64_STANDARD.encode(text), "+/=", |c| format!("%{c:02X}")).into(),
            Utf16 => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            Utf32 => text.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
            BasicInGrpcWeb => BASE64_STANDARD.encode(around(&basic("user", value))).into(),
        }
    }

    fn body(&self) -> Vec<u8> {
        self.body_with(&self.secret)
    }

    fn needles(&self) -> Arc<[Needle]> {
        let needles =
            Value { secret: &self.secret, placeholder: "#", in_base64: "#", usernames: &["user"] }.needles();
        match self.encoding {
            Utf16 | Utf32 => Recoding::Wide.extend(&needles),
            BasicInGrpcWeb => Recoding::Base64.extend(&needles),
            _ => needles.into(),
        }
    }

    /// The whole body, scrubbed at once.
    fn clean(&self) -> Vec<u8> {
        let mut scrubber = Scrubber::new(self.needles(), Length::Kept, Arc::default());
        [scrubber.push(self.body().into()), scrubber.finish()].concat()
    }
}

fn frame(first_byte: u8, payload: &[u8]) -> Vec<u8> {
    let length = match payload.len() {
        short @ ..126 => vec![short as u8],
        medium @ ..65536 => [&[126][..], &(medium as u16).to_be_bytes()].concat(),
        long => [&[127][..], &(long as u64).to_be_bytes()].concat(),
    };
    [&[first_byte], &*length, payload].concat()
}

/// Each message and control frame with its opcode, in the order in which a client has them whole.
fn received(mut stream: &[u8]) -> Vec<(u8, Vec<u8>)> {
    let (mut complete, mut open) = (Vec::new(), None);
    while let [first_byte, length, rest @ ..] = stream {
        let (extended, rest) = rest.split_at([0, 2, 8][usize::from(length.saturating_sub(125))]);
        let extended = extended.iter().map(|byte| usize::from(*byte)).reduce(|high, low| high << 8 | low);
        let (payload, rest) = rest.split_at(extended.unwrap_or(usize::from(*length)));
        match first_byte & 0x7f {
            0 => open.as_mut().map(|(_, so_far): &mut (u8, Vec<u8>)| so_far.extend(payload)).unwrap(),
            opcode @ 8.. => complete.push((opcode, payload.to_vec())),
            opcode => assert!(open.replace((opcode, payload.to_vec())).is_none()),
        }
        complete.extend(open.take_if(|_| (0x80..0x88).contains(first_byte)));
        stream = rest;
    }
    complete
}

/// What a client gets for a `Range` header from a server that sends at most `most` bytes.
fn ranged(echo: &Echo, header: &str, most: u64, size: usize) -> Option<(Range<u64>, Vec<u8>)> {
    let (body, needles, wanted) = (echo.body(), echo.needles(), Wanted::parse(header.as_bytes())?);
    let (total, reach) = (body.len() as u64, reach(&needles) as u64);
    let (start, end) = match wanted.widened(reach)["bytes=".len()..].split_once('-')? {
        ("", length) => (total.saturating_sub(length.parse().ok()?), total),
        (first, last) => (first.parse().ok()?, last.parse().map_or(total, |last: u64| total.min(last + 1))),
    };
    let end = end.min(start.saturating_add(most));
    let sent = Sent::parse(format!("bytes {start}-{}/{total}", end - 1).as_bytes())?;
    let range = wanted.within(&sent, reach)?.pop()?;
    let mut slicer = Slicer::single(&sent, range.clone());
    let mut scrubber = Scrubber::new(needles, Length::Kept, Arc::default());
    let chunks = body[start as usize..end as usize].chunks(size);
    let mut answer =
        Vec::from_iter(chunks.flat_map(|chunk| slicer.push(scrubber.push(chunk.to_vec().into()))));
    answer.extend(slicer.finish(scrubber.finish()).unwrap());
    Some((range, answer))
}

proptest! {
    #![proptest_config(Config { cases: 128, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn no_encoding_shows_the_secret_and_another_value_is_left_alone(echo in echoes()) {
        let (body, clean, other) = (echo.body(), echo.clean(), echo.body_with(&echo.secret.replacen(|_| true, ".", 2)));
        let changed = body.iter().zip(&clean).filter(|(real, shown)| real != shown).count();
        prop_assert_eq!(body.len(), clean.len());
        prop_assert!(changed >= echo.secret.len() - 2, "{}", String::from_utf8_lossy(&clean));
        prop_assert!(!contains_secret(&echo.needles(), &other));
    }

    #[test]
    fn a_message_is_scrubbed_as_a_whole_however_it_is_framed(
        echo in echoes(), cuts in prop::collection::vec(any::<(Index, bool)>(), 0..8), size in 1..300_usize,
    ) {
        let body = echo.body();
        let mut cuts = Vec::from_iter(cuts.iter().map(|(at, pings)| (at.index(body.len() + 1), *pings)));
        cuts.sort();
        let (mut stream, mut expected, mut start, mut opcode) = (Vec::new(), Vec::new(), 0, 2);
        for (end, pings) in cuts {
            stream.extend(frame(std::mem::take(&mut opcode), &body[start..end]));
            if pings {
                stream.extend(frame(0x89, echo.secret.as_bytes()));
                expected.push((9, format!("{:*<1$}", "#", echo.secret.len()).into_bytes()));
            }
            start = end;
        }
        stream.extend(frame(0x80 | opcode, &body[start..]));
        expected.push((2, echo.clean()));

        let mut frames = FrameScrubber::new(echo.needles());
        for _ in 0..2 {
            let sent = Vec::from_iter(stream.chunks(size).flat_map(|chunk| frames.push(chunk.to_vec().into()).unwrap()));
            prop_assert_eq!(&received(&sent), &expected);
        }
    }

    #[test]
    fn a_range_is_that_part_of_the_scrubbed_whole(
        echo in echoes(), ends: [Index; 2], kind in 0..3, most in 1..400_u64, size in 1..300_usize,
    ) {
        let clean = echo.clean();
        let mut ends = ends.map(|end| end.index(clean.len()));
        ends.sort();
        let ([first, last], total) = (ends, clean.len());
        let (header, end) = match kind {
            0 => (format!("bytes={first}-{last}"), last + 1),
            1 => (format!("bytes={first}-"), total),
            _ => (format!("bytes=-{}", total - first), total),
        };
        prop_assert_eq!(ranged(&echo, &header, u64::MAX, size), Some((first as u64..end as u64, clean[first..end].to_vec())));
        if let Some((range, answer)) = ranged(&echo, &header, most, size) {
            prop_assert_eq!(answer, &clean[first..range.end as usize]);
        }
    }
}

#[test]
fn a_long_message_streams_in_its_one_frame() {
    let (mut frames, stream) =
        (FrameScrubber::new([Needle::new("secret", "#")].into()), frame(0x82, &[b' '; 70_000]));
    for chunk in stream.chunks(1000) {
        assert_eq!(frames.push(chunk.to_vec().into()).unwrap(), chunk);
    }
}

#[test]
fn a_frame_that_cannot_be_read_ends_the_stream() {
    let (compressed, masked, stray, nested) = (b"\xc1\x00", b"\x81\x80", b"\x80\x00", b"\x01\x00\x81\x00");
    let (long_ping, endless) = (b"\x89\x7e\x01\x00", b"\x82\x7f\xff\xff\xff\xff\xff\xff\xff\xff");
    for stream in [&compressed[..], masked, stray, nested, long_ping, endless] {
        assert!(FrameScrubber::new(Arc::default()).push(Bytes::from_static(stream)).is_err(), "{stream:?}");
    }
}

#[test]
fn a_body_that_stops_before_its_range_does_is_an_error() {
    let mut slicer = Slicer::single(&Sent::parse(b"bytes 0-9/10").unwrap(), 0..3);
    assert!(slicer.finish("short".into()).is_err());
}
