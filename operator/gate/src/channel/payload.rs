//! What a verified delivery says: who sent it, and which delivery it is.

use cloister_auth::sha256;
use cloister_wire::gate::{Caller, Check, HmacCheck, Refusal};
use http::{Method, request::Parts};
use serde_json::{Value, json};

use super::{
    Delivery, Reading,
    signature::Verified,
    slack::{installed_team, senders_team},
};

/// A body as JSON, which a form may have in its field `payload`. Any other form is an object of its fields.
pub(super) struct Payload(pub(super) Value);

impl Payload {
    fn new(bytes: &[u8]) -> Self {
        let form = || {
            let fields: Value = form_urlencoded::parse(bytes).collect();
            fields["payload"].as_str().and_then(|json| serde_json::from_str(json).ok()).unwrap_or(fields)
        };
        Self(serde_json::from_slice(bytes).unwrap_or_else(|_| form()))
    }

    /// The first of these JSON pointers that leads to text or a number.
    pub(super) fn text(&self, pointers: &[&str]) -> Option<String> {
        pointers.iter().find_map(|pointer| match self.0.pointer(pointer)? {
            Value::String(text) if !text.is_empty() => Some(text.clone()),
            Value::Number(number) => Some(number.to_string()),
            _ => None,
        })
    }
}

fn sender(platform: &str, is_person: bool, id: &str, issuer: &[Option<String>]) -> Caller {
    let kind = if is_person { "user" } else { "service" };
    let issuer = issuer.iter().flatten().fold(platform.to_owned(), |issuer, part| format!("{issuer}:{part}"));
    Caller {
        issuer: Some(issuer),
        ..Caller::new(&format!("{platform}-webhook"), kind, format!("{platform}:{id}"))
    }
}

pub(super) fn read(check: &Check, request: &Verified) -> Result<Reading, Refusal> {
    match check {
        Check::Slack { .. } => Ok(slack(request)),
        Check::Github { events, .. } => Ok(github(request, events.as_deref())),
        Check::Twilio { .. } => Ok(twilio(request)),
        Check::Telegram { .. } => telegram(request),
        Check::Hmac(check) => generic(request, check),
        Check::Delegated(_) | Check::Unavailable => Err(crate::reply::not_set_up()),
    }
}

/// The first message of the session that a verified delivery starts.
pub(super) fn message(check: &Check, head: &Parts, sender: &Caller, body: &[u8]) -> String {
    let mut payload = match check {
        Check::Twilio { .. } if body.is_empty() => {
            Payload::new(head.uri.query().unwrap_or_default().as_bytes()).0
        }
        Check::Hmac(_) | Check::Delegated(_) => {
            serde_json::from_slice(body).unwrap_or_else(|_| String::from_utf8_lossy(body).into())
        }
        _ => Payload::new(body).0,
    };
    // Slack's older way of proving itself is a secret too.
    if let (Check::Slack { .. }, Some(fields)) = (check, payload.as_object_mut()) {
        fields.remove("token");
    }
    let mut message = json!({"channel": head.uri.path(), "sender": sender.principal_id, "payload": payload});
    if matches!(check, Check::Github { .. }) {
        message["event"] = json!(crate::headers::single(&head.headers, "x-github-event"));
    }
    message.to_string()
}

fn slack(request: &Verified) -> Reading {
    let payload = Payload::new(request.body);
    if payload.0["type"] == "url_verification" {
        return Reading::Echo(payload.text(&["/challenge"]).unwrap_or_default());
    }
    let team = senders_team(&payload);
    let user =
        payload.text(&["/event/user", "/event/user/id", "/event/message/user", "/user_id", "/user/id"]);
    // The app's own reaction names it as a user, and has no bot_id.
    let own_bot = payload
        .text(&["/authorizations/0/user_id"])
        .filter(|own| payload.0["authorizations"][0]["is_bot"] == true && user.as_ref() == Some(own));
    let bot = payload.text(&["/event/bot_id", "/event/message/bot_id"]).or(own_bot);
    let (is_person, id) = match (user, bot) {
        (Some(user), None) => (true, user),
        (user, Some(bot)) => (false, format!("bot:{}", user.unwrap_or(bot))),
        (None, None) => (false, "app".into()),
    };
    let sender =
        sender("slack", is_person, &format!("{}:{id}", team.as_deref().unwrap_or_default()), &[team]);
    // A command or a click has no id, but its body has a trigger_id of its own.
    let names = vec![payload.text(&["/event_id"]).unwrap_or_else(|| sha256(request.body))];
    let local_id = installed_team(&payload).map(|team| format!("slack:{team}:{id}"));
    Reading::Delivery(Delivery { local_id, ..Delivery::new(sender, names) })
}

