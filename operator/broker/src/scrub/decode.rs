//! Decompressing a response so that it can be scrubbed, a bounded piece at a time.

use std::io::{self, Write};

use bytes::{Buf, Bytes};
use flate2::write::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};

/// A few bytes can stand for gigabytes, so input is fed only until about this much has come out.
const PIECE: usize = 32 << 10;

pub struct Decoder {
    format: Format,
    input: Bytes,
    has_begun: bool,
}

enum Format {
    Gzip(MultiGzDecoder<Vec<u8>>),
    Zlib(ZlibDecoder<Vec<u8>>),
    /// What some servers send as `deflate`, leaving out zlib's header.
    Raw(DeflateDecoder<Vec<u8>>),
}

impl Decoder {
    /// Makes a decoder for a `Content-Encoding`. Brotli and zstd are left out: each stream could claim
    /// megabytes.
    pub fn new(encoding: &[u8]) -> Option<Self> {
        let format = match encoding.to_ascii_lowercase().as_slice() {
            b"gzip" | b"x-gzip" => Format::Gzip(MultiGzDecoder::new(Vec::new())),
            b"deflate" => Format::Zlib(ZlibDecoder::new(Vec::new())),
            _ => return None,
        };
        Some(Self { format, input: Bytes::new(), has_begun: false })
    }

    /// Takes more input, once `next_piece` has returned `None`.
    pub fn feed(&mut self, input: Bytes) {
        const ZLIB_METHOD: u8 = 8;
        let lacks_zlib_header =
            !self.has_begun && input.first().is_some_and(|byte| byte & 0x0f != ZLIB_METHOD);
        if lacks_zlib_header && matches!(self.format, Format::Zlib(_)) {
            self.format = Format::Raw(DeflateDecoder::new(Vec::new()));
        }
        self.has_begun |= !input.is_empty();
        self.input = input;
    }

    pub fn next_piece(&mut self) -> Option<io::Result<Bytes>> {
        (!self.input.is_empty()).then(|| {
            while !self.input.is_empty() && self.output().len() < PIECE {
                let input = self.input.clone();
                match self.writer().write(&input)? {
                    0 => return Err(io::Error::other("there are bytes after the compressed data")),
                    length => self.input.advance(length),
                }
            }
            self.writer().flush()?;
            Ok(std::mem::take(self.output()).into())
        })
    }

    /// Fails if the compressed data stopped short.
    pub fn finish(&mut self) -> io::Result<()> {
        match &mut self.format {
            _ if !self.has_begun => Ok(()),
            Format::Gzip(decoder) => decoder.try_finish(),
            Format::Zlib(decoder) => decoder.try_finish(),
            Format::Raw(decoder) => decoder.try_finish(),
        }
    }

    fn writer(&mut self) -> &mut dyn Write {
        match &mut self.format {
            Format::Gzip(decoder) => decoder,
            Format::Zlib(decoder) => decoder,
            Format::Raw(decoder) => decoder,
        }
    }

    fn output(&mut self) -> &mut Vec<u8> {
        match &mut self.format {
            Format::Gzip(decoder) => decoder.get_mut(),
            Format::Zlib(decoder) => decoder.get_mut(),
            Format::Raw(decoder) => decoder.get_mut(),
        }
    }
}

#[cfg(test)]
mod tests {
    use flate2::{Compression, write::GzEncoder};

    use super::*;

    fn gzip(plain: &[u8]) -> Vec<u8> {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(plain).unwrap();
        encoder.finish().unwrap()
    }

    fn pieces(decoder: &mut Decoder, input: &[u8]) -> Vec<Bytes> {
        decoder.feed(Bytes::copy_from_slice(input));
        std::iter::from_fn(|| decoder.next_piece()).map(Result::unwrap).collect()
    }

    #[test]
    fn a_bomb_comes_out_in_small_pieces() {
        let mut decoder = Decoder::new(b"GZIP").unwrap();
        let pieces = pieces(&mut decoder, &gzip(&vec![0; 8 << 20]));
        assert_eq!(pieces.iter().map(Bytes::len).sum::<usize>(), 8 << 20);
        assert!(pieces.iter().all(|piece| piece.len() <= 8 * PIECE));
        decoder.finish().unwrap();
    }

    #[test]
    fn members_follow_each_other_however_they_are_cut() {
        let mut decoder = Decoder::new(b"gzip").unwrap();
        let input = [gzip(b"one "), gzip(b"two")].concat();
        let plain: Vec<_> = input.chunks(1).flat_map(|byte| pieces(&mut decoder, byte)).collect();
        assert_eq!(plain.concat(), b"one two");
        decoder.finish().unwrap();
    }

    #[test]
    fn data_that_stops_short_is_an_error() {
        let (mut decoder, input) = (Decoder::new(b"gzip").unwrap(), gzip(b"text"));
        pieces(&mut decoder, &input[..input.len() - 3]);
        assert!(decoder.finish().is_err());
    }
}
