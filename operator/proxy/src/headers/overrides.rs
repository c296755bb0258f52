//! The ways in which a request asks a server to take it for another method or path than its first line has.

use std::borrow::Cow;

use http::{HeaderMap, Method, Uri};
use percent_encoding::percent_decode;

use super::{remove_where, starts_like};

const METHOD_HEADERS: [&str; 3] = ["x-http-method-override", "x-http-method", "x-method-override"];
/// PHP reads a dot in a parameter's name as an underscore.
const METHOD_PARAMETERS: [&str; 4] = ["_method", ".method", "_httpmethod", "$httpmethod"];
/// Google's APIs take lines of headers from this parameter.
const HEADERS_PARAMETER: &str = "$httpheaders";
const PATH_HEADERS: [&str; 12] = [
    "x-original-url",
    "x-original-uri",
    "x-original-path",
    "x-rewrite-url",
    "x-rewrite-uri",
    "x-override-url",
    "x-request-uri",
    "x-replaced-path",
    "x-forwarded-uri",
    "x-forwarded-url",
    "x-forwarded-path",
    "x-envoy-original-path",
];
/// An honest request has one, and each costs a decision.
const MOST_METHODS: usize = 8;

fn is_among(name: &str, known: &[&str]) -> bool {
    name.starts_with('x') && known.iter().any(|known| name.len() == known.len() && starts_like(name, known))
}

/// Whether a header of this name, in lower case, overrides the method at some servers.
pub fn is_method_override(name: &str) -> bool {
    is_among(name, &METHOD_HEADERS)
}

/// Whether some servers route by a header of this name, in lower case.
pub fn is_path_override(name: &str) -> bool {
    is_among(name, &PATH_HEADERS)
}

pub fn has_path_override(headers: &HeaderMap) -> bool {
    headers.keys().any(|name| is_path_override(name.as_str()))
}

pub fn drop_path_overrides(headers: &mut HeaderMap) {
    remove_where(headers, is_path_override);
}

/// The methods that the headers and the query ask for, each once. `None` if one of them is no method, or if
/// there are too many. A body is not read.
pub fn method_overrides(headers: &HeaderMap, uri: &Uri) -> Option<Vec<Method>> {
    let in_headers = headers.iter().filter(|(name, _)| is_method_override(name.as_str()));
    let in_query = uri.query().into_iter().flat_map(|query| query.split(['&', ';'])).flat_map(methods_in);
    let mut methods = Vec::new();
    for text in in_headers.map(|(_, value)| Cow::Borrowed(value.as_bytes())).chain(in_query.map(Cow::Owned)) {
        let method = Method::from_bytes(&text.to_ascii_uppercase()).ok()?;
        if !methods.contains(&method) {
            (methods.len() < MOST_METHODS).then(|| methods.push(method))?;
        }
    }
    Some(methods)
}

/// What `NAME=VALUE` holds, if a server could read the name as an override's.
fn methods_in(parameter: &str) -> Vec<Vec<u8>> {
    let Some((name, value)) = parameter.split_once('=').filter(|(_, value)| !value.is_empty()) else {
        return Vec::new();
    };
    let name = Cow::from(percent_decode(name.as_bytes()));
    // Parsers skip spaces and brackets before a name, and end it at an index or a NUL.
    let name = name.split(|byte| b" +[]\0".contains(byte)).find(|word| !word.is_empty()).unwrap_or_default();
    if name.eq_ignore_ascii_case(HEADERS_PARAMETER.as_bytes()) {
        let block =
            percent_decode(value.replace('+', " ").as_bytes()).decode_utf8_lossy().to_ascii_lowercase();
        let headers = block.split(['\r', '\n']).filter_map(|line| line.split_once(':'));
        return headers
            .filter(|(name, _)| is_method_override(name.trim()))
            .map(|(_, method)| method.trim().into())
            .collect();
    }
    let mut known = METHOD_PARAMETERS.iter().chain(&METHOD_HEADERS);
    let is_known = known.any(|known| name.eq_ignore_ascii_case(known.as_bytes()));
    // Some servers read `+` as a space and trim it. Either way it is no part of a method.
    Vec::from_iter(is_known.then(|| percent_decode(value.trim_matches('+').as_bytes()).collect()))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn in_query(query: &str) -> Option<Vec<Method>> {
        method_overrides(&HeaderMap::new(), &format!("/?{query}").parse().unwrap())
    }

    #[test]
    fn a_query_is_read_as_any_server_would() {
        for name in
            ["_method", ".method", "+_method", "_method[]", "_method%00x", "a=b;_method", "_HttpMethod"]
        {
            assert_eq!(in_query(&format!("{name}=delete")), Some(vec![Method::DELETE]), "{name}");
        }
        assert_eq!(in_query("_method=GET&_method=PUT&_method=get"), Some(vec![Method::GET, Method::PUT]));
        assert_eq!(
            in_query("payment_method=card&method=DELETE&a=_method&a[_method]=b&_method="),
            Some(vec![])
        );
        assert_eq!(in_query("_method=GET,DELETE"), None);
        assert_eq!(in_query(&String::from_iter(('A'..='I').map(|name| format!("_method={name}&")))), None);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn no_spelling_of_a_header_hides_it(
            method in "[xX][-_.](HTTP|http)[-_.]Method([-_.]Override)?", path in "[xX][-_.](Original|rewrite)[-_.]URL",
        ) {
            let names = [method.as_str(), path.as_str(), "x-original-urls"];
            let mut headers = HeaderMap::from_iter(names.map(|name| (name.parse().unwrap(), "put".parse().unwrap())));
            prop_assert_eq!(method_overrides(&headers, &Uri::default()), Some(vec![Method::PUT]));
            drop_path_overrides(&mut headers);
            prop_assert_eq!((headers.len(), headers.contains_key(path)), (2, false));
        }

        #[test]
        fn no_spelling_of_the_parameter_hides_it(before in "([a-z]{1,3}=[a-z]{0,3}[&;]){0,3}", forms: [u8; 14]) {
            let spell = |(byte, form): (u8, u8)| match form % 3 {
                _ if byte == b'=' => "=".into(),
                0 => format!("%{byte:02x}"),
                1 => char::from(byte.to_ascii_uppercase()).to_string(),
                _ => char::from(byte).to_string(),
            };
            let parameter = String::from_iter("_method=delete".bytes().zip(forms).map(spell));
            prop_assert_eq!(in_query(&(before + &parameter)), Some(vec![Method::DELETE]));
        }
    }
}
