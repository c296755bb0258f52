//! Relaying an admitted request to the runtime. Nothing is buffered, and nothing times out for being quiet.

use std::net::SocketAddr;

use cloister_proxy::headers::{ask_for_websocket, drop_hop_by_hop, names_websocket};
use cloister_wire::gate::Refusal;
use http::{Request, StatusCode, Uri, Version};
use http_body_util::Either;
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;

use crate::{
    body::Body,
    identity::Identity,
    reply::Answer,
    revocation::{Revocable, Revocation},
    route::RequestContext,
};

pub async fn forward(
    context: &mut RequestContext<'_>,
    runtime: SocketAddr,
    caller: &Identity,
    body: Body,
) -> Answer {
    let mut request = Request::new(body);
    *request.method_mut() = context.head.method.clone();
    *request.uri_mut() = context.head.uri.path_and_query().cloned().map(Uri::from).unwrap_or_default();
    *request.headers_mut() = std::mem::take(&mut context.head.headers);
    caller.introduce(context.gate, context.network, request.headers_mut()).await?;
    let upgrade = context.upgrade.take();
    if upgrade.is_some() {
        ask_for_websocket(request.headers_mut());
    }

    let mut revocation = Revocation::of(context.gate, context.network, &caller.evidence);
    let sent = revocation.unless(context.gate.pool.send(runtime, request)).await;
    let sent =
        sent.ok_or_else(|| Refusal::forbidden("Your token or your role has ended during this call."))?;
    let mut response = sent.map_err(|error| {
        tracing::warn!("no answer from the runtime: {error:#}");
        broken("The agent's runtime did not answer. Try again shortly.")
    })?;
    let is_websocket = names_websocket(response.headers());
    drop_hop_by_hop(response.headers_mut());
    if response.status() == StatusCode::SWITCHING_PROTOCOLS {
        let client = upgrade.filter(|_| is_websocket);
        let client =
            client.ok_or_else(|| broken("The runtime switched to a protocol that was not asked for."))?;
        tokio::spawn(relay(client, hyper::upgrade::on(&mut response), std::mem::take(&mut revocation)));
        ask_for_websocket(response.headers_mut());
    }
    *response.version_mut() = Version::HTTP_11;
    Ok(response.map(|body| Revocable(Either::Left(body), revocation)))
}

fn broken(why: &str) -> Refusal {
    Refusal::new(502, "bad_gateway", why)
}

async fn relay(client: OnUpgrade, runtime: OnUpgrade, mut revocation: Revocation) {
    if let Ok((client, runtime)) = tokio::try_join!(client, runtime) {
        // Either side may hang up.
        let (mut client, mut runtime) = (TokioIo::new(client), TokioIo::new(runtime));
        let _ = revocation.unless(tokio::io::copy_bidirectional(&mut client, &mut runtime)).await;
    }
}
