//! Markdown with front matter, read strictly as data.

use serde_json::{Map, Value};

use cloister_api::resources::from_yaml;

const FENCE: &str = "---";
const MAX_FRONT_MATTER_BYTES: usize = 8 << 10;

pub struct Document {
    front_matter: Map<String, Value>,
    pub body: String,
}

pub fn parse(text: &str) -> Result<Document, String> {
    if text.contains('\0') {
        return Err("it has NUL characters, as text that was saved as UTF-16 does; save it as UTF-8".into());
    }
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
    let (first_line, rest) = text.split_once('\n').unwrap_or((&text, ""));
    // More dashes are a horizontal rule.
    let Some(language) = first_line.strip_prefix(FENCE).filter(|after| !after.starts_with('-')) else {
        return Ok(Document { front_matter: Map::new(), body: text });
    };
    if !["", "yaml", "yml"].contains(&language.trim().to_ascii_lowercase().as_str()) {
        return Err(
            "front matter is data, so only YAML is read, never JavaScript; open it with --- alone".into()
        );
    }
    let lines = Vec::from_iter(rest.split_inclusive('\n'));
    let end = lines.iter().position(|line| line.trim_end() == FENCE);
    let end = end.ok_or("the front matter has no end; close it with a line of ---")?;
    Ok(Document { front_matter: fields(&lines[..end].concat())?, body: lines[end + 1..].concat() })
}

fn fields(yaml: &str) -> Result<Map<String, Value>, String> {
    if yaml.len() > MAX_FRONT_MATTER_BYTES {
        return Err("the front matter is over 8 KiB; move text into the body".into());
    }
    if has_alias(yaml) {
        return Err("the front matter uses a YAML alias; write the value out".into());
    }
    // The blank line stands for the fence, so that an error counts lines as the author does.
    match from_yaml(&format!("\n{yaml}")) {
        Ok(Value::Object(fields)) => Ok(fields),
        Ok(Value::Null) => Ok(Map::new()),
        Ok(_) => Err("the front matter is not a mapping; write lines such as `description: TEXT`".into()),
        Err(error) => Err(format!("in the front matter, {}; quote odd values", error.without_content())),
    }
}

/// A few lines of aliases expand to gigabytes.
fn has_alias(yaml: &str) -> bool {
    let names_after = |mark| {
        let is_end = |c: char| !c.is_ascii_alphanumeric() && c != '_' && c != '-';
        yaml.split(mark)
            .skip(1)
            .filter_map(move |rest| rest.split(is_end).next())
            .filter(|name| !name.is_empty())
    };
    let anchors = std::collections::HashSet::<_>::from_iter(names_after('&'));
    names_after('*').any(|name| anchors.contains(name))
}

impl Document {
    /// Written anew, with every value as JSON, so that a harness's own parser meets nothing but plain data.
    pub fn into_skill(mut self, name: &str) -> Result<String, String> {
        let description = self.front_matter.get("description").and_then(Value::as_str);
        if description.is_none_or(|text| text.trim().is_empty()) {
            return Err("start it with front matter whose `description` says when to use the skill".into());
        }
        if *self.front_matter.entry("name").or_insert(name.into()) != *name {
            return Err("the front matter has another `name`; remove it, or make the two the same".into());
        }
        let is_plain =
            |key: &str| key.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
        if !self.front_matter.keys().all(|key| key.starts_with(char::is_alphabetic) && is_plain(key)) {
            return Err("write the front matter's keys in letters, digits, dashes and underscores".into());
        }
        let lines =
            String::from_iter(self.front_matter.iter().map(|(key, value)| format!("{key}: {value}\n")));
        Ok(format!("{FENCE}\n{lines}{FENCE}\n{}", self.body))
    }
}
