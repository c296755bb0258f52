//! What changes in a head on its way through: as little as the two connections and scrubbing allow.

use std::sync::Arc;

use bytes::Bytes;
use cloister_proxy::headers::{drop_hop_by_hop, has_token};
use http::{
    HeaderMap, HeaderName, HeaderValue, Method, Uri, Version,
    header::{
        ACCEPT, ACCEPT_CHARSET, ACCEPT_ENCODING, CONTENT_LENGTH, COOKIE, EXPECT, Entry, HOST,
        SEC_WEBSOCKET_EXTENSIONS, TE, TRANSFER_ENCODING,
    },
    request::Parts,
    uri::{PathAndQuery, Scheme},
};

use super::{media::without_charsets, route::Route};
use crate::scrub::{Needle, Scrubber, contains_secret};

const GRPC_ACCEPT_ENCODING: HeaderName = HeaderName::from_static("grpc-accept-encoding");
const CONNECT_ACCEPT_ENCODING: HeaderName = HeaderName::from_static("connect-accept-encoding");

pub fn size(headers: &HeaderMap) -> usize {
    headers.iter().map(|(name, value)| name.as_str().len() + value.len()).sum()
}

pub fn prepare_request(headers: &mut HeaderMap) {
    let takes_trailers = has_token(headers, TE, "trailers");
    drop_hop_by_hop(headers);
    if takes_trailers {
        headers.insert(TE, HeaderValue::from_static("trailers"));
    }
    // hyper has answered `Expect` already.
    headers.remove(EXPECT);
    if headers.contains_key(TRANSFER_ENCODING) {
        headers.remove(CONTENT_LENGTH);
    }
}

/// Asks for a response in a form that can be scrubbed.
pub fn ask_for_scrubbable(headers: &mut HeaderMap) {
    const IDENTITY: HeaderValue = HeaderValue::from_static("identity");
    headers.remove(SEC_WEBSOCKET_EXTENSIONS);
    headers.remove(ACCEPT_CHARSET);
    if let Entry::Occupied(mut accepted) = headers.entry(ACCEPT) {
        for value in accepted.iter_mut() {
            if let Some(plain) = without_charsets(value) {
                *value = plain;
            }
        }
    }
    // A compressed echo is shorter where the text beside the credential repeats it, and a sandbox that shares its
    // broker's network can count the bytes.
    for name in [ACCEPT_ENCODING, GRPC_ACCEPT_ENCODING, CONNECT_ACCEPT_ENCODING] {
        if headers.contains_key(&name) {
            headers.insert(name, IDENTITY);
        }
    }
}

/// Writes the target as the upstream's version of HTTP wants it. The path and query stay as they were sent.
pub fn address(
    request: &mut Parts,
    route: &Route,
    is_http2: bool,
    has_body: bool,
) -> Result<(), http::Error> {
    let target = request.uri.path_and_query().cloned().unwrap_or(PathAndQuery::from_static("/"));
    if is_http2 {
        let scheme = if route.endpoint.is_tls() { Scheme::HTTPS } else { Scheme::HTTP };
        request.uri = Uri::builder()
            .scheme(scheme)
            .authority(route.authority.clone())
            .path_and_query(target)
            .build()?;
        request.headers.remove(HOST);
        request.version = Version::HTTP_2;
        return Ok(());
    }
    if request.uri.authority().is_some() || request.headers.get_all(HOST).iter().count() != 1 {
        request.headers.insert(HOST, route.authority.as_str().try_into()?);
        request.uri = target.into();
    }
    if request.version == Version::HTTP_2 {
        join_cookies(&mut request.headers)?;
        // Without this header, hyper would take a GET for one with no body.
        if has_body && !request.headers.contains_key(CONTENT_LENGTH) {
            request.headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
        }
    }
    request.version = Version::HTTP_11;
    Ok(())
}

/// HTTP/2 sends each cookie as a header of its own, where HTTP/1.1 allows only one.
fn join_cookies(headers: &mut HeaderMap) -> Result<(), http::Error> {
    if let Entry::Occupied(mut cookies) = headers.entry(COOKIE) {
        let joined = cookies.iter().map(HeaderValue::as_bytes).collect::<Vec<_>>().join(b"; ".as_slice());
        cookies.insert(joined.try_into()?);
    }
    Ok(())
}

/// Whether sending it twice does no more than sending it once.
pub fn is_repeatable(method: &Method) -> bool {
    matches!(*method, Method::GET | Method::HEAD | Method::OPTIONS)
}

pub fn scrub(headers: &mut HeaderMap, needles: &Arc<[Needle]>) {
    for value in headers.values_mut().filter(|value| contains_secret(needles, value.as_bytes())) {
        let clean = Scrubber::whole(needles, Bytes::copy_from_slice(value.as_bytes()));
        *value = HeaderValue::from_maybe_shared(clean).unwrap_or(HeaderValue::from_static(""));
    }
}
