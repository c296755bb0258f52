#![no_main]

use cloister_proxy::headers::{drop_path_overrides, has_path_override, method_overrides};
use http::{HeaderMap, HeaderName, HeaderValue, Method};

libfuzzer_sys::fuzz_target!(|input: (&str, Vec<(&str, &[u8])>)| {
    let (query, pairs) = input;
    let header =
        |(name, value)| Some((HeaderName::try_from(name).ok()?, HeaderValue::from_bytes(value).ok()?));
    let mut headers = HeaderMap::from_iter(pairs.into_iter().take(100).filter_map(header));
    // Nothing that comes before an override hides it.
    if let Ok(uri) = format!("/?{}&_method=delete", query.replace('#', "")).parse() {
        assert!(method_overrides(&headers, &uri).is_none_or(|methods| methods.contains(&Method::DELETE)));
    }
    drop_path_overrides(&mut headers);
    assert!(!has_path_override(&headers));
});
