#![cfg(test)]

mod base_roles;
mod catalogue;
mod changes;
mod decisions;
mod faults;
mod folders;
mod generated;
mod model;
mod properties;
mod scopes;
mod sync;
mod validity;
mod work;

use cloister_policy::access::{
    Access, Declared, Directory, KeyKind, Permission, Place, Principal, Subject, Tenancy,
};
use serde_json::{Value, json};

const SYSTEM: &str = "system";
/// Each namespace, with the org that its label names.
const NAMESPACES: [(&str, Option<&str>); 6] = [
    (SYSTEM, None),
    ("acme", None),
    ("shop", Some("acme")),
    ("blog", Some("acme")),
    ("rival", Some("rival")),
    ("forge", Some("rival")),
];

fn tenancy_with(more: &[(&str, Option<&str>)]) -> Tenancy {
    let namespaces = NAMESPACES.iter().chain(more).map(|(name, org)| (name.to_string(), org.map(Into::into)));
    Tenancy { system: SYSTEM.into(), namespaces: namespaces.collect() }
}

/// A key is its own fingerprint.
fn read_key(_: KeyKind, text: &str) -> Result<String, String> {
    if text == "broken" { Err("it is no key".into()) } else { Ok(text.into()) }
}

fn access(spec: Value) -> Access {
    serde_json::from_value(spec).unwrap()
}

/// `path` is `NAMESPACE/NAME`.
fn policy(path: &str, spec: Value) -> Declared {
    let (namespace, name) = path.split_once('/').unwrap();
    Declared::new(namespace, name, access(spec))
}

fn directory(policies: impl Into<Vec<Declared>>) -> Directory {
    Directory::new(tenancy_with(&[]), policies.into(), read_key)
}

fn permission(name: &str) -> Permission {
    name.parse().unwrap()
}

fn user(name: &str) -> Principal {
    Principal::new(Subject::user(name))
}

fn can(directory: &Directory, name: &str, place: Place, wanted: &str) -> bool {
    directory.can(&user(name), place, permission(wanted), None)
}

fn member(name: &str, role: &str) -> Value {
    json!({"user": name, "role": role})
}

fn role(name: &str, scope: &str, permissions: &[&str]) -> Value {
    json!({"name": name, "scope": scope, "permissions": permissions})
}

fn group(name: &str, users: &[&str]) -> Value {
    json!({"name": name, "members": Vec::from_iter(users.iter().map(|id| json!({"type": "user", "id": id})))})
}

/// `subject` is `TYPE:ID`, and `more` holds the binding's other fields.
fn binding(subject: &str, role: &str, mut more: Value) -> Value {
    let (kind, id) = subject.split_once(':').unwrap();
    more["subject"] = json!({"type": kind, "id": id});
    more["roles"] = json!([role]);
    more
}
