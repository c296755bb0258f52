//! dev-secrets.yaml: a developer's own values, under `default` and under the name of each environment.

use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow, ensure};
use cloister_api::resources::from_yaml;
use cloister_wire::Secret;
use serde::Deserialize;

use super::{MAX_KEYS_IN_FILE, check_key, check_value};
use crate::output::joined;

const DEFAULT: &str = "default";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    secrets: BTreeMap<String, Option<BTreeMap<String, Option<Secret>>>>,
}

/// The values of `default`, and over them those of `environment`.
pub fn parse(text: &str, environment: Option<&str>) -> Result<BTreeMap<String, Secret>> {
    let File { mut secrets } = from_yaml(text).map_err(|error| {
        anyhow!(
            "{}; under `secrets:` write `default:` or an environment, and under that lines of `KEY: 'value'`",
            error.without_content()
        )
    })?;
    if let Some(name) = environment {
        ensure!(secrets.contains_key(name), "it has no environment {name}, only: {}", joined(secrets.keys()));
    }
    let mut values = BTreeMap::new();
    for name in [DEFAULT].into_iter().chain(environment) {
        for (key, value) in secrets.remove(name).flatten().unwrap_or_default() {
            check_key(&key).with_context(|| format!("under {name}"))?;
            let value = value.unwrap_or_else(|| "".into());
            check_value(value.expose()).with_context(|| format!("{key} under {name}"))?;
            values.insert(key, value);
        }
    }
    ensure!(values.len() <= MAX_KEYS_IN_FILE, "a file may set {MAX_KEYS_IN_FILE} keys; split it");
    Ok(values)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn what_looks_like_a_number_or_a_truth_is_kept_as_written(value in "[0-9]{1,45}|0x[0-9a-f]{2}|[0-9]\\.[0-9]0|1e3|true|no") {
            let values = parse(&format!("secrets:\n  default:\n    KEY: {value}\n"), None).unwrap();
            prop_assert_eq!(values["KEY"].expose(), value);
        }

        #[test]
        fn no_error_quotes_a_value(text in "secrets:(\n  default:)?(\n {2,5}K:)? [\\[{\"'*&!|@%]{0,2}sesame[\\]}\"' ]{0,2}") {
            let said = format!("{:?}", parse(&text, None));
            prop_assert!(!said.contains("sesame"), "{}", said);
        }
    }

    #[test]
    fn an_environment_lies_over_the_default() {
        let text = "secrets:\n  default: {A: a, B: b}\n  staging: {B: staged}\n";
        let read = |name| parse(text, name).map(|values| joined(values.values().map(Secret::expose)));
        assert_eq!(read(None).unwrap(), "a, b");
        assert_eq!(read(Some("staging")).unwrap(), "a, staged");
        assert!(read(Some("stagin")).unwrap_err().to_string().contains("only: default, staging"));
    }

    #[test]
    fn a_repeated_key_and_a_missing_value_are_refused() {
        let cause =
            |lines| format!("{:#}", parse(&format!("secrets:\n  default:\n{lines}"), None).unwrap_err());
        assert!(cause("    A: a\n    A: b\n").starts_with("line 4 repeats a key"));
        assert_eq!(cause("    A:\n"), "A under default: the value is empty");
    }

    #[test]
    fn what_pasting_leaves_behind_is_named() {
        let cause = |text| parse(text, None).unwrap_err().to_string();
        assert!(cause("secrets:\n\tdefault: {}\n").starts_with("line 2 is indented with a tab"));
        assert!(cause("secrets:\n  default:\n    A:\u{a0}a\n").starts_with("line 3 has a no-break space"));
        assert!(cause("```yaml\nsecrets: {}\n```\n").starts_with("line 1 is a Markdown fence"));
    }
}
