//! Which parts of a request count. Whatever does not is refused or warned of.

use std::sync::LazyLock;

use axum::http::{Method, request::Parts};
use cloister_api::{
    http::{Operation, sandboxes::CreateSandbox},
    resources::SandboxSpec,
};
use cloister_wire::fields::{Shape, Warnings};
use kube::api::ObjectMeta;
use serde_json::Value;

use super::{
    inputs::{self, Fields},
    routes::Route,
};
use crate::error::{Error, Result};

/// These come from the schemas, so that a field that a Sandbox gains is refused until a route honours it.
static SPEC: LazyLock<Shape> = LazyLock::new(Shape::of::<SandboxSpec>);
static METADATA: LazyLock<Shape> = LazyLock::new(Shape::of::<ObjectMeta>);

/// Returns the operation's fields, spelled as it spells them. `body` is empty if the handler reads it.
pub fn gather(
    route: &Route,
    head: &Parts,
    from_path: Fields,
    body: &[u8],
    warnings: &mut Warnings,
) -> Result<Fields> {
    let query = head.uri.query().unwrap_or_default();
    let (given, misplaced, advice) = if route.has_body {
        let in_query =
            form_urlencoded::parse(query.as_bytes()).map(|(name, value)| (name.into(), value.into()));
        (inputs::from_body(body)?, in_query.collect(), " in the query; this route reads its body")
    } else {
        let in_body =
            inputs::from_body(body).unwrap_or_else(|_| Fields::from_iter([("*".into(), Value::Null)]));
        (inputs::from_query(query)?, in_body, " in the body; this route reads its query")
    };
    let is_refused = |path: &str, value: &Value| {
        let is_own_project = path == "namespace" && from_path.get("project_id") == Some(value);
        !is_own_project && !asks_for_nothing(value) && is_a_sandboxs(route, path)
    };
    for (name, value) in &misplaced {
        if is_refused(name, value) {
            return Err(Error::bad_request(refusal(name)));
        }
        warnings.about("ignored", name, advice);
    }
    let mut fields = conform(&route.shape, given, is_refused, warnings)?;
    for (name, value) in from_path {
        if fields.get(&name).is_some_and(|given| !given.is_null() && *given != value) {
            warnings.about("ignored", &name, "; the path gives it");
        }
        fields.insert(name, value);
    }
    Ok(fields)
}

/// Does the same for a WebSocket's first message, whose fields are under the name of the call.
pub fn of_call(shape: &Shape, message: Fields, warnings: &mut Warnings) -> Result<Fields> {
    let is_refused = |path: &str, value: &Value| {
        !asks_for_nothing(value) && path.split('.').nth(1).is_some_and(could_restrict)
    };
    conform(shape, message, is_refused, warnings)
}

fn conform(
    shape: &Shape,
    fields: Fields,
    is_refused: impl Fn(&str, &Value) -> bool,
    warnings: &mut Warnings,
) -> Result<Fields> {
    let mut fields = Value::Object(fields);
    let mut on_unknown = |path: &str, value: &Value| {
        warnings.unknown(path);
        if is_refused(path, value) { Err(refusal(path)) } else { Ok(()) }
    };
    shape.conform_with(&mut fields, &mut on_unknown).map_err(Error::bad_request)?;
    Ok(fields.as_object_mut().map(std::mem::take).unwrap_or_default())
}

fn refusal(path: &str) -> String {
    let shown = format!("{path:.256}");
    format!(
        "{shown:?} cannot be honoured here, so nothing was done. Check it against /openapi.json, or apply a Sandbox \
         with kubectl"
    )
}

fn is_in_the_spec(name: &str) -> bool {
    SPEC.field(name).is_some() || name.eq_ignore_ascii_case("spec")
}

/// What a new Sandbox runs restricts nothing, so a client may send it along with any call to one that exists.
fn could_restrict(name: &str) -> bool {
    is_in_the_spec(name) && !matches!(name, "command" | "prompt")
}

/// Says whether `path` is in a Sandbox, on a route whose caller would expect it to take effect on one.
fn is_a_sandboxs(route: &Route, path: &str) -> bool {
    let outermost = path.split(['.', '[']).next().unwrap_or_default();
    let is_about_one =
        route.paths.iter().any(|own| CreateSandbox::PATHS.iter().any(|root| own.starts_with(root)));
    if route.method == Method::GET.as_str() || !is_about_one {
        return false;
    }
    if route.paths != CreateSandbox::PATHS {
        return could_restrict(outermost);
    }
    is_in_the_spec(outermost)
        || outermost.eq_ignore_ascii_case("metadata")
        || METADATA.field(outermost).is_some()
}

/// An empty list is not among these, since an empty `allow` lets nothing pass. Nor is `false`, which may forbid.
fn asks_for_nothing(value: &Value) -> bool {
    value.is_null() || value.as_object().is_some_and(Fields::is_empty)
}
