use std::collections::BTreeMap;

use proptest::{
    prelude::*,
    test_runner::{Config, RngSeed},
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::*;

#[derive(Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
struct Outer {
    idle_timeout: Option<u8>,
    rule_list: Vec<Inner>,
    by_name: BTreeMap<String, Option<Inner>>,
    #[serde(flatten)]
    flat: Inner,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Inner {
    rate_limit: u8,
}

fn conformed(mut value: Value) -> Result<(Value, Vec<String>), String> {
    let mut warnings = Warnings::default();
    Shape::of::<Outer>().with_alias("nap_after", "idle_timeout").conform(&mut value, &mut warnings)?;
    Ok((value, warnings.texts()))
}

#[test]
fn two_spellings_must_agree_and_null_gives_way() {
    for (one, other) in [(json!(1), json!(1)), (json!(1), Value::Null), (Value::Null, json!(1))] {
        let (value, _) = conformed(json!({"idle_timeout": one, "idleTimeout": other})).unwrap();
        assert_eq!(value, json!({"idle_timeout": 1}));
    }
    assert!(conformed(json!({"idle_timeout": 1, "napAfter": 2})).unwrap_err().contains("idle_timeout"));
    let nested = conformed(json!({"ruleList": [{"rate_limit": 1, "rateLimit": 2}]}));
    assert!(nested.unwrap_err().contains("rule_list[0].rateLimit"));
}

#[test]
fn an_unknown_field_is_named_by_its_path() {
    let (_, warnings) = conformed(json!({"byName": {"a": {"x": {"y": 1}}}, "z": 1})).unwrap();
    assert_eq!(warnings, [r#"unknown field "by_name.a.x""#, r#"unknown field "z""#]);
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_mix_of_spellings_means_the_same_and_a_maps_keys_are_left_alone(
        is_camel in any::<[bool; 6]>(),
        numbers in any::<[u8; 4]>(),
        keys in prop::collection::btree_set("rate_?[lL]imit|idle_?[tT]imeout|\\PC{0,4}", 0..4),
    ) {
        let spelled = |index: usize, snake, camel| if is_camel[index] { camel } else { snake };
        let inner = |index: usize| json!({spelled(index, "rate_limit", "rateLimit"): numbers[index]});
        let given = json!({
            spelled(2, "rate_limit", "rateLimit"): numbers[2],
            spelled(3, "idle_timeout", "idleTimeout"): numbers[3],
            spelled(4, "rule_list", "ruleList"): [inner(0)],
            spelled(5, "by_name", "byName"): Map::from_iter(keys.iter().map(|key| (key.clone(), inner(1)))),
        });
        let [listed, keyed, flat] = [0, 1, 2].map(|index| Inner { rate_limit: numbers[index] });
        let by_name = keys.into_iter().map(|key| (key, Some(keyed.clone()))).collect();
        let meant = Outer { idle_timeout: Some(numbers[3]), rule_list: vec![listed], by_name, flat };
        prop_assert_eq!(conformed(given).unwrap(), (json!(meant), Vec::new()));
    }

    #[test]
    fn warnings_are_bounded_and_stay_text(names in prop::collection::btree_set("x(?s:[\"\\\\, 29-]|.){0,150}", 1..20)) {
        let mut warnings = Warnings::default();
        names.iter().for_each(|name| warnings.unknown(name));
        let joined = warnings.headers().join(", ");
        prop_assert!(joined.len() < 3 << 10 && joined.bytes().all(|byte| matches!(byte, b' '..=b'~')));
        prop_assert_eq!(warnings.texts().len(), names.len().min(9));
        prop_assert_eq!(Warnings::read_header(&joined), warnings.texts());
    }
}

#[test]
fn a_repeated_key_must_have_one_value() {
    let plain = br#"{"a": [1, -2, 0.5, "\n", null, true, {"a": {}}], "b": 1, "b": 1}"#;
    assert_eq!(parse(plain).unwrap(), serde_json::from_slice::<Value>(plain).unwrap());
    assert!(parse(br#"[{"a": [], "\u0061": null}]"#).unwrap_err().is_data());
    assert!(!parse(&[b'['; 1000]).unwrap_err().is_data());
}
