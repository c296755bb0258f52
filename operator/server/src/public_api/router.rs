//! The one way from a request to its handler: rate limits, authentication, and the operation's fields.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{
    body::{Body, Bytes},
    extract::Request,
    http::{HeaderValue, header, request::Parts},
    response::{IntoResponse, Response},
};
use cloister_api::http::CORRELATION_ID;
use cloister_proxy::serve::{Drain, Peer};
use cloister_wire::fields::Warnings;
use futures::future::BoxFuture;

use super::{
    PublicApi, fields, inputs,
    recheck::{caller_now, takes_a_review},
    routes::{Handler, JSON, MAX_BODY},
};
use crate::{
    availability,
    error::Result,
    identity::{Authenticated, RequestContext, authenticators::Presented, proofs},
};

/// A TokenReview is believed for this long while a body arrives.
const REVIEW_AGE: Duration = Duration::from_secs(1);
/// This much is read before anybody has proved anything: on public routes, and to check a signed request.
const MAX_ANONYMOUS_BODY: usize = 128 << 10;

pub async fn answer(api: Arc<PublicApi>, peer: Arc<Peer>, request: Request) -> Response {
    let is_usable = |id: &&str| {
        (1..=64).contains(&id.len())
            && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    let given = request.headers().get(CORRELATION_ID).and_then(|id| id.to_str().ok()).filter(is_usable);
    let id = given.map_or_else(|| cloister_auth::random_id().unwrap_or_default(), Into::into);
    let mut warnings = Warnings::default();
    let mut response = if api.availability.has_stood_down() {
        availability::refusal()
    } else {
        dispatch(&api, &peer, id.clone(), request, &mut warnings)
            .await
            .unwrap_or_else(IntoResponse::into_response)
    };
    api.cluster.metrics().count_api_request(response.status().as_u16());
    let headers = response.headers_mut();
    headers.extend(HeaderValue::try_from(id).map(|id| (header::HeaderName::from_static(CORRELATION_ID), id)));
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    for warning in warnings.headers().into_iter().flat_map(HeaderValue::try_from) {
        headers.append(header::WARNING, warning);
    }
    response
}

async fn dispatch(
    api: &PublicApi,
    peer: &Peer,
    id: String,
    request: Request,
    warnings: &mut Warnings,
) -> Result<Response> {
    let (mut head, body) = request.into_parts();
    let client = api.admit_client(peer, &head.headers)?;
    let (route, template, from_path) = api.routes.find(head.method.as_str(), head.uri.path())?;
    head.extensions.insert(Arc::clone(&api.open_calls));

    let context = RequestContext::new(&api.cluster, &api.records, id, client, (route.method, template));
    let handling = match &route.handler {
        Handler::Public(handle) => {
            api.anonymous.admit(client.into())?;
            let body = inputs::read(body, MAX_ANONYMOUS_BODY).await?;
            handle(context.refreshed(), fields::gather(route, &head, from_path, &body, warnings)?)
        }
        Handler::Authenticated(handle) => {
            let (auth, body) = authenticate(api, peer, context, head, body).await?;
            let (auth, body) = read_body(api, auth, body).await?;
            let fields = fields::gather(route, &auth.head, from_path, &body, warnings)?;
            handle(auth, fields)
        }
        Handler::WithOwnBody(handle) => {
            let (mut auth, mut body) = authenticate(api, peer, context, head, body).await?;
            if route.own_body == Some(JSON) {
                (auth, body) = read_body(api, auth, body).await.map(|(auth, bytes)| (auth, bytes.into()))?;
            }
            let fields = fields::gather(route, &auth.head, from_path, &[], warnings)?;
            handle((auth, body), fields)
        }
    };
    run(&api.drain, route.is_detached, handling).await
}

/// A slow body must not keep the login or the rights that its sender had when it began.
async fn read_body(api: &PublicApi, auth: Authenticated, body: Body) -> Result<(Authenticated, Bytes)> {
    let began = Instant::now();
    let body = inputs::read(body, MAX_BODY).await?;
    let mut auth = Authenticated { context: auth.refreshed(), ..auth };
    if began.elapsed() > REVIEW_AGE || !(body.is_empty() || takes_a_review(&auth.caller)) {
        let caller = caller_now(&api.authenticators, &auth.context, &auth.head, &auth.caller).await;
        auth.caller = caller.inspect_err(|error| auth.audit_login("request", Err(error)))?;
    }
    Ok((auth, body))
}

/// Returns who has sent the request, and its body, which is read only if the credential signs it.
async fn authenticate(
    api: &PublicApi,
    peer: &Peer,
    mut context: RequestContext,
    head: Parts,
    mut body: Body,
) -> Result<(Authenticated, Body)> {
    let mut presented = Presented::new(&head);
    if presented.signs_the_body() {
        presented.body = inputs::read(body, MAX_ANONYMOUS_BODY).await?;
        body = presented.body.clone().into();
        context = context.refreshed();
    }
    let caller = match api.authenticators.authenticate(&context, &presented).await {
        Ok(caller) => caller,
        Err(error) => {
            let client = context.peer.into();
            api.anonymous.admit(client).inspect_err(|_| api.unaudited.count(client, &api.drain))?;
            context.audit_login("request", Err(&error));
            return Err(error);
        }
    };
    api.admit_caller(peer, &caller, context.tenancy())?;
    if let Some((proof, until)) = &caller.single_use {
        let spent = proofs::spend(&api.records, proof, *until).await;
        context.audit_login(caller.provider, spent.as_ref().map(|()| caller.name.as_str()));
        spent?;
    }
    Ok((Authenticated { context, caller, head }, body))
}

/// A handler that is not detached is dropped with its connection.
async fn run(
    drain: &Drain,
    is_detached: bool,
    handling: BoxFuture<'static, Result<Response>>,
) -> Result<Response> {
    if is_detached { drain.spawn(handling).await.map_err(anyhow::Error::from)? } else { handling.await }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;
    use tokio::sync::oneshot;

    use super::*;

    /// Starts a handler whose caller then hangs up. The handler ends once it is told to.
    fn abandoned(drain: &Drain, is_detached: bool) -> oneshot::Sender<()> {
        let (proceed, told) = oneshot::channel();
        let handling = told.map(|_| Ok(Response::default())).boxed();
        assert!(run(drain, is_detached, handling).now_or_never().is_none());
        proceed
    }

    #[tokio::test]
    async fn a_handler_ends_when_its_caller_hangs_up() {
        assert!(abandoned(&Drain::default(), false).is_closed());
    }

    #[tokio::test]
    async fn a_detached_handler_outlives_its_caller_and_the_drain_waits_for_it() {
        let drain = Drain::default();
        let proceed = abandoned(&drain, true);
        drain.close();
        tokio::task::yield_now().await;
        assert!(drain.finished().now_or_never().is_none());
        proceed.send(()).unwrap();
        drain.finished().await;
    }
}
