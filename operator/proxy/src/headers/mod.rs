//! Headers that concern one hop of a proxied request, or that change what it is taken for.

mod overrides;

use http::{
    HeaderMap, HeaderName, HeaderValue,
    header::{CONNECTION, UPGRADE},
};
pub use overrides::{
    drop_path_overrides, has_path_override, is_method_override, is_path_override, method_overrides,
};

/// Whether a server could read a header's name as starting with `prefix`. CGI and its heirs tell no
/// punctuation in a name apart.
pub fn starts_like(name: &str, prefix: &str) -> bool {
    let alike = |(a, b): (u8, u8)| a == b || b == b'-' && !a.is_ascii_alphanumeric();
    name.len() >= prefix.len() && name.bytes().zip(prefix.bytes()).all(alike)
}

/// Returns what follows `prefix`, which `text` may have in any case.
pub fn after_prefix<'a>(text: &'a [u8], prefix: &str) -> Option<&'a [u8]> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix.as_bytes()).then_some(rest)
}

pub fn remove_where(headers: &mut HeaderMap, is_unwanted: impl Fn(&str) -> bool) {
    for name in Vec::from_iter(headers.keys().filter(|name| is_unwanted(name.as_str())).cloned()) {
        headers.remove(name);
    }
}

/// Returns the items of a comma-separated header, without their parameters.
pub fn tokens(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &[u8]> {
    let items =
        headers.get_all(name).into_iter().flat_map(|value| value.as_bytes().split(|byte| *byte == b','));
    items
        .filter_map(|item| item.split(|byte| *byte == b';').next())
        .map(<[u8]>::trim_ascii)
        .filter(|item| !item.is_empty())
}

pub fn has_token(headers: &HeaderMap, name: HeaderName, token: &str) -> bool {
    tokens(headers, name).any(|item| item.eq_ignore_ascii_case(token.as_bytes()))
}

/// WebSocket is the only upgrade that is relayed. Another, such as h2c, would carry requests past the checks.
pub fn names_websocket(headers: &HeaderMap) -> bool {
    has_token(headers, UPGRADE, "websocket")
}

pub fn ask_for_websocket(headers: &mut HeaderMap) {
    headers.insert(CONNECTION, HeaderValue::from_static("Upgrade"));
    headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
}

/// Removes the headers that concern one connection only. `Transfer-Encoding` is left to the caller.
pub fn drop_hop_by_hop(headers: &mut HeaderMap) {
    let is_option =
        |token: &[u8]| token.eq_ignore_ascii_case(b"keep-alive") || token.eq_ignore_ascii_case(b"close");
    let names_others = !tokens(headers, CONNECTION).all(is_option);
    let is_hop_by_hop = |name: &HeaderName| match name.as_str() {
        "connection" | "keep-alive" | "proxy-connection" | "proxy-authorization" | "te" | "upgrade" => true,
        // Naming these in `Connection` must not change where a message ends or goes, or how it is read.
        "content-length" | "transfer-encoding" | "content-encoding" | "host" => false,
        name => names_others && has_token(headers, CONNECTION, name),
    };
    for name in headers.keys().filter(|name| is_hop_by_hop(name)).cloned().collect::<Vec<_>>() {
        headers.remove(name);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn headers(pairs: &[(&str, &str)]) -> HeaderMap {
        pairs.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect()
    }

    #[test]
    fn a_header_that_connection_names_is_dropped_unless_it_frames_the_message() {
        let mut map = headers(&[
            ("connection", "X-Hop, content-length"),
            ("x-hop", "1"),
            ("te", "trailers"),
            ("content-length", "1"),
            ("x-kept", "1"),
        ]);
        drop_hop_by_hop(&mut map);
        assert_eq!(map, headers(&[("content-length", "1"), ("x-kept", "1")]));
    }

    #[test]
    fn only_websocket_is_an_upgrade() {
        assert!(names_websocket(&headers(&[("upgrade", "h2c, WebSocket")])));
        assert!(!names_websocket(&headers(&[("upgrade", "h2c")])));
    }
}
