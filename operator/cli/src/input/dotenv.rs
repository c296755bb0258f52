//! Lines of `KEY=VALUE`. A value is all that follows the `=`, with no quote or escape interpreted.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use cloister_wire::Secret;

use super::{MAX_KEYS_IN_FILE, check_key, check_value};

#[derive(Debug, Default)]
pub struct Entries {
    pub values: BTreeMap<String, Secret>,
    pub warnings: Vec<String>,
}

pub fn parse(text: &str) -> Result<Entries> {
    let mut entries = Entries::default();
    for (number, line) in (1..).zip(text.lines()) {
        // Files that were joined may have a byte-order mark before any line.
        let line = line.trim_start_matches('\u{feff}').trim_start();
        if !line.is_empty() && !line.starts_with('#') {
            entries.add(number, line).with_context(|| format!("line {number}"))?;
        }
    }
    Ok(entries)
}

impl Entries {
    fn add(&mut self, number: usize, line: &str) -> Result<()> {
        let (key, value) = line.split_once('=').context(
            "it is not KEY=VALUE; set a value of several lines with: cloister secrets set KEY --file FILE",
        )?;
        let key = match Vec::from_iter(key.split_whitespace())[..] {
            ["export", key] | [key] => key,
            _ => key,
        };
        check_key(key)?;
        let mut warn = |what: &str| self.warnings.push(format!("line {number}: {key} {what}"));
        if value.trim().is_empty() {
            warn("has no value, so the line is passed over");
            return Ok(());
        }
        check_value(value)?;
        if value.trim_start().starts_with(['"', '\'', '`', '“', '‘']) {
            warn("is quoted, and the quotes are kept as part of the value");
        }
        if value.trim() != value {
            warn("has white space around its value, which is kept");
        }
        if value.contains(" #") || value.contains("\t#") {
            warn("seems to end in a comment, which is kept as part of the value");
        }
        if self.values.insert(key.into(), value.into()).is_some() {
            warn("was set on an earlier line, and this one wins");
        }
        ensure!(self.values.len() <= MAX_KEYS_IN_FILE, "a file may set {MAX_KEYS_IN_FILE} keys; split it");
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::btree_map, prelude::*};

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn values_are_read_verbatim(
            values in btree_map("[A-Z_][A-Z0-9_]{0,8}", "[ -~é]{0,9}[!-~][ -~]{0,9}", 0..5),
            prefix in "( *|export |# A=b\n|\n)",
        ) {
            let text: String = values.iter().map(|(key, value)| format!("{prefix}{key}={value}\n")).collect();
            let read = parse(&text).unwrap().values.into_iter().map(|(key, value)| (key, value.expose().into()));
            prop_assert_eq!(BTreeMap::from_iter(read), values);
        }

        #[test]
        fn nothing_that_is_said_quotes_a_value(text in "((A=|B =|9=|-)[ \"'#=]{0,2}sesame[ \"'#]{0,2}\n|sesame\n){1,4}") {
            let said = format!("{:?}", parse(&text));
            prop_assert!(!said.contains("sesame"), "{}", said);
        }
    }

    #[test]
    fn what_a_shell_would_read_differently_is_warned_of() {
        let entries = parse("A=\"x\"\nB= x\nC=x # y\nD=\nE=x#y\nE=z\n").unwrap();
        let expected =
            ["1: A is quoted", "2: B has white", "3: C seems", "4: D has no value", "6: E was set"];
        assert_eq!(entries.warnings.len(), expected.len());
        assert!(entries.warnings.iter().zip(expected).all(|(warning, words)| warning.contains(words)));
        assert_eq!((entries.values.get("D"), entries.values["E"].expose()), (None, "z"));
    }

    #[test]
    fn the_number_of_keys_is_limited() {
        let keys = |count| String::from_iter((0..count).map(|n| format!("K{n}=v\n")));
        assert!(parse(&keys(MAX_KEYS_IN_FILE)).is_ok());
        assert!(format!("{:#}", parse(&keys(MAX_KEYS_IN_FILE + 1)).unwrap_err()).contains("256 keys"));
    }
}
