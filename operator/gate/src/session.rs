//! The session routes. A runtime keeps its own sessions; who started each is recorded by the operator.

use std::net::SocketAddr;

use cloister_wire::gate::{Backend, Caller, Refusal, Rpc};
use http::Method;
use http_body_util::Either;
use hyper::body::Incoming;

use crate::{
    body::{self, Body},
    headers,
    identity::{Identity, name_initiator},
    overrides, proxy,
    reply::{self, Answer, Response},
    route::RequestContext,
};

pub const ROUTE: &str = "/eve/v1/session";
pub const ID_HEADER: &str = "x-eve-session-id";
const MAX_ID: usize = 128;

/// `rest` is what follows the route in the path.
pub async fn answer(
    context: &mut RequestContext<'_>,
    caller: &Identity,
    rest: &str,
    body: Incoming,
) -> Answer {
    let id = rest.strip_prefix('/').and_then(|rest| rest.split('/').next());
    if id.is_some_and(|id| !is_id(id)) {
        return Err(Refusal::no_session());
    }
    // A runtime's list of sessions would have other callers' too.
    if id.is_none() && !matches!(context.head.method, Method::POST | Method::OPTIONS) {
        return Err(reply::wrong_method("POST"));
    }
    match (&context.settings.declared.backend, id) {
        (Backend::Runtime(runtime), None) => start_own(context, *runtime, caller, body).await,
        (Backend::Runtime(runtime), Some(id)) => resume(context, *runtime, caller, id, body).await,
        (Backend::Sandboxes, id) => {
            let below = &rest[id.map_or(0, |id| id.len() + 1)..];
            crate::sandboxes::answer(context, caller, id, below, body).await
        }
        (Backend::Unavailable, _) => Err(reply::not_set_up()),
    }
}

/// Whether this is an id that no server reads as another one.
fn is_id(id: &str) -> bool {
    (1..=MAX_ID).contains(&id.len())
        && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:".contains(&byte))
}

async fn start_own(
    context: &mut RequestContext<'_>,
    runtime: SocketAddr,
    caller: &Identity,
    body: Incoming,
) -> Answer {
    overrides::refuse(&context.head)?;
    let body = if overrides::may_be_form(&context.head.headers) {
        let form = body::from_client(context, body).await?;
        overrides::refuse_in_form(&form)?;
        headers::set_length(&mut context.head.headers, form.len());
        body::whole(form)
    } else {
        Either::Left(body)
    };
    let (response, initiator) = start(context, runtime, caller, body).await?;
    // A runtime may answer a start with a session that exists.
    if initiator.is_some_and(|initiator| !initiator.is(&caller.caller))
        && !context.settings.declared.shares_sessions
    {
        return Err(Refusal::no_session());
    }
    Ok(response)
}

/// Relays a request that may start a session, and returns that session's initiator too. The client learns its id only
/// once that is on record.
pub async fn start(
    context: &mut RequestContext<'_>,
    runtime: SocketAddr,
    caller: &Identity,
    body: Body,
) -> Result<(Response, Option<Caller>), Refusal> {
    name_initiator(&caller.caller, &mut context.head.headers);
    let response = proxy::forward(context, runtime, caller, body).await?;
    let Some(id) = headers::single(response.headers(), ID_HEADER).filter(|_| response.status().is_success())
    else {
        return Ok((response, None));
    };
    let claimant = Some(Caller { attributes: Default::default(), issuer: None, ..caller.caller.clone() });
    let initiator =
        context.gate.operator.ask(context.network, &Rpc::Initiator { session: id.into(), claimant }).await?;
    Ok((response, Some(initiator)))
}

async fn resume(
    context: &mut RequestContext<'_>,
    runtime: SocketAddr,
    caller: &Identity,
    id: &str,
    body: Incoming,
) -> Answer {
    let rpc = Rpc::Initiator { session: id.into(), claimant: None };
    let initiator: Option<Caller> = context.gate.operator.ask(context.network, &rpc).await?;
    let is_own = initiator.as_ref().is_some_and(|initiator| initiator.is(&caller.caller));
    if !is_own && !context.settings.declared.shares_sessions {
        return Err(Refusal::no_session());
    }
    if let Some(initiator) = &initiator {
        name_initiator(initiator, &mut context.head.headers);
    }
    proxy::forward(context, runtime, caller, Either::Left(body)).await
}
