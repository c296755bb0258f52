//! How deeply a text may be nested, found in one pass before the parser sees it.
//!
//! The parser's time is quadratic in the depth of brackets, and it cannot be told to stop. Whether a bracket opens a
//! collection depends on the indentation around it, but what follows one that does is read without regard to
//! indentation. So every bracket is taken to open one, and all of those readings are followed at once. The parser's
//! own is among them, which makes the deepest an upper bound.

/// Where a reading stands, inside brackets.
#[derive(Clone, Copy)]
enum Place {
    BetweenTokens,
    Plain,
    PlainAfterBlank,
    PlainAfterColon,
    SingleQuoted,
    DoubleQuoted,
    Escape,
    Comment,
    Anchor,
    Tag,
}

use Place::*;

const PLACES: [Place; 10] = [
    BetweenTokens,
    Plain,
    PlainAfterBlank,
    PlainAfterColon,
    SingleQuoted,
    DoubleQuoted,
    Escape,
    Comment,
    Anchor,
    Tag,
];

pub fn is_line_break(c: char) -> bool {
    matches!(c, '\n' | '\r' | '\u{85}' | '\u{2028}' | '\u{2029}')
}

/// Counts the collections that one line opens without brackets, as `- - - a` opens three.
pub fn compact_blocks(line: &str) -> usize {
    let words = line.trim_start_matches('\u{feff}').split_ascii_whitespace();
    words.take_while(|word| matches!(*word, "-" | "?" | ":")).count()
}

/// Returns the offset at which brackets may first be nested deeper than `limit`.
pub fn first_bracket_deeper_than(limit: usize, text: &str) -> Option<usize> {
    // Readings in one place have the same future, so only the deepest is kept. At 0 there is none.
    let mut depths = [0_usize; PLACES.len()];
    for (offset, c) in text.char_indices() {
        let mut next = [0; PLACES.len()];
        let mut reach = |place: Place, depth: usize| next[place as usize] = depth.max(next[place as usize]);
        if matches!(c, '[' | '{') {
            reach(BetweenTokens, 1);
        }
        for (place, depth) in PLACES.into_iter().zip(depths).filter(|(_, depth)| *depth > 0) {
            let (after, change) = step(place, c);
            reach(after, depth.saturating_add_signed(change));
            // The parser may skip a byte order mark, and a comma may end a tag.
            if matches!((place, c), (BetweenTokens, '\u{feff}') | (Tag, ',')) {
                reach(BetweenTokens, depth);
            }
        }
        if next[BetweenTokens as usize] > limit {
            return Some(offset);
        }
        depths = next;
    }
    None
}

/// Returns the place after `c`, and the change in depth.
fn step(place: Place, c: char) -> (Place, isize) {
    let is_blank = c == ' ' || c == '\t' || is_line_break(c);
    let after = match (place, c) {
        (SingleQuoted, '\'') | (DoubleQuoted, '"') => BetweenTokens,
        (DoubleQuoted, '\\') => Escape,
        (Escape, _) => DoubleQuoted,
        (Comment, _) if is_line_break(c) => BetweenTokens,
        (Tag, _) if is_blank => BetweenTokens,
        (SingleQuoted | DoubleQuoted | Comment | Tag, _) => place,
        (_, '[' | '{') => return (BetweenTokens, 1),
        (_, ']' | '}') => return (BetweenTokens, -1),
        (_, ',') => BetweenTokens,
        (Plain | PlainAfterBlank, _) if is_blank => PlainAfterBlank,
        _ if is_blank => BetweenTokens,
        (BetweenTokens | PlainAfterBlank, '#') => Comment,
        (Plain | PlainAfterBlank | PlainAfterColon, ':') => PlainAfterColon,
        (Plain | PlainAfterBlank | PlainAfterColon, _) => Plain,
        (BetweenTokens | Anchor, ':' | '?') => BetweenTokens,
        (Anchor, _) | (BetweenTokens, '&' | '*') => Anchor,
        (BetweenTokens, '\'') => SingleQuoted,
        (BetweenTokens, '"') => DoubleQuoted,
        (BetweenTokens, '!') => Tag,
        (BetweenTokens, _) => Plain,
    };
    (after, 0)
}

#[cfg(test)]
mod tests {
    use proptest::{
        prelude::*,
        test_runner::{Config, RngSeed},
    };
    use serde_yaml::Value;

    use super::*;

    /// Items of a list, with closing brackets that close nothing and quotes that open nothing.
    const ITEMS: [&str; 22] = [
        "",
        "a,",
        "']',",
        "'a'']',",
        "\"]\",",
        "\"\\\"]\",",
        "\"\\\\\",",
        "it's,",
        "a \"b,",
        "a\n 'b,",
        "a#b,",
        "a:'b,",
        "a?'b,",
        "a: ']',",
        "\"a\":']',",
        "? ']',",
        " # ]'\n",
        " #\u{2028}",
        "a #]\r,",
        "&a ']',",
        "!<a]> ']',",
        "!a' ']',",
    ];

    fn depth(value: &Value) -> usize {
        value.as_sequence().map_or(0, |items| 1 + items.iter().map(depth).max().unwrap_or(0))
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn the_bound_is_the_depth_that_the_parser_finds(
            before in prop::sample::select(&["", "a: it's\n", "a: |\n  \"\n", "# '\n"][..]),
            items in prop::collection::vec(prop::sample::select(&ITEMS[..]), 1..20),
        ) {
            let opening = String::from_iter(items.iter().map(|item| format!("[{item}")));
            let text = format!("{before}list: {opening}{}", "]".repeat(items.len()));
            let parsed = depth(&serde_yaml::from_str::<Value>(&text).unwrap()["list"]);
            prop_assert_eq!(parsed, items.len());
            prop_assert!(first_bracket_deeper_than(parsed - 1, &text).is_some());
            prop_assert!(first_bracket_deeper_than(parsed, &text).is_none());
        }
    }
}
