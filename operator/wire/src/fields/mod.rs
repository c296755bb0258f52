//! The fields of a request, whichever way their names are spelled. None is dropped without a word.
//!
//! `idle_timeout` and `idleTimeout` are one field. The keys of a map, such as `env`, are the user's and stay as they are.

mod json;
mod shape;
#[cfg(test)]
mod tests;
mod warnings;

pub use json::parse;
use serde_json::{Map, Value};
use shape::Node;
pub use shape::Shape;
pub use warnings::{Warned, Warnings};

/// A message repeats this many characters of a name that the caller chose.
const SHOWN: usize = 64;

/// This is given the path and the value of each unknown field, and may refuse it with a message.
pub type OnUnknown<'a> = dyn FnMut(&str, &Value) -> Result<(), String> + 'a;

impl Shape {
    /// Spells each field of `value` as the schema does, and warns of those that the schema lacks.
    pub fn conform(&self, value: &mut Value, warnings: &mut Warnings) -> Result<(), String> {
        self.conform_with(value, &mut |path, _| {
            warnings.unknown(path);
            Ok(())
        })
    }

    /// Unknown fields stay in `value`, for a type that refuses them. No error quotes a value.
    pub fn conform_with(&self, value: &mut Value, on_unknown: &mut OnUnknown) -> Result<(), String> {
        conform(&self.0, "", value, on_unknown)
    }
}

/// Returns what all spellings of a name have in common.
fn folded(name: &str) -> String {
    name.chars()
        .filter(|letter| !matches!(letter, '_' | '-'))
        .map(|letter| letter.to_ascii_lowercase())
        .collect()
}

fn below(path: &str, name: &str) -> String {
    let dot = if path.is_empty() { "" } else { "." };
    format!("{path}{dot}{name:.SHOWN$}")
}

fn conform(node: &Node, path: &str, value: &mut Value, on_unknown: &mut OnUnknown) -> Result<(), String> {
    match (node, value) {
        (Node::List(item), Value::Array(items)) => {
            for (index, value) in items.iter_mut().enumerate() {
                conform(item, &format!("{path}[{index}]"), value, on_unknown)?;
            }
        }
        (Node::Map(entry), Value::Object(entries)) => {
            for (key, value) in entries {
                conform(entry, &below(path, key), value, on_unknown)?;
            }
        }
        (Node::Object(known), Value::Object(fields)) => {
            for (given, mut value) in std::mem::take(fields) {
                let Some((name, node)) = known.get(&folded(&given)) else {
                    on_unknown(&below(path, &given), &value)?;
                    fields.insert(given, value);
                    continue;
                };
                let path = below(path, name);
                conform(node, &path, &mut value, on_unknown)?;
                if !agrees(fields, name, value) {
                    return Err(format!(
                        "{path:?} is given in two spellings, with different values; give it once"
                    ));
                }
            }
        }
        _ => {}
    }
    Ok(())
}

/// Sets a field, unless it has another value already. Generated clients send null for what was not given.
fn agrees(fields: &mut Map<String, Value>, name: &str, value: Value) -> bool {
    let known = fields.entry(name).or_insert(Value::Null);
    if known.is_null() {
        *known = value;
        return true;
    }
    value.is_null() || *known == value
}
