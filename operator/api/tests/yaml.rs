//! The limits on YAML.
#![cfg(test)]

use cloister_api::resources::from_yaml;
use proptest::{
    prelude::*,
    test_runner::{Config, RngSeed},
};
use serde_json::{Value, json};

fn refusal(text: &str) -> String {
    from_yaml::<Value>(text).unwrap_err().without_content()
}

fn aliased(value: &str, times: usize) -> String {
    format!("a: &a {value}\nb: [{}]", "*a,".repeat(times))
}

#[test]
fn nesting_is_read_up_to_its_limit_in_every_style() {
    for (open, close) in [("[", "]"), ("{a: ", "}"), ("[']', ", "]"), ("- ", "")] {
        let nested = |depth: usize| format!("# A note\r\n{}a{}", open.repeat(depth), close.repeat(depth));
        assert!(from_yaml::<Value>(&nested(128)).is_ok(), "{open}");
        for depth in [129, 100_000] {
            assert!(refusal(&nested(depth)).starts_with("line 2 is nested more than 128"), "{open}");
        }
    }
    let indented = |depth| String::from_iter((0..depth).map(|level| " ".repeat(level) + "a:\n"));
    assert!(from_yaml::<Value>(&indented(128)).is_ok());
    for text in [&*indented(129), "&a [*a]"] {
        assert!(refusal(text).contains("is nested more than 128"), "{}", refusal(text));
    }
}

#[test]
fn an_alias_is_charged_for_all_that_it_repeats() {
    let (list, long) = (format!("[{}]", "a,".repeat(600)), "1".repeat(100_000));
    assert!(from_yaml::<Value>(&aliased(&list, 100)).is_ok());
    assert!(refusal(&aliased(&list, 600)).contains("more than 250000 values"));
    for value in [format!("a{long}"), format!("0.{long}"), format!("{{? a{long}}}")] {
        assert!(from_yaml::<Value>(&aliased(&value, 2)).is_ok());
        assert!(refusal(&aliased(&value, 100)).contains("more than 8 MiB of text"));
    }
    let merged = format!("a: &a {{a: {list}}}\nb:\n{}", "- <<: *a\n".repeat(600));
    assert!(refusal(&merged).contains("more than 250000 values"));
    assert!(refusal("%TAG ! tag:example.com,2026:\n---\na").contains("%TAG"));
}

proptest! {
    #![proptest_config(Config { cases: 32, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn brackets_in_text_are_no_nesting(texts in prop::collection::vec("[\\[\\]{}'\"#\\\\:, a]{0,12}", 300)) {
        let lines = String::from_iter(texts.iter().map(|text| format!("- {}\n", json!(text))));
        for text in [lines, json!(texts).to_string()] {
            prop_assert_eq!(&from_yaml::<Vec<String>>(&text).unwrap(), &texts);
        }
    }
}

#[test]
fn a_dense_document_is_refused_before_it_is_parsed() {
    assert!(refusal(&format!("{{{}}}", "a,".repeat(150_000))).contains("more than 150000 keys, items"));
}
