//! The answers that the gate makes itself.

use cloister_wire::gate::Refusal;
use http::{
    HeaderValue, StatusCode,
    header::{CACHE_CONTROL, CONTENT_TYPE, LOCATION, RETRY_AFTER, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS},
};
use serde_json::{Value, json};

use crate::{
    body::{self, Body},
    revocation::{Revocable, Revocation},
};

pub type Response = http::Response<Revocable>;
pub type Answer = Result<Response, Refusal>;

pub fn typed(status: StatusCode, content_type: &'static str, body: Body) -> Response {
    let mut response = Response::new(Revocable(body, Revocation::default()));
    *response.status_mut() = status;
    let headers =
        [(CONTENT_TYPE, content_type), (CACHE_CONTROL, "no-store"), (X_CONTENT_TYPE_OPTIONS, "nosniff")];
    response.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

pub fn text(text: impl Into<String>) -> Response {
    typed(StatusCode::OK, "text/plain; charset=utf-8", body::whole(text.into()))
}

pub fn json(status: StatusCode, value: &Value) -> Response {
    typed(status, "application/json", body::whole(value.to_string()))
}

pub fn redirect(location: &str) -> Answer {
    let location =
        location.try_into().map_err(|_| Refusal::bad_request("The address to go on to is not a URL."))?;
    let mut response = text("");
    *response.status_mut() = StatusCode::SEE_OTHER;
    response.headers_mut().insert(LOCATION, location);
    Ok(response)
}

pub fn refuse(refusal: &Refusal, offers_basic: bool) -> Response {
    let status = StatusCode::from_u16(refusal.status).unwrap_or(StatusCode::BAD_GATEWAY);
    let mut response = json(status, &json!({"ok": false, "code": refusal.code, "error": refusal.error}));
    let mut add = |name, value| response.headers_mut().append(name, HeaderValue::from_static(value));
    if status == StatusCode::UNAUTHORIZED {
        add(WWW_AUTHENTICATE, "Bearer");
        if offers_basic {
            add(WWW_AUTHENTICATE, r#"Basic realm="agent", charset="UTF-8""#);
        }
    } else if status == StatusCode::SERVICE_UNAVAILABLE {
        add(RETRY_AFTER, "2");
    }
    response
}

pub fn wrong_method(right: &str) -> Refusal {
    Refusal::new(405, "method_not_allowed", format!("This route takes only {right}."))
}

/// Callers may be anonymous, so the cause is left to the Agent's status.
pub fn not_set_up() -> Refusal {
    Refusal::unavailable("This agent is not ready. Its owner can see why with: kubectl get agents")
}
