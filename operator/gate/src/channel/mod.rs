//! Webhooks: the signature first, over the bytes as they came, and only then what the body says.

mod ledger;
mod payload;
mod signature;
mod slack;

use bytes::Bytes;
use cloister_policy::matches_text;
use cloister_wire::gate::{Backend, Caller, Channel, Check, Recorded, Refusal, Rpc};
use http::{Method, StatusCode, header::AUTHORIZATION};
use hyper::body::Incoming;
use jiff::Timestamp;
use ledger::Pending;
use serde_json::json;

use crate::{
    body, cookie, headers,
    identity::Identity,
    overrides,
    reply::{self, Answer},
    route::RequestContext,
    sandboxes, session, verifier,
};

pub struct Delivery {
    sender: Caller,
    /// Whatever makes it the same delivery as another.
    names: Vec<String>,
    /// The kind of event, where that is not signed.
    event: Option<String>,
    /// The sender's id under the workspace where a Slack app is installed. It names one person, wherever they are from.
    local_id: Option<String>,
}

impl Delivery {
    fn new(sender: Caller, names: Vec<String>) -> Self {
        Self { sender, names, event: None, local_id: None }
    }

    /// Returns the channel's patterns that admit the sender.
    fn patterns<'a>(&self, channel: &'a Channel) -> Vec<&'a String> {
        let admits = |pattern: &&String| {
            matches_text(pattern, &self.sender.principal_id) || Some(*pattern) == self.local_id.as_ref()
        };
        channel.allow_from.iter().flatten().filter(admits).collect()
    }
}

enum Reading {
    Delivery(Delivery),
    /// The platform is checking the endpoint, and wants this back.
    Echo(String),
    Unwanted {
        name: String,
        event: String,
    },
}

pub async fn receive(context: &mut RequestContext<'_>, channel: &Channel, body: Incoming) -> Answer {
    let (check, method) = (&channel.check, &context.head.method);
    if method != Method::POST && !(method == Method::GET && matches!(check, Check::Twilio { .. })) {
        return Err(reply::wrong_method("POST"));
    }
    // No platform signs a header or a query that would change the method.
    overrides::refuse(&context.head)?;
    let mut body = body::from_client(context, body).await?;
    let operator = &context.gate.operator;
    let in_ledger = |name: &String| cloister_auth::sha256(format!("{} {name}", channel.path));
    let delivery = match read(context, check, &mut body).await? {
        Reading::Delivery(delivery) => delivery,
        Reading::Echo(text) => return Ok(reply::text(text)),
        Reading::Unwanted { name, event } => {
            let rpc = Rpc::Deliver {
                names: vec![in_ledger(&name)],
                lease: None,
                event: Some(event),
                unwanted: true,
            };
            operator.ask::<Recorded>(context.network, &rpc).await?;
            return Ok(ignored());
        }
    };
    let patterns = delivery.patterns(channel);
    let Delivery { sender, names, event, .. } = delivery;
    let sender = context.admitted.insert(context.gate.identities.of(sender, None)?).clone();
    if channel.allow_from.is_some() && patterns.is_empty() {
        let why = format!("The channel's allowFrom does not have {}.", sender.caller.principal_id);
        return Err(acknowledged(check, Refusal::forbidden(why)));
    }
    let is_named = patterns.iter().any(|pattern| !pattern.contains('*') || pattern.contains(":bot:"));
    if names.is_empty() {
        return deliver(context, channel, &sender, is_named, body).await;
    }

    let replayed =
        || acknowledged(check, Refusal::new(409, "replayed", "This delivery has been received before."));
    let pending = Pending::begin(operator, context.network, names.iter().map(in_ledger).collect(), event)
        .await?
        .ok_or_else(replayed)?;
    let answer = pending.during(deliver(context, channel, &sender, is_named, body)).await;
    pending.end(answer.as_ref().is_ok_and(|response| is_final(response.status()))).await;
    answer
}

