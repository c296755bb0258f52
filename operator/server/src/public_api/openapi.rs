//! The OpenAPI 3.1 document, made from the router's own table.

use cloister_api::http::{Failure, Operation, path_fields};
use schemars::{JsonSchema, SchemaGenerator, generate::SchemaSettings};
use serde_json::{Map, Value, json};

use super::routes::{Route, Routes};

const ABOUT: &str = "A request may spell any field in snake_case or in camelCase. The keys of a map are left alone. \
    A field that has no effect is named in a `Warning: 299` header, or refused if it is a Sandbox's.";

pub type Describe = fn(&mut SchemaGenerator) -> Description;

pub struct Description {
    input: Value,
    output: Value,
}

pub fn describe<O: Operation>(generator: &mut SchemaGenerator) -> Description {
    Description { input: O::json_schema(generator).into(), output: schema::<O::Output>(generator) }
}

fn schema<T: JsonSchema>(generator: &mut SchemaGenerator) -> Value {
    generator.subschema_for::<T>().into()
}

pub fn document(routes: &Routes, url: &str) -> Value {
    let settings = SchemaSettings::draft2020_12()
        .with(|settings| settings.definitions_path = "/components/schemas".into());
    let mut generator = settings.into_generator();
    let failure = schema::<Failure>(&mut generator);
    let mut paths = json!({});
    for route in routes.iter() {
        let description = (route.describe)(&mut generator);
        for path in route.paths {
            paths[path][route.method.to_lowercase()] = operation(route, path, &description, &failure);
        }
    }
    json!({
        "openapi": "3.1.0",
        "info": {"title": "Cloister", "version": env!("CARGO_PKG_VERSION"), "description": ABOUT},
        "servers": [{"url": url}],
        "security": [{"bearer": []}, {"nostr": []}],
        "paths": paths,
        "components": {
            "schemas": generator.take_definitions(true),
            "securitySchemes": {
                "bearer": {"type": "http", "scheme": "bearer", "bearerFormat": "JWT"},
                "nostr": {"type": "http", "scheme": "nostr", "description": "A NIP-98 event."},
            },
        },
    })
}

fn operation(
    route: &Route,
    path: &str,
    Description { input, output }: &Description,
    failure: &Value,
) -> Value {
    let content = |schema: &Value| json!({"application/json": {"schema": schema}});
    let mut fields: Map<_, _> = input["properties"].as_object().cloned().unwrap_or_default();
    let mut parameters = Vec::new();
    for name in path_fields(path) {
        fields.remove(name);
        parameters.push(json!({"name": name, "in": "path", "required": true, "schema": {"type": "string"}}));
    }
    let required = input["required"].as_array().into_iter().flatten().filter_map(Value::as_str);
    let required: Vec<&str> = required.filter(|name| fields.contains_key(*name)).collect();
    let mut operation = json!({
        "description": input["description"],
        "responses": {
            "200": {"description": "It is done.", "content": {route.answers_with: {"schema": output}}},
            "default": {"description": "It has failed.", "content": content(failure)},
        },
    });
    if route.has_body {
        operation["requestBody"] = json!({"content": content(&json!({"type": "object", "properties": fields, "required": required}))});
    } else {
        let in_query = |(name, schema): (&String, _)| json!({"name": name, "in": "query", "required": required.contains(&name.as_str()), "schema": schema});
        parameters.extend(fields.iter().map(in_query));
    }
    if let Some(media_type) = route.own_body {
        operation["requestBody"] = json!({"content": {media_type: {}}});
    }
    operation["parameters"] = parameters.into();
    if route.is_public() {
        operation["security"] = json!([]);
    }
    operation
}
