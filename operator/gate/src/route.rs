//! One request, from its head to its line in the access log.

use std::{net::IpAddr, sync::Arc};

use cloister_proxy::{
    client::{self, Network},
    headers::names_websocket,
    serve::{Holder, Peer},
};
use cloister_wire::gate::{Backend, HEALTH_PATH, Refusal};
use http::{
    HeaderValue, Method, Request, StatusCode,
    header::{CONNECTION, HOST},
    request::Parts,
};
use http_body_util::Either;
use hyper::{body::Incoming, upgrade::OnUpgrade};
use jiff::Timestamp;
use serde_json::json;

use crate::{
    Gate,
    access_log::Record,
    chain, channel, headers,
    identity::Identity,
    login, path, proxy,
    reply::{self, Answer, Response},
    session,
    settings::Settings,
    sign_in,
};

const MAX_LOGGED_PATH: usize = 512;

pub struct RequestContext<'a> {
    pub gate: &'static Gate,
    pub settings: &'a Settings,
    pub peer: &'a Arc<Peer>,
    /// The client's share of each limit is counted by this.
    pub network: Network,
    pub head: Parts,
    /// A proxy says that it has relayed the request, whether or not that is believed.
    pub is_forwarded: bool,
    /// This is present if the client asks for a WebSocket.
    pub upgrade: Option<OnUpgrade>,
    pub admitted: Option<Arc<Identity>>,
    pub skipped: Vec<String>,
}

pub async fn answer(gate: &'static Gate, peer: &Arc<Peer>, request: Request<Incoming>) -> Response {
    let unavailable = || reply::refuse(&reply::not_set_up(), false);
    let Some(settings) = gate.settings.lock().clone() else { return unavailable() };
    if !settings.declared.channels.iter().any(|channel| channel.path == request.uri().path()) {
        return respond(gate, settings, peer, request).await;
    }
    // A platform that hangs up must not leave its delivery on record and undelivered.
    let peer = Arc::clone(peer);
    let delivery = tokio::spawn(async move { respond(gate, settings, &peer, request).await });
    delivery.await.unwrap_or_else(|_| unavailable())
}

async fn respond(
    gate: &'static Gate,
    settings: Arc<Settings>,
    peer: &Arc<Peer>,
    request: Request<Incoming>,
) -> Response {
    let (mut head, body) = request.into_parts();
    let declared = &settings.declared;
    if head.uri.path() == HEALTH_PATH && matches!(head.method, Method::GET | Method::HEAD) {
        let health = json!({"ok": true, "status": "ready", "generation": declared.generation});
        return reply::json(StatusCode::OK, &health);
    }

    let client = client::address(peer.address, &head.headers, &declared.trusted_proxies);
    let is_forwarded = headers::is_forwarded(&head.headers);
    let upgrade = names_websocket(&head.headers).then(|| head.extensions.remove()).flatten();
    headers::clean_request(
        &mut head.headers,
        client,
        client::is_within(&declared.trusted_proxies, peer.address),
    );
    let mut context = RequestContext {
        gate,
        settings: &settings,
        peer,
        network: client.unwrap_or(peer.address).into(),
        head,
        is_forwarded,
        upgrade,
        admitted: None,
        skipped: Vec::new(),
    };
    // A proxy's connection counts against the client whose request it last carried.
    let has_room = peer.charge_to(Holder::Client(context.network));
    let outcome = if has_room {
        serve(&mut context, client, body).await
    } else {
        Err(Refusal::new(
            429,
            "too_many_connections",
            "This address has too many connections open. Close some.",
        ))
    };

    let (caller, path) =
        (context.admitted.as_ref().map(|identity| &identity.caller), context.head.uri.path());
    gate.log.write(&Record {
        time: Timestamp::now(),
        client,
        method: context.head.method.as_str(),
        path: &path[..path.floor_char_boundary(MAX_LOGGED_PATH)],
        status: outcome.as_ref().map_or_else(|refusal| refusal.status, |response| response.status().as_u16()),
        authenticator: caller.map(|caller| &*caller.authenticator),
        principal_id: caller.map(|caller| &*caller.principal_id),
        skipped: &context.skipped,
        code: outcome.as_ref().err().map(|refusal| &*refusal.code),
    });
    let mut response = outcome.unwrap_or_else(|refusal| reply::refuse(&refusal, settings.offers_basic));
    if !has_room {
        response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    }
    response
}

/// What few requests need is boxed, so that the others do not pay for its size.
async fn serve(context: &mut RequestContext<'_>, client: Option<IpAddr>, body: Incoming) -> Answer {
    let settings = context.settings;
    if let Some(ranges) = &settings.declared.ip_allow_list
        && !client.is_some_and(|client| client::is_within(ranges, client))
    {
        return Err(Refusal::forbidden(
            "This address may not call the agent. Its owner can add it to ipAllowList.",
        ));
    }
    login::refuse(&context.head.headers, &settings.declared)?;
    let uri = context.head.uri.clone();
    let exact = uri.path();
    let loose =
        path::loosely(exact).filter(|_| exact.starts_with('/') && context.head.method != Method::CONNECT);
    let loose = loose
        .ok_or_else(|| Refusal::bad_request("Send a path that starts with / and has no dot segment."))?;
    // HTTP/1.0 may leave it out, and the runtime is spoken to in 1.1.
    context.head.headers.entry(HOST).or_insert(HeaderValue::from_static("gate"));

    let channels = &settings.declared.channels;
    if let Some(channel) = channels.iter().find(|channel| channel.path == exact) {
        return Box::pin(channel::receive(context, channel, body)).await;
    }
    if let Some(channel) = channels.iter().find(|channel| channel.path.eq_ignore_ascii_case(&loose)) {
        return Err(misspelled(&channel.path));
    }
    if let Some((sign_in, route)) = settings.sign_in().zip(sign_in::Route::of(exact)) {
        return Box::pin(sign_in.answer(context, route)).await;
    }

    let Some(caller) = chain::authenticate(context).await? else {
        return match settings.sign_in() {
            Some(_) if sign_in::is_navigation(&context.head) => sign_in::send_to_login(context),
            _ => Err(chain::exhausted()),
        };
    };
    chain::withhold_credentials(context);
    context.admitted = Some(Arc::clone(&caller));
    if path::under(session::ROUTE, &loose).is_some() {
        let rest = path::under(session::ROUTE, exact).ok_or_else(|| misspelled(session::ROUTE))?;
        return Box::pin(session::answer(context, &caller, rest, body)).await;
    }
    match settings.declared.backend {
        Backend::Runtime(runtime) => proxy::forward(context, runtime, &caller, Either::Left(body)).await,
        Backend::Sandboxes => Err(crate::sandboxes::no_route()),
        Backend::Unavailable => Err(reply::not_set_up()),
    }
}

fn misspelled(route: &str) -> Refusal {
    Refusal::bad_request(format!("Write the path exactly as {route}."))
}