/// Any other status asks the platform to send the delivery again.
fn is_final(status: StatusCode) -> bool {
    !status.is_server_error()
        && ![StatusCode::REQUEST_TIMEOUT, StatusCode::TOO_MANY_REQUESTS].contains(&status)
}

fn ignored() -> reply::Response {
    reply::json(StatusCode::OK, &json!({"ok": true, "ignored": true}))
}

async fn start_session(
    context: &RequestContext<'_>,
    channel: &Channel,
    sender: &Identity,
    is_named: bool,
    body: &[u8],
) -> Answer {
    // An agent's own reply comes back as a bot's event, and would start it again for ever.
    let has_bots =
        matches!(channel.check, Check::Slack { .. } | Check::Github { .. } | Check::Telegram { .. });
    if has_bots && !sender.caller.is_user() && !is_named {
        return Ok(ignored());
    }
    let id = sandboxes::start(
        context,
        sender,
        payload::message(&channel.check, &context.head, &sender.caller, body),
    )
    .await?;
    let answer = match channel.check {
        Check::Twilio { .. } => reply::typed(StatusCode::OK, "text/xml", body::whole("<Response/>")),
        // Slack would show a body to whoever typed a command.
        Check::Slack { .. } => reply::text(""),
        _ => reply::json(StatusCode::ACCEPTED, &json!({"ok": true, "sessionId": id})),
    };
    Ok(sandboxes::of_session(answer, &id))
}

/// Slack and Telegram send again whatever does not get a 2xx, and then give up on the endpoint.
fn acknowledged(check: &Check, refusal: Refusal) -> Refusal {
    match check {
        Check::Slack { .. } | Check::Telegram { .. } => Refusal { status: 200, ..refusal },
        _ => refusal,
    }
}

/// Slack does not sign it, and only wants a 200. No event is as short.
fn is_certificate_check(body: &[u8]) -> bool {
    const LONGEST: usize = 128;
    body.len() <= LONGEST && body.split(|byte| *byte == b'&').any(|field| field == b"ssl_check=1")
}

async fn read(context: &RequestContext<'_>, check: &Check, body: &mut Bytes) -> Result<Reading, Refusal> {
    let wrong =
        || Refusal::unauthorized("The signature is missing, wrong or too old. Check the channel's secret.");
    match check {
        Check::Unavailable => Err(reply::not_set_up()),
        Check::Delegated(verifier) => {
            let accepted = verifier::consult(context, verifier, &context.head.method, body.clone())
                .await?
                .ok_or_else(wrong)?;
            let sender = accepted.caller("delegated-webhook");
            *body = accepted.body.map_or_else(|| body.clone(), Bytes::from);
            Ok(Reading::Delivery(Delivery::new(sender, Vec::from_iter(accepted.delivery_id))))
        }
        Check::Slack { .. } if is_certificate_check(body) => Ok(Reading::Echo(String::new())),
        signed => {
            let request =
                signature::Unverified { head: &context.head, body, origin: &context.settings.declared.url };
            payload::read(signed, &request.verify(signed, Timestamp::now().as_second()).ok_or_else(wrong)?)
        }
    }
}

async fn deliver(
    context: &mut RequestContext<'_>,
    channel: &Channel,
    sender: &Identity,
    is_named: bool,
    body: Bytes,
) -> Answer {
    // Each of these is the secret itself, or lets it be guessed offline.
    for name in signature::headers_of(&channel.check) {
        context.head.headers.remove(name);
    }
    context.head.headers.remove(AUTHORIZATION);
    cookie::remove_own(&mut context.head.headers);
    headers::set_length(&mut context.head.headers, body.len());
    context.upgrade = None;
    match context.settings.declared.backend {
        // The runtime may well add a delivery to another sender's session, as for a thread.
        Backend::Runtime(runtime) => Ok(session::start(context, runtime, sender, body::whole(body)).await?.0),
        Backend::Sandboxes => start_session(context, channel, sender, is_named, &body).await,
        Backend::Unavailable => Err(reply::not_set_up()),
    }
}
