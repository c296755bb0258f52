//! The API server accepts JSON that cannot be decoded here, and one such object would fail a list or a watch for
//! every tenant. No parser gets through all of it, so it is changed as the bytes go by:
//!
//! - A time that jiff cannot hold, such as the last day of the year 9999, becomes the start of 1970.
//! - What is nested too deeply for serde_json is left out.
//! - A key that serde_json reserves for itself gets an underscore in front.

use jiff::Timestamp;

/// serde_json gives up at 128.
const MAX_DEPTH: usize = 120;
const RESERVED_PREFIX: &[u8] = b"$serde_json::private::";
/// This much of a string is held back, which is more than any time that the API server prints.
const HEAD: usize = 64;

/// Returns which fields are times in the object, or the objects, under this key. Users' text is under none of them.
fn times_under(key: &[u8]) -> &'static [&'static str] {
    match key {
        b"metadata" => &["creationTimestamp", "deletionTimestamp"],
        b"managedFields" => &["time"],
        b"status" => &["startTime"],
        b"conditions" => &["lastProbeTime", "lastTransitionTime", "lastUpdateTime"],
        b"running" | b"terminated" => &["startedAt", "finishedAt"],
        // These are an Event's, in a list and in a watch.
        b"items" | b"object" => &["eventTime", "firstTimestamp", "lastTimestamp"],
        b"series" => &["lastObservedTime"],
        _ => &[],
    }
}

/// An array or an object that is open.
struct Level {
    is_array: bool,
    times: &'static [&'static str],
}

/// A string that is open.
#[derive(Default)]
struct Text {
    head: Vec<u8>,
    is_head_sent: bool,
    is_escaped: bool,
}

/// Takes one answer, in pieces that may end anywhere.
#[derive(Default)]
pub(crate) struct Sanitizer {
    levels: Vec<Level>,
    /// So many more levels are open beyond the deepest that is kept.
    excess: usize,
    text: Option<Text>,
    key: Vec<u8>,
    is_after_colon: bool,
}

impl Sanitizer {
    pub fn feed(&mut self, mut input: &[u8]) -> Vec<u8> {
        let mut output = Vec::with_capacity(input.len());
        while let Some((&byte, rest)) = input.split_first() {
            input = match self.text.take() {
                Some(text) => self.read_text(text, input, &mut output),
                None => {
                    self.read_structure(byte, &mut output);
                    rest
                }
            };
        }
        output
    }

    fn read_structure(&mut self, byte: u8, output: &mut Vec<u8>) {
        let was_kept = self.excess == 0;
        match byte {
            b'"' => self.text = Some(Text::default()),
            b'{' | b'[' if self.levels.len() == MAX_DEPTH => self.excess += 1,
            b'{' | b'[' => {
                let array = self.levels.last().filter(|level| level.is_array);
                let times = array.map_or_else(|| times_under(&self.key), |array| array.times);
                self.levels.push(Level { is_array: byte == b'[', times });
                self.is_after_colon = false;
            }
            b'}' | b']' if was_kept => {
                self.levels.pop();
                self.key.clear();
            }
            b'}' | b']' => self.excess -= 1,
            b':' | b',' => self.is_after_colon = byte == b':',
            _ => {}
        }
        if was_kept || self.excess == 0 {
            output.push(byte);
        }
    }

    /// Reads as far as the next quote or backslash, and returns the rest.
    fn read_text<'a>(&mut self, mut text: Text, input: &'a [u8], output: &mut Vec<u8>) -> &'a [u8] {
        let is_end = !text.is_escaped && input.starts_with(b"\"");
        let length = if text.is_escaped { Some(1) } else { memchr::memchr2(b'"', b'\\', input) };
        let (piece, rest) = input.split_at(length.unwrap_or(input.len()).max(1));
        text.is_escaped = !text.is_escaped && piece == b"\\";
        if self.excess == 0 {
            if text.is_head_sent {
                output.extend_from_slice(piece);
            } else if is_end {
                self.send_head(&text.head, output);
                output.push(b'"');
            } else {
                text.head.extend_from_slice(piece);
                if text.head.len() > HEAD {
                    self.send_head(&text.head, output);
                    text.is_head_sent = true;
                }
            }
        }
        self.text = (!is_end).then_some(text);
        rest
    }

    fn send_head(&mut self, mut head: &[u8], output: &mut Vec<u8>) {
        if let Some(Level { is_array: false, times }) = self.levels.last() {
            if !self.is_after_colon {
                head.clone_into(&mut self.key);
                output.extend(head.starts_with(RESERVED_PREFIX).then_some(b'_'));
            } else if head.len() <= HEAD
                && times.iter().any(|field| field.as_bytes() == self.key)
                && String::from_utf8_lossy(head).parse::<Timestamp>().is_err()
            {
                head = b"1970-01-01T00:00:00Z";
            }
        }
        output.extend_from_slice(head);
    }
}

