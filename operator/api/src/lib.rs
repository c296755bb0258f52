//! Cloister's public interfaces: the resources that users write, and the types of the HTTP API.

pub mod http;
pub mod resources;

/// Returns a variant of one of these enums as users write it and as it is stored, such as `IfNotPresent`.
pub fn spelling(variant: &impl serde::Serialize) -> String {
    match serde_json::to_value(variant) {
        Ok(serde_json::Value::String(name)) => name,
        _ => String::new(),
    }
}
