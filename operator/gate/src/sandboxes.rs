//! The session routes of an Agent that has no runtime. The operator runs each session in a Sandbox.

use std::sync::LazyLock;

use cloister_wire::{
    fields::{Shape, Warnings},
    gate::{MAX_MESSAGE, Refusal, Rpc},
};
use http::{
    HeaderValue, Method, StatusCode,
    header::{CONTENT_TYPE, WARNING},
};
use http_body_util::Either;
use hyper::body::Incoming;
use serde_json::{Value, json};

use crate::{
    body, headers,
    identity::Identity,
    reply::{self, Answer, Response},
    route::RequestContext,
    session::ID_HEADER,
};

/// What eve's own server does with these needs a runtime.
const UNSUPPORTED: [&str; 3] = ["inputResponses", "outputSchema", "callback"];
/// The fields of a message's body. Any other is answered with a warning.
static FIELDS: LazyLock<Shape> = LazyLock::new(|| {
    let names = ["message", "continuationToken"].into_iter().chain(UNSUPPORTED);
    Shape::from_schema(
        &json!({"type": "object", "properties": Value::from_iter(names.map(|name| (name, true)))}),
    )
});

pub fn no_route() -> Refusal {
    Refusal::new(404, "not_found", "There is no such route. Start a session with POST /eve/v1/session.")
}

/// `rest` is what follows the id in the path.
pub async fn answer(
    context: &RequestContext<'_>,
    caller: &Identity,
    id: Option<&str>,
    rest: &str,
    body: Incoming,
) -> Answer {
    let (operator, evidence) = (&context.gate.operator, caller.evidence.clone());
    let mut warnings = Warnings::default();
    let mut response = match (&context.head.method, id, rest) {
        (&Method::POST, None, "") => {
            let id = start(context, caller, message(context, body, &mut warnings).await?).await?;
            let answer = json!({"ok": true, "sessionId": id, "continuationToken": format!("eve:{id}")});
            Ok(of_session(reply::json(StatusCode::ACCEPTED, &answer), &id))
        }
        (&Method::POST, Some(id), "") => {
            let message = message(context, body, &mut warnings).await?.into();
            operator
                .ask::<()>(context.network, &Rpc::Resume { session: id.into(), caller: evidence, message })
                .await?;
            Ok(of_session(reply::json(StatusCode::OK, &json!({"ok": true, "sessionId": id})), id))
        }
        (&Method::GET, Some(id), "/stream") => {
            let mut query = form_urlencoded::parse(context.head.uri.query().unwrap_or_default().as_bytes());
            let start =
                query.find(|(name, _)| name == "startIndex").map_or(Ok(0), |(_, index)| index.parse());
            let start =
                start.map_err(|_| Refusal::bad_request("startIndex must be a whole number, from 0."))?;
            let events = operator
                .ask_for_stream(
                    Some(context.network),
                    &Rpc::Events { session: id.into(), caller: evidence, start },
                )
                .await?;
            let mut response = reply::typed(StatusCode::OK, "application/x-ndjson", Either::Left(events));
            // The last keeps nginx from buffering it.
            for (name, value) in [
                ("x-eve-stream-format", "ndjson"),
                ("x-eve-stream-version", "15"),
                ("x-accel-buffering", "no"),
            ] {
                response.headers_mut().insert(name, HeaderValue::from_static(value));
            }
            Ok(of_session(response, id))
        }
        (_, _, "") => Err(reply::wrong_method("POST")),
        (_, _, "/stream") => Err(reply::wrong_method("GET")),
        _ => Err(no_route()),
    }?;
    for warning in warnings.headers().into_iter().flat_map(HeaderValue::try_from) {
        response.headers_mut().append(WARNING, warning);
    }
    Ok(response)
}

/// Returns the new session's id.
pub async fn start(
    context: &RequestContext<'_>,
    caller: &Identity,
    message: String,
) -> Result<String, Refusal> {
    let message = within_limit(message)?.into();
    context.gate.operator.ask(context.network, &Rpc::Start { caller: caller.evidence.clone(), message }).await
}

pub fn of_session(mut response: Response, id: &str) -> Response {
    response.headers_mut().insert(ID_HEADER, headers::encoded(id));
    response
}

fn within_limit(message: String) -> Result<String, Refusal> {
    let too_large = || Refusal::new(413, "too_large", "The message is longer than 64 KiB. Send less.");
    Some(message).filter(|message| message.len() <= MAX_MESSAGE).ok_or_else(too_large)
}

/// No page of another site can send JSON unasked, with whatever login the browser remembers.
async fn message(
    context: &RequestContext<'_>,
    body: Incoming,
    warnings: &mut Warnings,
) -> Result<String, Refusal> {
    let kind = headers::single(&context.head.headers, CONTENT_TYPE).and_then(|kind| kind.split(';').next());
    if !kind.is_some_and(|kind| kind.trim().eq_ignore_ascii_case("application/json")) {
        return Err(Refusal::new(415, "unsupported_media_type", "Send Content-Type: application/json."));
    }
    let mut fields: Value =
        serde_json::from_slice(&body::from_client(context, body).await?).unwrap_or_default();
    FIELDS.conform(&mut fields, warnings).map_err(Refusal::bad_request)?;
    if let Some(field) = UNSUPPORTED.iter().find(|field| !fields[field].is_null()) {
        return Err(Refusal::bad_request(format!(
            "An agent with no runtime does not take {field}. Leave it out."
        )));
    }
    let message = fields["message"].as_str();
    within_limit(
        message.ok_or_else(|| Refusal::bad_request(r#"Send JSON such as {"message": "Hello"}."#))?.into(),
    )
}