fn github(request: &Verified, events: Option<&[String]>) -> Reading {
    let event = request.header("x-github-event").unwrap_or_default();
    if event == "ping" || events.is_some_and(|events| !events.iter().any(|wanted| wanted == event)) {
        // The header is not signed, so whoever has seen this body could send it as a wanted event.
        return Reading::Unwanted { name: sha256(request.body), event: event.into() };
    }
    let payload = Payload::new(request.body);
    let id = payload.text(&["/sender/id"]);
    let is_person = id.is_some() && payload.0["sender"]["type"] != "Bot";
    let owner = payload.text(&["/repository/owner/login", "/organization/login"]);
    let mut sender = sender("github", is_person, id.as_deref().unwrap_or("app"), &[owner]);
    for (name, pointer) in [("login", "/sender/login"), ("repository", "/repository/full_name")] {
        sender.attributes.extend(payload.text(&[pointer]).map(|value| (name.into(), value)));
    }
    // The id is not signed, so whoever replays a delivery could change it.
    let id = request.header("x-github-delivery").map(|id| format!("id {id}"));
    let names = [sha256(request.body)].into_iter().chain(id).collect();
    Reading::Delivery(Delivery { event: Some(event.into()), ..Delivery::new(sender, names) })
}

fn twilio(request: &Verified) -> Reading {
    let query = request.head.uri.query().unwrap_or_default().as_bytes();
    let payload = match request.twilio_body_hash() {
        Some(_) => Payload::new(request.body),
        None if request.head.method == Method::GET => Payload(form_urlencoded::parse(query).collect()),
        None => Payload(form_urlencoded::parse(request.body).collect()),
    };
    let from = payload.text(&["/From"]);
    let sender = sender("twilio", from.is_some(), from.as_deref().unwrap_or("app"), &[]);
    // Names and values are signed with nothing between them, so a replay could hide MessageSid in its
    // neighbour. The signature stays the same. A call may rightly send the same fields twice.
    let name = match payload.text(&["/CallSid"]) {
        Some(_) => request.header("i-twilio-idempotency-token"),
        None => request.header("x-twilio-signature"),
    };
    Reading::Delivery(Delivery::new(sender, Vec::from_iter(name.map(String::from))))
}

fn telegram(request: &Verified) -> Result<Reading, Refusal> {
    let payload = Payload::new(request.body);
    let id =
        payload.text(&["/update_id"]).ok_or_else(|| Refusal::bad_request("The body has no update_id."))?;
    // An update has one other field, whatever its kind.
    let update = payload.0.as_object().and_then(|fields| fields.values().find(|value| value.is_object()));
    let update = Payload(update.cloned().unwrap_or_default());
    let user = update.text(&["/from/id", "/user/id"]);
    let is_person = user.is_some() && update.0["from"]["is_bot"] != true;
    let is_private = update.text(&["/chat/type", "/message/chat/type"]).is_some_and(|kind| kind == "private");
    let group = update.text(&["/chat/id", "/message/chat/id"]).filter(|_| !is_private);
    let user = user.unwrap_or_else(|| "app".into());
    let name = group.as_ref().map_or(user.clone(), |group| format!("{group}:{user}"));
    Ok(Reading::Delivery(Delivery::new(sender("telegram", is_person, &name, &[group]), vec![id])))
}

fn generic(request: &Verified, check: &HmacCheck) -> Result<Reading, Refusal> {
    let payload = Payload::new(request.body);
    let find = |pointer: &Option<String>| {
        let missing = |pointer| Refusal::bad_request(format!("The body has no text or number at {pointer}."));
        pointer.as_deref().map(|pointer| payload.text(&[pointer]).ok_or_else(|| missing(pointer))).transpose()
    };
    // Each channel has its own secret, so one's senders must not pass for another's.
    let (path, named) = (request.head.uri.path(), find(&check.principal_pointer)?);
    let id = named.as_ref().map_or(path.into(), |name| format!("{path}:{name}"));
    let time = check.timestamp_header.as_ref().and_then(|name| request.header(name));
    let name = find(&check.id_pointer)?.or(time.map(|time| format!("{time} {}", sha256(request.body))));
    Ok(Reading::Delivery(Delivery::new(sender("hmac", named.is_some(), &id, &[]), Vec::from_iter(name))))
}
