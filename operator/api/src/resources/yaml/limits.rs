//! The limits on a YAML document, which keep the time and memory that it takes in proportion to its size.

use std::{cell::Cell, fmt};

use super::nesting;

/// The parser goes no deeper either, but finds that out only after it has scanned the whole document.
pub const MAX_DEPTH: usize = 128;
/// The parser holds a whole document before any of it can be counted, at about 300 bytes for each entry.
const MAX_ENTRIES: usize = 150_000;
const MAX_VALUES: usize = 250_000;
const MAX_REPEATED_BYTES: usize = 8 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Excess {
    Depth { line: usize },
    TagDirective { line: usize },
    Entries,
    Values,
    RepeatedText,
}

impl fmt::Display for Excess {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Depth { line } => write!(
                f,
                "line {line} is nested more than {MAX_DEPTH} levels deep; flatten it, or quote text that has brackets"
            ),
            Self::TagDirective { line } => write!(f, "line {line} is a %TAG directive; delete it"),
            Self::Entries => write!(f, "it has more than {MAX_ENTRIES} keys, items and brackets; split it"),
            Self::Values => write!(
                f,
                "it has more than {MAX_VALUES} values once its aliases are expanded; use fewer aliases, or split it"
            ),
            Self::RepeatedText => write!(
                f,
                "its aliases repeat more than {} MiB of text; use fewer aliases, or split it",
                MAX_REPEATED_BYTES >> 20
            ),
        }
    }
}

/// What a document may still expand to. An alias is charged for all that it stands for, each time it is used.
pub struct Budget {
    values: Cell<usize>,
    bytes: Cell<usize>,
    /// The parser does not say how long a number was, so each is charged as the longest that the text could hold.
    pub number_length: usize,
    pub excess: Cell<Option<Excess>>,
}

impl Budget {
    /// Refuses what would be dear merely to scan.
    pub fn for_text(text: &str) -> Result<Self, Excess> {
        let lines = (1..).zip(text.split('\n'));
        for (line, content) in
            lines.flat_map(|(line, all)| all.split(nesting::is_line_break).map(move |one| (line, one)))
        {
            // A directive's prefix is copied into every tag that uses it.
            if content.trim_start_matches('\u{feff}').starts_with("%TAG") {
                return Err(Excess::TagDirective { line });
            }
            if nesting::compact_blocks(content) > MAX_DEPTH {
                return Err(Excess::Depth { line });
            }
        }
        if let Some(offset) = nesting::first_bracket_deeper_than(MAX_DEPTH, text) {
            return Err(Excess::Depth { line: 1 + text[..offset].matches('\n').count() });
        }
        if text.as_bytes().windows(2).filter(|pair| may_mark_entry(pair)).count() > MAX_ENTRIES {
            return Err(Excess::Entries);
        }
        Ok(Self {
            values: MAX_VALUES.into(),
            bytes: (text.len() + MAX_REPEATED_BYTES).into(),
            number_length: text.split(|c: char| !c.is_ascii_digit()).map(str::len).max().unwrap_or(0),
            excess: None.into(),
        })
    }

    /// Takes one value of this length out of the budget.
    pub fn charge<E: serde::de::Error>(&self, length: usize) -> Result<(), E> {
        for (left, cost, excess) in
            [(&self.values, 1, Excess::Values), (&self.bytes, length, Excess::RepeatedText)]
        {
            let Some(rest) = left.get().checked_sub(cost) else {
                self.excess.set(Some(excess));
                return Err(E::custom(excess));
            };
            left.set(rest);
        }
        Ok(())
    }
}

/// Whether two bytes may begin a key's value, an item or a collection. They count inside quotes too.
fn may_mark_entry(pair: &[u8]) -> bool {
    match pair {
        [b',' | b'[' | b'{' | b'?', _] => true,
        // Some line breaks are outside ASCII.
        [b'-' | b':', next] => !next.is_ascii_graphic(),
        _ => false,
    }
}
