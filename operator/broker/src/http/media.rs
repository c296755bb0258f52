//! What a response's `Content-Type` says about how a credential would be written in its body.

use cloister_proxy::headers::after_prefix;
use http::{HeaderMap, HeaderValue, header::CONTENT_TYPE};

use super::response::cannot_look_into;
use crate::{flow::Stop, scrub::Recoding};

/// The numbered code pages that write ASCII as ASCII. Most others are EBCDIC.
const ASCII_CODE_PAGES: [u32; 18] =
    [367, 437, 646, 737, 775, 819, 850, 852, 855, 857, 858, 866, 874, 932, 936, 949, 950, 65001];
/// How the names of the other such charsets start, without their punctuation.
const ASCII_NAMES: &str = "utf8 ascii usascii ansi iso8859 8859 iso646 iso2022 isolatin latin windows31j \
                           shiftjis sjis euc gb big5 ksc koi8 tis620 mac";
/// Servers also write these, and convert nothing.
const NO_CHARSETS: [&str; 12] = [
    "",
    "binary",
    "none",
    "null",
    "undefined",
    "unknown",
    "unknown8bit",
    "default",
    "userdefined",
    "8bit",
    "utf",
    "uft8",
];

#[derive(Default)]
pub struct Media {
    /// gRPC and Connect announce the length of each message inside the body.
    pub has_envelopes: bool,
    pub recoding: Option<Recoding>,
}

impl Media {
    pub fn of(headers: &HeaderMap) -> Result<Self, Stop> {
        let mut media = Self::default();
        for value in headers.get_all(CONTENT_TYPE) {
            let mut items = value.as_bytes().split(|byte| *byte == b';').map(<[u8]>::trim_ascii);
            let kind = items.next().unwrap_or_default();
            media.has_envelopes |= after_prefix(kind, "application/grpc")
                .or(after_prefix(kind, "application/connect+"))
                .is_some();
            if after_prefix(kind, "application/grpc-web-text").is_some() {
                media.recoding = Some(Recoding::Base64);
            }
            for charset in items.filter_map(|item| after_prefix(item, "charset")) {
                media.recoding = media.recoding.or(recoding_of(charset)?);
            }
        }
        let is_compressed = |name| headers.get_all(name).iter().any(|encoding| encoding != "identity");
        if media.has_envelopes && ["grpc-encoding", "connect-content-encoding"].into_iter().any(is_compressed)
        {
            return Err(cannot_look_into(
                "compressed gRPC or Connect messages; turn the client's compression off",
            ));
        }
        Ok(media)
    }
}

/// An `Accept` header without the charsets that it names, other than UTF-8. `None` if it has none.
pub fn without_charsets(accept: &HeaderValue) -> Option<HeaderValue> {
    let is_other = |item: &[u8]| {
        after_prefix(item.trim_ascii(), "charset=").is_some_and(|charset| normalised(charset) != "utf8")
    };
    accept.as_bytes().split(|byte| b",;".contains(byte)).any(is_other).then_some(())?;
    let kinds = accept.as_bytes().split(|byte| *byte == b',').map(|kind| {
        Vec::from_iter(kind.split(|byte| *byte == b';').filter(|item| !is_other(item))).join(&b';')
    });
    Vec::from_iter(kinds).join(&b',').try_into().ok()
}

fn normalised(charset: &[u8]) -> String {
    let letters = charset.iter().filter(|byte| byte.is_ascii_alphanumeric());
    letters.map(|byte| char::from(byte.to_ascii_lowercase())).collect()
}

/// EBCDIC has too many names to list, so a charset that is not known is refused.
fn recoding_of(charset: &[u8]) -> Result<Option<Recoding>, Stop> {
    if charset.eq_ignore_ascii_case(b"=utf-8") {
        return Ok(None);
    }
    let name = normalised(charset);
    let name = name.trim_start_matches('x').trim_start_matches("cs");
    let has = |words: &[&str]| words.iter().any(|word| name.contains(word));
    if has(&["utf16", "utf32", "ucs", "unicode", "10646"]) && !has(&["utf7"]) {
        return Ok(Some(Recoding::Wide));
    }
    let mut pages = ["", "cp", "ibm", "ms", "win", "windows"]
        .iter()
        .filter_map(|family| name.strip_prefix(family)?.parse().ok());
    let extends_ascii = pages.any(|page| ASCII_CODE_PAGES.contains(&page) || (1250..=1258).contains(&page))
        || ASCII_NAMES.split(' ').any(|start| name.starts_with(start))
        || NO_CHARSETS.contains(&name);
    extends_ascii
        .then_some(None)
        .ok_or_else(|| cannot_look_into("a charset that is not known to extend ASCII; ask for UTF-8"))
}

#[test]
fn a_charset_is_searched_as_it_writes_ascii_or_refused() {
    let read = |names: &str| Vec::from_iter(names.split(' ').map(|name| recoding_of(name.as_bytes()).ok()));
    assert_eq!(
        read("=UTF-8 =\"utf8\" =ISO-8859-1 =8859_1 =cp1252 =IBM850 =Shift_JIS =binary ="),
        [Some(None); 9]
    );
    assert_eq!(read("=utf-16 =\"UTF-32BE\" =UnicodeLittle =ucs-2"), [Some(Some(Recoding::Wide)); 4]);
    assert_eq!(
        read("=IBM037 =cp500 =x-IBM1047 =037 =ebcdic-cp-us =UTF-7 =IBM-Thai =x-IBM930A =u16"),
        [None; 9]
    );
}
