//! From a request's path, query and body to an operation's struct.

use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody, to_bytes};
use percent_encoding::percent_decode_str;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::error::{Error, Result};

const BODY_TIMEOUT: Duration = Duration::from_secs(20);

pub type Fields = Map<String, Value>;

/// Returns the fields that `template` names, if `path` fits it.
pub fn from_path(template: &str, path: &str) -> Option<Fields> {
    let mut fields = Fields::new();
    let mut segments = path.split('/');
    for part in template.split('/') {
        let segment = segments.next()?;
        match part.strip_prefix('{').and_then(|name| name.strip_suffix('}')) {
            Some(name) if !segment.is_empty() => {
                fields.insert(name.into(), percent_decode_str(segment).decode_utf8().ok()?.into());
            }
            None if part == segment => {}
            _ => return None,
        }
    }
    segments.next().is_none().then_some(fields)
}

pub fn from_query(query: &str) -> Result<Fields> {
    let mut fields = Fields::new();
    for (name, value) in form_urlencoded::parse(query.as_bytes()) {
        if fields.insert(name.to_string(), value.into()).is_some() {
            return Err(Error::bad_request(format!("the query has {name:?} twice; give it once")));
        }
    }
    Ok(fields)
}

/// The content type is ignored. No cookie opens the API, so a form on another site gains nothing.
pub fn from_body(body: &[u8]) -> Result<Fields> {
    match body.strip_prefix(b"\xef\xbb\xbf").unwrap_or(body).trim_ascii() {
        [] => Ok(Fields::new()),
        json => match cloister_wire::fields::parse(json) {
            Ok(Value::Object(fields)) => Ok(fields),
            Ok(_) => Err(Error::bad_request("the body is not a JSON object in UTF-8; see line 1, column 1")),
            Err(error) => {
                let (line, column) = (error.line(), error.column());
                let fault = match error.is_data() {
                    true => "has one key twice, with different values, and must give it once",
                    false => "is not a JSON object in UTF-8",
                };
                Err(Error::bad_request(format!("the body {fault}; see line {line}, column {column}")))
            }
        },
    }
}

pub async fn read(body: Body, limit: usize) -> Result<Bytes> {
    let too_large = || {
        Error::too_large(format!("the body broke off, or is over {} KiB; send less at a time", limit >> 10))
    };
    if body.size_hint().lower() > limit as u64 {
        return Err(too_large());
    }
    let read = tokio::time::timeout(BODY_TIMEOUT, to_bytes(body, limit)).await;
    read.map_err(|_| Error::timeout("the body did not arrive within 20 seconds"))?.map_err(|_| too_large())
}

pub fn decode<T: DeserializeOwned>(fields: Fields) -> Result<T> {
    serde_path_to_error::deserialize(Value::Object(fields)).map_err(|error| {
        // The parser quotes a value of the wrong type, which may be a secret.
        let said = error.inner().to_string();
        let cause = match said.rsplit_once(", expected ") {
            Some((_, expected)) if said.starts_with("invalid ") => format!("expected {expected}"),
            _ => said.chars().take(300).collect(),
        };
        let place = error.path().iter().next().map(|_| format!("{}: ", error.path())).unwrap_or_default();
        Error::bad_request(format!("{place}{cause}; see /openapi.json"))
    })
}

/// Checks free text, such as a label or a reason, that is kept and shown to others.
pub fn short_text(field: &str, text: Option<&str>, limit: usize) -> Result<()> {
    if text.is_some_and(|text| text.chars().count() > limit || text.contains(char::is_control)) {
        return Err(Error::bad_request(format!("{field} must be one line of at most {limit} characters")));
    }
    Ok(())
}
