#![no_main]

use cloister_api::resources::from_yaml;
use serde_json::Value;

// Repeating the middle makes deep nesting and many aliases, which the fuzzer's limits on time and memory then judge.
libfuzzer_sys::fuzz_target!(|input: (&str, &str, u16, &str)| {
    let (start, middle, times, end) = input;
    let times = usize::from(times).min((256 << 10) / middle.len().max(1));
    if let Err(error) = from_yaml::<Value>(&format!("{start}{}{end}", middle.repeat(times))) {
        assert!(!error.without_content().is_empty());
    }
});
