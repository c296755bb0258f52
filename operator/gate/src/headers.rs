//! What changes in a head on its way through.

use std::net::IpAddr;

use cloister_proxy::{
    client::FORWARDED_FOR,
    headers::{drop_hop_by_hop, is_path_override, remove_where, starts_like},
};
use http::{
    HeaderMap, HeaderValue,
    header::{AsHeaderName, CONTENT_LENGTH, TRANSFER_ENCODING},
};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

const OWN_PREFIX: &str = "x-cloister-";

/// The value of a header that is there just once. Two servers may read a repeated one differently.
pub fn single(headers: &HeaderMap, name: impl AsHeaderName) -> Option<&str> {
    let mut values = headers.get_all(name).into_iter();
    values.next().filter(|_| values.next().is_none())?.to_str().ok()
}

/// Any text as a header's value, which `decodeURIComponent` turns back.
pub fn encoded(text: &str) -> HeaderValue {
    const UNSAFE: &AsciiSet = &CONTROLS.add(b'%').add(b' ');
    HeaderValue::try_from(utf8_percent_encode(text, UNSAFE).to_string())
        .unwrap_or(HeaderValue::from_static(""))
}

pub fn is_forwarded(headers: &HeaderMap) -> bool {
    headers.keys().any(|name| tells_of_forwarding(name.as_str()))
}

fn tells_of_forwarding(name: &str) -> bool {
    name == "forwarded" || starts_like(name, "x-forwarded-") || starts_like(name, "x-real-ip")
}

/// Leaves nothing that a server behind the gate could take for the gate's own word.
pub fn clean_request(headers: &mut HeaderMap, client: Option<IpAddr>, is_from_trusted_proxy: bool) {
    drop_hop_by_hop(headers);
    remove_where(headers, |name| match name {
        "x-forwarded-proto" | "x-forwarded-host" | "x-forwarded-port" => !is_from_trusted_proxy,
        // hyper has answered it.
        "expect" => true,
        _ => starts_like(name, OWN_PREFIX) || tells_of_forwarding(name) || is_path_override(name),
    });
    if headers.contains_key(TRANSFER_ENCODING) {
        headers.remove(CONTENT_LENGTH);
    }
    if let Some(client) = client.and_then(|client| client.to_string().try_into().ok()) {
        headers.insert(FORWARDED_FOR, client);
    }
}

/// Sets the length for a body that the gate has read, and sends in one piece.
pub fn set_length(headers: &mut HeaderMap, length: usize) {
    headers.remove(TRANSFER_ENCODING);
    headers.insert(CONTENT_LENGTH, length.into());
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn no_spelling_of_the_gates_headers_survives(name in "[xX][-_.][cC]loister[-_.][a-z_-]{0,12}") {
            let names = [name.as_str(), "x-cloistered"];
            let mut headers = HeaderMap::from_iter(names.map(|name| (name.parse().unwrap(), 1.into())));
            clean_request(&mut headers, None, true);
            prop_assert_eq!(Vec::from_iter(headers.keys()), ["x-cloistered"]);
        }

        #[test]
        fn any_text_comes_back_from_a_header(text in "(?s).{0,40}") {
            let value = encoded(&text);
            prop_assert_eq!(percent_encoding::percent_decode(value.as_bytes()).decode_utf8().unwrap(), text);
        }
    }
}
