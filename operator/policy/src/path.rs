//! Path patterns, judged so that no encoding or dot segment changes the outcome.
//!
//! The path goes upstream as it was sent, and servers disagree about what it then means. So a path is
//! read in each way that servers do: a deny rule needs to match any reading, and an allow rule all
//! in which `%2f` separates, so that `/@scope/*` covers npm's `/@scope%2fname`.

use std::{borrow::Cow, fmt, str::FromStr, sync::OnceLock};

use percent_encoding::percent_decode;

use crate::{Invalid, glob::glob, serde_as_text};

const MAX_PATTERN_LENGTH: usize = 256;
/// No real server decodes more often; a path that still has escapes after this is ambiguous.
const MAX_DECODINGS: usize = 3;

type Segments<'a> = Vec<Cow<'a, [u8]>>;

/// The path of a request, without its query.
#[derive(Debug)]
pub struct RequestPath<'a> {
    text: &'a str,
    readings: OnceLock<Option<Readings<'a>>>,
}

#[derive(Debug)]
struct Readings<'a> {
    /// Decoded once, then split: `%2f` separates.
    usual: Segments<'a>,
    /// This is absent when the path has nothing that servers disagree about.
    others: Option<OtherReadings<'a>>,
}

#[derive(Debug)]
struct OtherReadings<'a> {
    /// Split, then decoded: `%2f` does not separate.
    strict: Segments<'a>,
    /// Decoded repeatedly, split at backslashes too, and with `;parameters` dropped.
    lenient: Segments<'a>,
}

impl<'a> RequestPath<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, readings: Default::default() }
    }

    /// Whether the path could lead anywhere, as one with a dot segment or a control character can.
    pub fn is_ambiguous(&self) -> bool {
        self.readings().is_none()
    }

    pub(crate) fn segments(&self) -> Option<&[Cow<'a, [u8]>]> {
        self.readings().map(|readings| readings.usual.as_slice())
    }

    fn readings(&self) -> Option<&Readings<'a>> {
        self.readings.get_or_init(|| Readings::of(self.text.as_bytes())).as_ref()
    }
}

impl<'a> Readings<'a> {
    fn of(path: &'a [u8]) -> Option<Self> {
        let readings = if path.iter().any(|byte| matches!(byte, b'%' | b';' | b'\\')) {
            let strict = split(path).map(|segment| percent_decode(segment).into()).collect();
            let others = OtherReadings { strict, lenient: read_leniently(path)? };
            let decoded: Vec<u8> = percent_decode(path).collect();
            Self {
                usual: split(&decoded).map(|segment| segment.to_vec().into()).collect(),
                others: Some(others),
            }
        } else {
            Self { usual: split(path).map(Cow::Borrowed).collect(), others: None }
        };
        let widest = readings.others.as_ref().map_or(&readings.usual, |others| &others.lenient);
        let wanders = widest.iter().any(|segment| matches!(segment.trim_ascii(), b"." | b".."));
        (path.starts_with(b"/") && !wanders).then_some(readings)
    }
}

fn split(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.split(|byte| *byte == b'/').filter(|segment| !segment.is_empty())
}

fn read_leniently(path: &[u8]) -> Option<Segments<'static>> {
    let decode = |bytes: &[u8]| percent_decode(bytes).collect::<Vec<u8>>();
    let decoded = (0..MAX_DECODINGS).fold(path.to_vec(), |bytes, _| decode(&bytes));
    if decode(&decoded) != decoded || decoded.iter().any(u8::is_ascii_control) {
        return None;
    }
    let segments = decoded
        .split(|byte| matches!(byte, b'/' | b'\\'))
        .filter_map(|segment| segment.split(|byte| *byte == b';').next())
        .filter(|segment| !segment.is_empty());
    Some(segments.map(|segment| segment.to_vec().into()).collect())
}

/// A whole path, where `*` stands for any text within a segment and `**` for any number of segments.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PathPattern {
    text: String,
    segments: Vec<Vec<u8>>,
}

impl PathPattern {
    /// Whether `path` is one that this pattern names, however often it is decoded.
    pub fn surely_matches(&self, path: &RequestPath) -> bool {
        path.readings().is_some_and(|readings| {
            self.matches(&readings.usual, u8::eq)
                && readings.others.as_ref().is_none_or(|others| self.matches(&others.lenient, u8::eq))
        })
    }

    /// Whether any server might, one that ignores case included.
    pub fn may_match(&self, path: &RequestPath) -> bool {
        path.readings().is_none_or(|readings| {
            let others = readings.others.iter().flat_map(|others| [&others.strict, &others.lenient]);
            others.chain([&readings.usual]).any(|reading| self.matches(reading, u8::eq_ignore_ascii_case))
        })
    }

    fn matches(&self, path: &Segments, same: fn(&u8, &u8) -> bool) -> bool {
        let segment_matches =
            |pattern: &Vec<u8>, text: &Cow<[u8]>| glob(pattern, text, |byte| *byte == b'*', same);
        glob(&self.segments, path, |segment| segment == b"**", segment_matches)
    }
}

impl FromStr for PathPattern {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        if text.len() > MAX_PATTERN_LENGTH {
            return Err(Invalid::new(text, "a path has at most 256 characters; end it with /** sooner"));
        }
        // Patterns are decoded like paths, after which an escaped star would be a wildcard.
        if text.to_ascii_lowercase().contains("%2a") {
            return Err(Invalid::new(text, "a literal star cannot be matched alone; write * in its place"));
        }
        let path = RequestPath::new(text);
        match path.segments().filter(|_| !text.contains(['?', '#'])) {
            Some(segments) => Ok(Self {
                text: text.into(),
                segments: segments.iter().map(|segment| segment.to_vec()).collect(),
            }),
            None => {
                Err(Invalid::new(text, "write a path such as /repos/acme/**, with no query or dot segment"))
            }
        }
    }
}

impl fmt::Display for PathPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

serde_as_text!(PathPattern);
