//! All that is printed. Other people choose much of the text, so none of it may steer a terminal.

use std::{
    fmt::Display,
    io::{self, ErrorKind, Write},
    process::ExitCode,
};

use anyhow::{Context, Result};
use clap::ValueEnum;
use cloister_api::http::Done;
use jiff::Timestamp;
use serde::Serialize;
use serde_json::Value;
use tabwriter::TabWriter;

#[derive(Clone, Copy, ValueEnum)]
pub enum Format {
    Table,
    Json,
}

/// What a command has to print, and its exit code.
pub struct Report {
    json: Option<Value>,
    text: String,
    code: u8,
}

impl Report {
    pub fn new(json: &impl Serialize, text: impl Into<String>) -> Result<Self> {
        Ok(Self { json: Some(serde_json::to_value(json)?), text: text.into(), code: 0 })
    }

    /// Makes the report for a command whose output has been passed on already.
    pub fn exit(code: u8) -> Self {
        Self { json: None, text: String::new(), code }
    }

    /// Makes the report for a change, of which the server says only what is left to do.
    pub fn done(done: Done, sentence: String) -> Result<Self> {
        warn_of(&done.warnings);
        Self::new(&done, sentence)
    }

    pub fn answering(self, is_yes: bool) -> Self {
        Self { code: u8::from(!is_yes), ..self }
    }

    pub fn print(self, format: Format) -> Result<ExitCode> {
        let mut text = match (format, &self.json) {
            (Format::Json, Some(json)) => printable(&serde_json::to_string_pretty(json)?),
            _ => printable(&self.text),
        };
        if !text.is_empty() && !text.ends_with('\n') {
            text.push('\n');
        }
        match io::stdout().write_all(text.as_bytes()) {
            // A reader that has seen enough, such as `head`, is no error.
            Err(error) if error.kind() != ErrorKind::BrokenPipe => {
                Err(error).context("cannot print the answer")
            }
            _ => Ok(ExitCode::from(self.code)),
        }
    }
}

/// Goes to standard error, so that a script reads only the answer.
pub fn note(text: &str) {
    let _ = writeln!(io::stderr(), "{}", printable(text));
}

pub fn warn(text: &str) {
    note(&format!("warning: {text}"));
}

pub fn warn_of(warnings: &[String]) {
    warnings.iter().for_each(|text| warn(text));
}

/// Control characters, and the marks that reorder text, as JSON escapes them. JSON keeps its meaning.
fn printable(text: &str) -> String {
    let mut printable = String::with_capacity(text.len());
    for character in text.chars() {
        let reorders = matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if reorders || character.is_control() && !matches!(character, '\n' | '\t') {
            printable += &format!("\\u{:04x}", u32::from(character));
        } else {
            printable.push(character);
        }
    }
    printable
}

pub fn table<const N: usize>(heads: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows: Vec<_> = rows.into_iter().map(Vec::from).collect();
    if rows.is_empty() {
        "None.\n".into()
    } else {
        aligned([vec![heads.map(String::from).into()], rows].concat())
    }
}

/// One object, a field to a line.
pub fn fields<const N: usize>(fields: [(&str, String); N]) -> String {
    aligned(fields.map(|(name, value)| vec![format!("{name}:"), value]).into())
}

fn aligned(rows: Vec<Vec<String>>) -> String {
    let cell = |text: &String| match text.as_str() {
        "" => "-".into(),
        text => printable(text).replace('\n', "\\n").replace('\t', "\\t"),
    };
    let mut writer = TabWriter::new(Vec::new()).padding(3);
    for row in rows {
        // It writes to memory, which cannot fail.
        let _ = writeln!(writer, "{}", Vec::from_iter(row.iter().map(cell)).join("\t"));
    }
    String::from_utf8_lossy(&writer.into_inner().unwrap_or_default()).into_owned()
}

/// Joins items for display. An `Option` will do as the items.
pub fn joined(items: impl IntoIterator<Item = impl Display>) -> String {
    Vec::from_iter(items.into_iter().map(|item| item.to_string())).join(", ")
}

/// A value as the API spells it, or nothing for one that is absent or empty.
pub fn spelled(value: &impl Serialize) -> String {
    match serde_json::to_value(value).unwrap_or_default() {
        Value::String(name) => name,
        Value::Null => String::new(),
        Value::Object(fields) if fields.is_empty() => String::new(),
        other => other.to_string(),
    }
}

pub fn yes_or_no(is_yes: bool) -> String {
    if is_yes { "yes" } else { "no" }.into()
}

/// Formats a time from seconds since 1970.
pub fn time(seconds: i64) -> String {
    Timestamp::from_second(seconds).map_or_else(|_| seconds.to_string(), |time| time.to_string())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_cell_stays_on_its_line_and_steers_nothing(text in "[\\x00-\\xa0\u{202e}]{0,20}") {
            let table = table(["A", "B"], [[text, "end".into()]]);
            prop_assert_eq!(Vec::from_iter(table.matches(|c: char| c.is_control() || c == '\u{202e}')), ["\n", "\n"]);
        }

        #[test]
        fn json_keeps_its_meaning(text in "[\\x00-\\xa0\u{202e}]{0,20}") {
            let printed = printable(&serde_json::to_string(&text).unwrap());
            prop_assert!(!printed.contains(char::is_control));
            prop_assert_eq!(serde_json::from_str::<String>(&printed).unwrap(), text);
        }
    }
}
