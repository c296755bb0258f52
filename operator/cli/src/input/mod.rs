//! The one place that turns a file's bytes into text. No error quotes a file, since many hold secrets.

pub mod dev_secrets;
pub mod dotenv;

use std::{
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use cloister_wire::Secret;
use encoding_rs::{DecoderResult, Encoding, UTF_8};

pub const KIB: usize = 1024;
/// The largest size of access.yaml, a .env file, dev-secrets.yaml, a bundle of roots, and the credentials.
pub const MAX_FILE: usize = 1024 * KIB;
/// The largest size of a key, a token, and a secret's value.
pub const MAX_VALUE: usize = 64 * KIB;
pub const MAX_KEYS_IN_FILE: usize = 256;
const MAX_KEY_LENGTH: usize = 128;

/// Reads a text file, with every kind of line ending as `\n`. The path `-` is standard input.
pub fn read_text(path: &Path, limit: usize) -> Result<String> {
    let text = decode(&read_bytes(path, limit)?).with_context(|| format!("cannot read {}", name(path)))?;
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

pub fn read_bytes(path: &Path, limit: usize) -> Result<Vec<u8>> {
    let read = || {
        let source: Box<dyn Read> =
            if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
        let mut bytes = Vec::new();
        source.take(limit as u64 + 1).read_to_end(&mut bytes)?;
        ensure!(bytes.len() <= limit, "it is larger than the limit of {} KiB", limit / KIB);
        Ok(bytes)
    };
    read().with_context(|| format!("cannot read {}", name(path)))
}

/// A file that holds one token or key, and nothing else.
pub fn read_token(path: &Path) -> Result<Secret> {
    let text = read_text(path, MAX_VALUE)?;
    match Vec::from_iter(text.split_whitespace())[..] {
        [token] => Ok(token.into()),
        [] => bail!("{} is empty", name(path)),
        _ => bail!("{} holds more than one word; leave only the token or key in it", name(path)),
    }
}

pub fn name(path: &Path) -> String {
    if path == "-" { "standard input".into() } else { path.display().to_string() }
}

/// UTF-8, or what a byte-order mark says. A code page is not guessed, since a wrong guess changes a secret.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or((UTF_8, 0));
    let mut text = String::with_capacity(bytes.len() * 3 + 4);
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let (result, _) = decoder.decode_to_string_without_replacement(&bytes[mark..], &mut text, true);
    ensure!(
        !text.contains('\0'),
        "it has NUL bytes, as binary data, UTF-32 and UTF-16 with no byte-order mark do; save it as UTF-8"
    );
    let line = text.matches('\n').count() + 1;
    ensure!(
        result == DecoderResult::InputEmpty,
        "line {line} is not in {}; save it as UTF-8",
        encoding.name()
    );
    Ok(text)
}

/// The file that was named, or else the usual one of this folder.
pub fn named_or_usual(named: Option<PathBuf>, usual: &str, flag: &str) -> Result<PathBuf> {
    let found = || {
        [".cloister", ".eve"]
            .map(|folder| Path::new(folder).join(usual))
            .into_iter()
            .find(|path| path.exists())
    };
    named.or_else(found).with_context(|| {
        format!("neither .cloister/{usual} nor .eve/{usual} is in this folder; name a file with {flag}")
    })
}

/// What is mistaken for a key is often a value, so the error does not quote it.
pub fn check_key(key: &str) -> Result<()> {
    let is_name = key.starts_with(|first: char| !first.is_ascii_digit())
        && key.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    ensure!(
        is_name && key.len() <= MAX_KEY_LENGTH,
        "a key is up to {MAX_KEY_LENGTH} letters, digits and underscores, and starts with no digit"
    );
    Ok(())
}

pub fn check_value(value: &str) -> Result<()> {
    ensure!(!value.is_empty(), "the value is empty");
    ensure!(value.len() <= MAX_VALUE, "the value is larger than the limit of {} KiB", MAX_VALUE / KIB);
    Ok(())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn every_marked_encoding_gives_the_same_text(text in "[^\\x00\u{feff}]{0,30}") {
            let marked = format!("\u{feff}{text}");
            let utf16 = |order: fn(u16) -> [u8; 2]| Vec::from_iter(marked.encode_utf16().flat_map(order));
            for bytes in [text.clone().into(), marked.clone().into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
                prop_assert_eq!(&decode(&bytes).unwrap(), &text);
            }
        }

        #[test]
        fn unmarked_bytes_are_read_as_they_are_or_refused(bytes: Vec<u8>) {
            prop_assume!(Encoding::for_bom(&bytes).is_none());
            let expected = String::from_utf8(bytes.clone()).ok().filter(|text| !text.contains('\0'));
            prop_assert_eq!(decode(&bytes).ok(), expected);
        }
    }

    #[test]
    fn a_refusal_names_the_cause() {
        let cause = |bytes| decode(bytes).unwrap_err().to_string();
        assert_eq!(cause(b"A=1\nB=caf\xe9\n"), "line 2 is not in UTF-8; save it as UTF-8");
        assert!(cause(b"A\0=\x001\0").contains("UTF-16 with no byte-order mark"));
        assert!(cause(b"\xff\xfe\0\0A\0\0\0").contains("UTF-32"));
    }
}
