//! AWS Signature Version 4 from a derived signing key. AWS's own crate signs only from the root secret,
//! which no broker is given.

use aws_lc_rs::hmac;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};

pub const ALGORITHM: &str = "AWS4-HMAC-SHA256";
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const MAX_SCOPE_PART: usize = 64;

/// What a client's own `Authorization` header says that it signed.
#[derive(Debug, PartialEq, Eq)]
pub struct Claim<'a> {
    pub access_key_id: &'a str,
    pub region: &'a str,
    pub service: &'a str,
    pub signed_headers: &'a str,
}

impl<'a> Claim<'a> {
    pub fn parse(authorization: &'a str) -> Option<Self> {
        let fields = authorization.strip_prefix(ALGORITHM)?.strip_prefix(' ')?;
        let field = |name: &str| fields.split(',').find_map(|field| field.trim().strip_prefix(name));
        let scope: Vec<_> = field("Credential=")?.split('/').collect();
        let [access_key_id, _date, region, service, "aws4_request"] = scope[..] else { return None };
        let signed_headers = field("SignedHeaders=")?;
        (is_scope_part(region) && is_scope_part(service)).then_some(Self {
            access_key_id,
            region,
            service,
            signed_headers,
        })
    }
}

pub fn is_scope_part(text: &str) -> bool {
    (1..=MAX_SCOPE_PART).contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
}

pub struct Request<'a> {
    pub method: &'a str,
    /// The path and the query, as they are sent.
    pub target: &'a str,
    /// The headers to sign, with lower-case names.
    pub headers: Vec<(&'a str, &'a [u8])>,
    pub payload_hash: &'a str,
    /// The time as in `X-Amz-Date`, such as `20150830T123600Z`.
    pub time: &'a str,
    pub region: &'a str,
    pub service: &'a str,
}

impl Request<'_> {
    /// The `Authorization` header. The key must be that of the request's day, region and service.
    pub fn authorization(mut self, access_key_id: &str, signing_key: &[u8]) -> String {
        let (path, query) = self.target.split_once('?').unwrap_or((self.target, ""));
        // An S3 key may hold any slashes and dots, so its path is signed as it is.
        let is_s3 = self.service.starts_with("s3") && !matches!(self.service, "s3tables" | "s3vectors");
        let path = if is_s3 { path.into() } else { canonical_path(path) };
        let mut canonical = format!("{}\n{path}\n{}\n", self.method, canonical_query(query)).into_bytes();

        self.headers.sort_by_key(|(name, _)| *name);
        let mut names = Vec::new();
        for same_name in self.headers.chunk_by(|a, b| a.0 == b.0) {
            let values: Vec<_> = same_name.iter().map(|(_, value)| with_single_spaces(value)).collect();
            names.push(same_name[0].0);
            canonical.extend([same_name[0].0.as_bytes(), b":", &values.join(&b','), b"\n"].concat());
        }
        let names = names.join(";");
        canonical.extend(format!("\n{names}\n{}", self.payload_hash).bytes());

        let day = self.time.split('T').next().unwrap_or_default();
        let scope = format!("{day}/{}/{}/aws4_request", self.region, self.service);
        let to_sign = format!("{ALGORITHM}\n{}\n{scope}\n{}", self.time, crate::sha256(canonical));
        let signature = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, signing_key), to_sign.as_bytes());
        let signature = hex::encode(signature);
        format!(
            "{ALGORITHM} Credential={access_key_id}/{scope}, SignedHeaders={names}, Signature={signature}"
        )
    }
}

fn canonical_path(path: &str) -> String {
    let mut segments = Vec::new();
    for segment in path.split('/') {
        match segment {
            "" | "." => {}
            ".." => drop(segments.pop()),
            _ => segments.push(percent_encode(segment.as_bytes(), ESCAPED).to_string()),
        }
    }
    let end = if path.ends_with('/') && !segments.is_empty() { "/" } else { "" };
    format!("/{}{end}", segments.join("/"))
}

fn canonical_query(query: &str) -> String {
    let canonical = |text: &str| {
        let decoded: Vec<u8> = percent_decode_str(&text.replace('+', " ")).collect();
        percent_encode(&decoded, ESCAPED).to_string()
    };
    let pairs = query.split('&').filter(|pair| !pair.is_empty());
    let mut pairs: Vec<_> = pairs
        .map(|pair| pair.split_once('=').unwrap_or((pair, "")))
        .map(|(name, value)| [canonical(name), canonical(value)])
        .collect();
    pairs.sort();
    Vec::from_iter(pairs.iter().map(|pair| pair.join("="))).join("&")
}

fn with_single_spaces(value: &[u8]) -> Vec<u8> {
    Vec::from_iter(value.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())).join(&b' ')
}
