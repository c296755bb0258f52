//! The way from what a sandbox did to the smallest rule set that allows it.

use std::collections::{BTreeMap, BTreeSet};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

use crate::{Destination, PathPattern, RequestPath, Rule};

/// More paths than this are folded into their common prefixes, which keeps a rule readable.
const MAX_PATHS: usize = 8;
const MAX_DEPTH: usize = 16;
/// What one rule can hold.
const MAX_METHODS: usize = 16;
const MAX_METHOD_LENGTH: usize = 32;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b'@');

#[derive(Debug, Default)]
pub struct Observations(BTreeMap<(Destination, u16), Use>);

#[derive(Debug, Default)]
struct Use {
    methods: BTreeSet<String>,
    paths: BTreeSet<String>,
    websocket: bool,
    opaque: bool,
    passthrough: bool,
}

impl Observations {
    pub fn request(&mut self, destination: Destination, port: u16, method: &str, path: &str) {
        let seen = self.0.entry((destination, port)).or_default();
        seen.methods.insert(method.into());
        seen.paths.insert(path.into());
    }

    pub fn websocket(&mut self, destination: Destination, port: u16, path: &str) {
        self.request(destination.clone(), port, "GET", path);
        self.0.entry((destination, port)).or_default().websocket = true;
    }

    /// A connection whose bytes were not read; `passthrough` if it needs a rule that says so.
    pub fn tunnel(&mut self, destination: Destination, port: u16, passthrough: bool) {
        let seen = self.0.entry((destination, port)).or_default();
        seen.opaque = true;
        seen.passthrough |= passthrough;
    }

    /// One rule for each destination and port, merged across ports where they agree.
    pub fn suggest(&self) -> Vec<Rule> {
        let mut rules: Vec<Rule> = Vec::new();
        for ((destination, port), seen) in &self.0 {
            let mut rule = Rule::new(destination.into(), vec![*port]);
            if !matches!(destination, Destination::Address(_)) {
                rule.passthrough = seen.passthrough;
                if !seen.opaque {
                    (rule.methods, rule.paths) = (listable(&seen.methods), covering(&seen.paths));
                }
                if rule.is_get_only() {
                    rule.websockets = seen.websocket.into();
                }
            }
            let mut same_target = rules.iter_mut().rev().take_while(|earlier| earlier.target == rule.target);
            match same_target.find(|earlier| Rule { ports: vec![*port], ..Rule::clone(earlier) } == rule) {
                Some(earlier) => earlier.ports.push(*port),
                None => rules.push(rule),
            }
        }
        rules
    }
}

/// The methods, or none (which allows all) if a rule could not list them.
fn listable(methods: &BTreeSet<String>) -> Vec<String> {
    let is_listable = |method: &String| {
        method.len() <= MAX_METHOD_LENGTH
            && method.bytes().all(|byte| byte.is_ascii_uppercase() || byte == b'-')
    };
    let fits = methods.len() <= MAX_METHODS && methods.iter().all(is_listable);
    if fits { methods.iter().cloned().collect() } else { Vec::new() }
}

/// The deepest few patterns that cover every path, or none (which allows all) if there are no such.
fn covering(paths: &BTreeSet<String>) -> Vec<PathPattern> {
    let paths: Vec<_> = paths.iter().map(|path| RequestPath::new(path)).collect();
    let at_depth = |depth: usize| {
        let mut patterns: Vec<PathPattern> = Vec::new();
        for path in &paths {
            if patterns.iter().any(|pattern| pattern.surely_matches(path)) {
                continue;
            }
            let pattern = prefix_pattern(path, depth).filter(|pattern| pattern.surely_matches(path))?;
            let is_absorbed = |earlier: &PathPattern| {
                let earlier = earlier.to_string();
                pattern.to_string().strip_suffix("/**") == Some(&earlier)
            };
            patterns.retain(|earlier| !is_absorbed(earlier));
            patterns.push(pattern);
            if patterns.len() > MAX_PATHS {
                return None;
            }
        }
        Some(patterns)
    };
    (1..=MAX_DEPTH).rev().find_map(at_depth).unwrap_or_default()
}

fn prefix_pattern(path: &RequestPath, depth: usize) -> Option<PathPattern> {
    let segments = path.segments()?;
    let kept = segments.iter().take(depth).map(|segment| percent_encode(segment, ESCAPED).to_string());
    let parts: Vec<String> = kept.chain((segments.len() > depth).then(|| "**".into())).collect();
    format!("/{}", parts.join("/")).parse().ok()
}
