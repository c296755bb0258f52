//! The checks of a container's `resources`, which Kubernetes itself makes only once there is a pod.

use std::borrow::Cow;

use k8s_openapi::api::core::v1::ResourceRequirements;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde_json::{Value, json};

/// The API server takes a quantity to be of any length when it estimates a rule's cost, which bounds their number.
const MAX_NAMES: usize = 10;
const BYTES: [&str; 2] = ["memory", "ephemeral-storage"];

/// It has the schema of `ResourceRequirements`, with the checks.
pub enum Checked {}

impl JsonSchema for Checked {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "CheckedResources".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let mut schema = ResourceRequirements::json_schema(generator);
        if let Some(Value::Object(fields)) = schema.get_mut("properties") {
            fields.insert("limits".into(), quantities("The most that the container may use.", true));
            fields.insert(
                "requests".into(),
                quantities("What a node sets aside for it. Default: the limit.", false),
            );
        }
        let names = BYTES.into_iter().chain(["cpu"]);
        schema.insert("x-kubernetes-validations".into(), names.map(request_within_limit).collect());
        schema
    }
}

fn quantities(description: &str, are_limits: bool) -> Value {
    let mut checks = vec![json!({
        "rule": "self.all(name, name in ['cpu', 'memory', 'ephemeral-storage'] || name.startsWith('hugepages-') || name.contains('/'))",
        "message": "a resource's name is misspelt; write cpu, memory, ephemeral-storage, hugepages-SIZE, or a device such as nvidia.com/gpu",
    })];
    if are_limits {
        checks.extend(BYTES.map(enough_bytes));
    }
    json!({
        "description": description,
        "type": "object",
        "maxProperties": MAX_NAMES,
        "additionalProperties": {
            "x-kubernetes-int-or-string": true,
            "x-kubernetes-validations": [{
                "rule": "type(self) == int ? self >= 0 : isQuantity(self) && !self.startsWith('-')",
                "message": "write a quantity that is not negative, such as 2Gi or 512Mi for bytes (no B), and 2 or 500m for cpu",
            }],
        },
        "x-kubernetes-validations": checks,
    })
}

/// Nothing runs under a limit of a few bytes, but a tiny request is a way to set nothing aside.
fn enough_bytes(name: &str) -> Value {
    let value = format!("self['{name}']");
    json!({
        "rule": format!("!('{name}' in self) || [{}].all(n, n <= 0.0 || n >= 1e6)", number(&value)),
        "fieldPath": format!("['{name}']"),
        "message": "that is under a megabyte, since m is a thousandth and a bare number is bytes; write a unit such as Mi, as in 512Mi",
    })
}

/// The factor forgives rounding, as between 0.3 and 300m.
fn request_within_limit(name: &str) -> Value {
    let [request, limit] = ["requests", "limits"].map(|field| number(&format!("self.{field}['{name}']")));
    let has = |field| format!("has(self.{field}) && '{name}' in self.{field}");
    json!({
        "rule": format!(
            "!({} && {}) || [{limit}].all(limit, limit < 0.0 || {request} <= limit * 1.000000001)",
            has("requests"),
            has("limits")
        ),
        "fieldPath": format!(".requests['{name}']"),
        "message": format!("it is above limits.{name}; lower the request, or raise the limit"),
    })
}

/// What is no quantity counts as -1, since it has an error of its own.
fn number(value: &str) -> String {
    format!(
        "(type({value}) == int ? double({value}) : isQuantity({value}) ? quantity({value}).asApproximateFloat() : -1.0)"
    )
}