#[cfg(test)]
mod tests {
    use k8s_openapi::api::core::v1::{Event, Pod};
    use kube::api::{DynamicObject, ObjectList};
    use proptest::{prelude::*, test_runner::RngSeed};
    use serde::de::DeserializeOwned;
    use serde_json::{Value, json};

    use super::*;

    fn sanitized(text: &str, piece: usize) -> String {
        let mut sanitizer = Sanitizer::default();
        String::from_utf8(text.as_bytes().chunks(piece).flat_map(|piece| sanitizer.feed(piece)).collect())
            .unwrap()
    }

    fn assert_mended<K: Clone + DeserializeOwned>(object: Value) {
        let list = json!({"metadata": {}, "items": [object, {"metadata": {"name": "honest"}}]}).to_string();
        let count =
            |text: &str| serde_json::from_str::<ObjectList<K>>(text).ok().map(|list| list.items.len());
        assert_eq!(count(&list), None, "{list}");
        for piece in [1, 7, list.len()] {
            assert_eq!(count(&sanitized(&list, piece)), Some(2), "{list}");
        }
    }

    #[test]
    fn no_object_fails_its_list() {
        for time in ["9999-12-31T23:59:59Z", "10000-01-01T00:59:59Z", "-0001-12-31T23:00:00Z"] {
            assert_mended::<DynamicObject>(json!({"metadata": {"managedFields": [{}, {"time": time}]}}));
            assert_mended::<DynamicObject>(json!({"metadata": {"deletionTimestamp": time}}));
            assert_mended::<Event>(json!({"eventTime": time, "series": {"lastObservedTime": time}}));
            let condition = json!({"type": "Ready", "status": "True", "lastTransitionTime": time});
            assert_mended::<Pod>(json!({"status": {"conditions": [condition], "startTime": time}}));
        }
        let deep = (0..200).fold(json!("]}\""), |inner, _| json!({"f:a": inner, "f:b": [1]}));
        assert_mended::<DynamicObject>(json!({"metadata": {"managedFields": [{"fieldsV1": deep}]}}));
        assert_mended::<DynamicObject>(
            json!({"metadata": {}, "spec": {"$serde_json::private::RawValue": "{"}}),
        );
    }

    #[test]
    fn a_users_text_and_an_ordinary_time_stay_as_they_are() {
        let texts = json!({"time": "9999-12-31T23:59:59Z", "eventTime": "$serde_json::private::RawValue"});
        let metadata = json!({"annotations": texts, "creationTimestamp": "2026-01-02T03:04:05Z"});
        let event = json!({"type": "ADDED", "object": {"metadata": metadata, "data": texts}});
        let lines = format!("{event}\n{event:#}\n");
        assert_eq!(sanitized(&lines, 5), lines);
    }

    fn any_json() -> impl Strategy<Value = Value> {
        let text = r#"[a"\\{}\[\]:, é\n]{0,90}"#;
        prop_oneof![any::<i64>().prop_map(Value::from), text.prop_map(Value::from)].prop_recursive(
            4,
            30,
            4,
            move |inner| {
                prop_oneof![
                    prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
                    prop::collection::vec((text, inner), 0..4).prop_map(Value::from_iter),
                ]
            },
        )
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn ordinary_json_is_unchanged_and_deep_json_is_cut_wherever_the_pieces_end(json in any_json(), piece in 1..200usize) {
            prop_assert_eq!(sanitized(&json.to_string(), piece), json.to_string());
            let nested = |inner: &str| format!("{}[{inner}],1{}", "[".repeat(MAX_DEPTH), "]".repeat(MAX_DEPTH));
            prop_assert_eq!(sanitized(&nested(&json.to_string()), piece), nested(""));
        }
    }
}
