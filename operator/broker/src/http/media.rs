//! What a response's `Content-Type` says about how a credential would be written in its body.

use http::{HeaderMap, header::CONTENT_TYPE};

use super::response::cannot_look_into;
use crate::{flow::Stop, scrub::Recoding};

/// The numbered code pages that write ASCII as ASCII. Most others are EBCDIC.
const ASCII_CODE_PAGES: [u32; 18] =
    [367, 437, 646, 737, 775, 819, 850, 852, 855, 857, 858, 866, 874, 932, 936, 949, 950, 65001];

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
            media.has_envelopes |=
                after(kind, "application/grpc").or(after(kind, "application/connect+")).is_some();
            if after(kind, "application/grpc-web-text").is_some() {
                media.recoding = Some(Recoding::Base64);
            }
            for charset in items.filter_map(|item| after(item, "charset")) {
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

fn after<'a>(text: &'a [u8], prefix: &str) -> Option<&'a [u8]> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix.as_bytes()).then_some(rest)
}

/// Servers put all kinds of words here, so one that is not known is taken to mean ASCII.
fn recoding_of(charset: &[u8]) -> Result<Option<Recoding>, Stop> {
    if charset.eq_ignore_ascii_case(b"=utf-8") {
        return Ok(None);
    }
    let letters = charset.iter().filter(|byte| byte.is_ascii_alphanumeric());
    let name = String::from_iter(letters.map(|byte| char::from(byte.to_ascii_lowercase())));
    let has = |words: &[&str]| words.iter().any(|word| name.contains(word));
    let (family, number) = name.split_at(name.find(|c: char| c.is_ascii_digit()).unwrap_or(name.len()));
    let is_ascii_page = |page| {
        ASCII_CODE_PAGES.contains(&page) || (1250..=1258).contains(&page) || number.starts_with("8859")
    };
    let is_page = has(&["ibm", "ccsid"]) || ["", "cp", "cs"].contains(&family);
    if has(&["ebcdic", "utf7", "scsu", "bocu"])
        || is_page && number.parse().is_ok_and(|page| !is_ascii_page(page))
    {
        return Err(cannot_look_into("a charset that does not extend ASCII; ask for UTF-8"));
    }
    Ok(has(&["utf16", "utf32", "ucs", "unicode", "10646"]).then_some(Recoding::Wide))
}

#[test]
fn a_charset_is_searched_as_it_writes_ascii_or_refused() {
    let read = |names: &str| Vec::from_iter(names.split(' ').map(|name| recoding_of(name.as_bytes()).ok()));
    assert_eq!(
        read("=UTF-8 =\"utf8\" =ISO-8859-1 =8859_1 =cp1252 =IBM850 =Shift_JIS =binary ="),
        [Some(None); 9]
    );
    assert_eq!(read("=utf-16 =\"UTF-32BE\" =UnicodeLittle =ucs-2"), [Some(Some(Recoding::Wide)); 4]);
    assert_eq!(read("=IBM037 =cp500 =x-IBM1047 =037 =ebcdic-cp-us =UTF-7"), [None; 6]);
}
