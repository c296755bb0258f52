//! Requests that ask to be taken for another method. They pass where no rule of the gate's depends on the method.

use cloister_proxy::headers::method_overrides;
use cloister_wire::gate::Refusal;
use http::{HeaderMap, Method, Uri, header::CONTENT_TYPE, request::Parts};

fn refusal() -> Refusal {
    Refusal::bad_request(
        "This route takes no method override. Send the request with the method that you mean.",
    )
}

/// Returns the other method that a server may take a request for.
pub fn other_method(head: &Parts) -> Result<Option<Method>, Refusal> {
    let mut methods = method_overrides(&head.headers, &head.uri).ok_or_else(refusal)?;
    methods.retain(|method| *method != head.method);
    let other = methods.pop();
    if methods.is_empty() { Ok(other) } else { Err(refusal()) }
}

pub fn refuse(head: &Parts) -> Result<(), Refusal> {
    other_method(head)?.map_or(Ok(()), |_| Err(refusal()))
}

/// Whether a server may read the body as a form. Rack does so with one that has no type.
pub fn may_be_form(headers: &HeaderMap) -> bool {
    let is_form = |kind: &[u8]| {
        let kind = kind.trim_ascii();
        kind.is_empty() || [&b"urlencoded"[..], b"multipart/"].iter().any(|word| contains(kind, word))
    };
    !headers.contains_key(CONTENT_TYPE)
        || headers.get_all(CONTENT_TYPE).iter().any(|kind| is_form(kind.as_bytes()))
}

fn contains(text: &[u8], word: &[u8]) -> bool {
    text.windows(word.len()).any(|window| window.eq_ignore_ascii_case(word))
}

/// Refuses a form, in either encoding, that has a field for an override.
pub fn refuse_in_form(body: &[u8]) -> Result<(), Refusal> {
    const LONGEST_NAME: usize = 64;
    // The shared rule reads queries, so it is shown one with the name, less the padding that servers skip.
    let is_suspect = |name: &[u8]| {
        let word = name.split(|byte| b" +[]\0".contains(byte)).find(|word| !word.is_empty());
        word.filter(|word| word.len() <= LONGEST_NAME && contains(word, b"method")).is_some_and(|word| {
            let word = String::from_iter(form_urlencoded::byte_serialize(word));
            let probe = Uri::try_from(format!("/?{word}=GET")).unwrap_or_default();
            method_overrides(&HeaderMap::new(), &probe) != Some(Vec::new())
        })
    };
    let fields = body.split(|byte| b"&;".contains(byte)).filter_map(|field| {
        let (name, value) = field.split_at(field.iter().position(|byte| *byte == b'=')?);
        Some((name, &value[1..]))
    });
    for (name, value) in fields {
        // A part of a multipart body has `; name="NAME"` in its head.
        let is_part = name.trim_ascii().eq_ignore_ascii_case(b"name");
        let quoted = value.split(|byte| b"\"' \r\n".contains(byte)).find(|word| !word.is_empty());
        let decoded = Vec::from_iter(percent_encoding::percent_decode(name));
        if is_suspect(&decoded) || is_part && quoted.is_some_and(is_suspect) {
            return Err(refusal());
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_form_may_speak_of_methods() {
        for body in
            ["payment_method=card", "message=_method", r#"{"message": "which method; a=b"}"#, "name=method"]
        {
            assert!(refuse_in_form(body.as_bytes()).is_ok(), "{body}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn the_field_is_found_in_either_encoding(
            before in "([a-z]{1,3}=[a-z]{0,3}[&;]){0,3}", name in "[+]?(_|%5[fF]|\\.)(m|M|%6d)ethod", quote in "\"?",
        ) {
            let part = format!("--x\r\nContent-Disposition: form-data; name={quote}_method{quote}\r\n\r\nGET\r\n--x--");
            for body in [format!("{before}{name}=GET"), part] {
                prop_assert!(refuse_in_form(body.as_bytes()).is_err(), "{}", body);
            }
        }
    }
}
