//! `glob` and `grep`. They go through files in the order of their names, skip `.git`, and follow no link.

use std::{
    collections::VecDeque,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use cloister_wire::{
    exec::{Fault, FaultCode},
    tools::{Glob, GlobOutput, Grep, GrepOutput},
};
use regex::{Regex, RegexBuilder};
use walkdir::WalkDir;

use super::{
    text::{self, Page},
    within,
};
use crate::confine::{Workspace, fault};

const MAX_PATTERN: usize = 4096;
/// The matcher tries every combination of alternatives.
const MAX_COMBINATIONS: usize = 1024;
const SEARCH_TIMEOUT: Duration = Duration::from_secs(30);

struct Files {
    start: PathBuf,
    pattern: Option<String>,
    deadline: Instant,
}

impl Files {
    fn new(workspace: &Workspace, path: Option<&str>, pattern: Option<&str>) -> Result<Self, Fault> {
        let (named, deadline) = (path.unwrap_or("."), Instant::now() + SEARCH_TIMEOUT);
        let start = workspace.resolve(named)?;
        start.metadata().map_err(fault(named))?;
        Ok(Self { start, pattern: pattern.map(checked_glob).transpose()?, deadline })
    }

    fn is_late(&self) -> bool {
        Instant::now() > self.deadline
    }

    fn iter(&self) -> impl Iterator<Item = PathBuf> {
        let walk = WalkDir::new(&self.start).follow_root_links(false).sort_by_file_name().into_iter();
        walk.filter_entry(|found| found.depth() == 0 || found.file_name() != ".git")
            .flatten()
            .take_while(|_| !self.is_late())
            .filter(|found| found.file_type().is_file() && self.admits(found.path()))
            .map(walkdir::DirEntry::into_path)
    }

    fn admits(&self, path: &Path) -> bool {
        self.pattern.as_ref().is_none_or(|pattern| {
            let subject = match pattern.find('/') {
                Some(0) => path.as_os_str(),
                Some(_) => path.strip_prefix(&self.start).unwrap_or(path).as_os_str(),
                None => path.file_name().unwrap_or_default(),
            };
            fast_glob::glob_match(pattern.trim_start_matches("./"), subject.as_encoded_bytes())
        })
    }
}

fn checked_glob(pattern: &str) -> Result<String, Fault> {
    within("the glob's length in bytes", pattern.len(), 1..=MAX_PATTERN)?;
    let refused = |why: String| Fault::new(FaultCode::BadRequest, format!("the glob cannot be used: {why}"));
    fast_glob::validate(pattern).map_err(|error| refused(error.to_string()))?;
    let choices = pattern.split('{').skip(1).map(|group| group.matches(',').count() + 1);
    match choices.fold(1, usize::saturating_mul) <= MAX_COMBINATIONS {
        true => Ok(pattern.into()),
        false => Err(refused(format!("its braces make over {MAX_COMBINATIONS} combinations; use fewer"))),
    }
}

fn limit(given: Option<usize>) -> Result<usize, Fault> {
    within("limit", given.unwrap_or(100), 1..=1000)
}

pub fn glob(workspace: &Workspace, input: Glob) -> Result<GlobOutput, Fault> {
    let (files, limit) =
        (Files::new(workspace, input.path.as_deref(), Some(&input.pattern))?, limit(input.limit)?);
    let (mut found, mut page) = (files.iter(), Page::default());
    let count = found.by_ref().take(limit).take_while(|path| page.add(&path.to_string_lossy(), "")).count();
    let truncated = page.truncated || found.next().is_some() || files.is_late();
    Ok(GlobOutput { content: page.content, count, path: files.start.display().to_string(), truncated })
}

pub fn grep(workspace: &Workspace, input: Grep) -> Result<GrepOutput, Fault> {
    within("the pattern's length in bytes", input.pattern.len(), 1..=MAX_PATTERN)?;
    let pattern = if input.literal == Some(true) { regex::escape(&input.pattern) } else { input.pattern };
    let pattern = RegexBuilder::new(&pattern).case_insensitive(input.ignore_case == Some(true)).build();
    let mut matches = Matches {
        pattern: pattern.map_err(|error| {
            Fault::new(FaultCode::BadRequest, format!("fix the pattern, or set literal to true: {error}"))
        })?,
        context: within("context", input.context.unwrap_or(0), 0..=100)?,
        limit: limit(input.limit)?,
        count: 0,
        page: Page::default(),
    };
    let files = Files::new(workspace, input.path.as_deref(), input.glob.as_deref())?;
    let mut has_skipped = false;
    let is_complete = files.iter().all(|path| match workspace.open(&path).and_then(text::read) {
        Ok(bytes) => text::decode(&bytes).is_none_or(|text| matches.search(&path, &text).is_some()),
        Err(_) => {
            has_skipped = true;
            true
        }
    });
    let truncated = matches.page.truncated || !is_complete || has_skipped || files.is_late();
    let path = files.start.display().to_string();
    Ok(GrepOutput { content: matches.page.content, match_count: matches.count, path, truncated })
}

struct Matches {
    pattern: Regex,
    context: usize,
    limit: usize,
    count: usize,
    page: Page,
}

impl Matches {
    /// `None` once there is a match that cannot be shown.
    fn search(&mut self, path: &Path, text: &str) -> Option<()> {
        let mut show = |mark: char, (number, line): (usize, &str)| {
            self.page.add(&format!("{}{mark}{number}{mark}", path.display()), line).then_some(())
        };
        let (mut before, mut after) = (VecDeque::new(), 0);
        for line in (1..).zip(text.lines()) {
            if self.pattern.is_match(line.1) {
                (self.count < self.limit).then_some(())?;
                before.drain(..).try_for_each(|line| show('-', line))?;
                show(':', line)?;
                (self.count, after) = (self.count + 1, self.context);
            } else if after > 0 {
                show('-', line)?;
                after -= 1;
            } else {
                before.push_back(line);
                before.drain(..before.len().saturating_sub(self.context));
            }
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn each_line_near_a_match_is_shown_once(lines in prop::collection::vec("[abc]", 0..20), context in 0..3usize) {
            let pattern = Regex::new("a").unwrap();
            let mut matches = Matches { pattern, context, limit: 100, count: 0, page: Page::default() };
            prop_assert!(matches.search("f".as_ref(), &lines.join("\r\n")).is_some());
            let is_near = |at: &usize| (0..lines.len()).any(|other| lines[other] == "a" && other.abs_diff(*at) <= context);
            let expected = (0..lines.len()).filter(is_near).map(|at| {
                let mark = if lines[at] == "a" { ':' } else { '-' };
                format!("f{mark}{}{mark}{}", at + 1, lines[at])
            });
            prop_assert_eq!(matches.page.content, Vec::from_iter(expected).join("\n"));
        }

        #[test]
        fn no_glob_panics(pattern in r"[a/*?!,{}\[\]\\é-]{0,12}", name in "[a/é]{1,6}") {
            if let Ok(pattern) = checked_glob(&pattern) {
                let is_plain = pattern.chars().all(|letter| "aé".contains(letter)) && !name.contains('/');
                let files = Files { start: "/w".into(), pattern: Some(pattern.clone()), deadline: Instant::now() };
                let is_admitted = files.admits(&Path::new("/w").join(&name));
                prop_assert!(!is_plain || is_admitted == (pattern == name));
            }
        }
    }
}
