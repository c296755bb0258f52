//! The names that a JSON Schema knows, at every depth.

use std::collections::BTreeMap;

use schemars::{JsonSchema, schema_for};
use serde_json::Value;

use super::folded;

/// This ends the descent into a schema that refers to itself.
const MAX_DEPTH: usize = 32;

/// Making one walks the whole schema, so it is worth keeping.
pub struct Shape(pub(super) Node);

#[derive(Clone, Default)]
pub(super) enum Node {
    /// It has no fields, or the schema does not say which.
    #[default]
    Opaque,
    List(Box<Node>),
    Map(Box<Node>),
    /// Each field's own name and contents, by its folded name.
    Object(BTreeMap<String, (String, Node)>),
}

impl Shape {
    pub fn of<T: JsonSchema>() -> Self {
        Self::from_schema(schema_for!(T).as_value())
    }

    pub fn from_schema(schema: &Value) -> Self {
        Self(Node::of(schema, schema, 0))
    }

    /// Takes `alias` as one more spelling, wherever there is a field `name`. A schema does not list serde's aliases.
    pub fn with_alias(mut self, alias: &str, name: &str) -> Self {
        self.0.add_alias(alias, name);
        self
    }

    /// Returns the schema's spelling of an outermost field.
    pub fn field(&self, spelled: &str) -> Option<&str> {
        let Node::Object(fields) = &self.0 else { return None };
        fields.get(&folded(spelled)).map(|(name, _)| name.as_str())
    }
}

impl Node {
    fn of(root: &Value, schema: &Value, depth: usize) -> Self {
        if depth > MAX_DEPTH {
            return Self::Opaque;
        }
        let inner = |schema| Self::of(root, schema, depth + 1);
        let is_object = schema["type"] == "object" || list(&schema["type"]).any(|kind| kind == "object");
        let own = match (schema.get("items"), schema.get("additionalProperties"), schema.get("properties")) {
            (Some(item), ..) => Self::List(inner(item).into()),
            (_, Some(entry), None) if *entry != false => Self::Map(inner(entry).into()),
            _ if is_object && schema["x-kubernetes-preserve-unknown-fields"] != true => {
                let fields = schema["properties"].as_object().into_iter().flatten();
                Self::Object(
                    fields.map(|(name, field)| (folded(name), (name.clone(), inner(field)))).collect(),
                )
            }
            _ => Self::Opaque,
        };
        let referred = schema["$ref"].as_str().and_then(|target| root.pointer(target.strip_prefix('#')?));
        let variants = ["allOf", "anyOf", "oneOf"].into_iter().flat_map(|keyword| list(&schema[keyword]));
        referred.into_iter().chain(variants).map(inner).fold(own, Self::merge)
    }

    /// A field is known if any variant has it.
    fn merge(self, other: Self) -> Self {
        match (self, other) {
            (Self::Object(mut fields), Self::Object(more)) => {
                for (key, (name, node)) in more {
                    let earlier = fields.remove(&key).map(|(_, node)| node).unwrap_or_default();
                    fields.insert(key, (name, earlier.merge(node)));
                }
                Self::Object(fields)
            }
            (Self::Opaque, node) | (node, _) => node,
        }
    }

    fn add_alias(&mut self, alias: &str, name: &str) {
        match self {
            Self::Opaque => {}
            Self::List(inner) | Self::Map(inner) => inner.add_alias(alias, name),
            Self::Object(fields) => {
                fields.values_mut().for_each(|(_, inner)| inner.add_alias(alias, name));
                if let Some(field) = fields.get(&folded(name)).cloned() {
                    fields.entry(folded(alias)).or_insert(field);
                }
            }
        }
    }
}

fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}
