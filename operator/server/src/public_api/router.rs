//! The one way from a request to its handler: rate limits, authentication, and the operation's fields.

use std::{net::IpAddr, sync::Arc};

use axum::{
    body::Body,
    extract::Request,
    http::{HeaderValue, header, request::Parts},
    response::{IntoResponse, Response},
};
use cloister_api::http::CORRELATION_ID;
use cloister_proxy::serve::Drain;
use futures::future::BoxFuture;

use super::{
    PublicApi, inputs,
    routes::{Handler, MAX_BODY},
};
use crate::{
    availability,
    error::{Error, Result},
    identity::{Authenticated, Caller, RequestContext, authenticators::Presented, proofs},
};

/// This much is read before anybody has proved anything: on public routes, and to check a signed request.
const MAX_ANONYMOUS_BODY: usize = 128 << 10;

pub async fn answer(api: Arc<PublicApi>, peer: IpAddr, request: Request) -> Response {
    let is_usable = |id: &&str| {
        (1..=64).contains(&id.len())
            && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    let given = request.headers().get(CORRELATION_ID).and_then(|id| id.to_str().ok()).filter(is_usable);
    let id = given.map_or_else(|| cloister_auth::random_id().unwrap_or_default(), Into::into);
    let mut response = if api.availability.has_stood_down() {
        availability::refusal()
    } else {
        dispatch(&api, peer, id.clone(), request).await.unwrap_or_else(IntoResponse::into_response)
    };
    api.cluster.metrics().count_api_request(response.status().as_u16());
    let headers = response.headers_mut();
    headers.extend(HeaderValue::try_from(id).map(|id| (header::HeaderName::from_static(CORRELATION_ID), id)));
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

async fn dispatch(api: &PublicApi, peer: IpAddr, id: String, request: Request) -> Result<Response> {
    let (head, body) = request.into_parts();
    let (route, template, from_path) = api.routes.find(head.method.as_str(), head.uri.path())?;

    let context = RequestContext::new(&api.cluster, &api.records, id, peer, (route.method, template));
    let fields = |body: &[u8]| {
        let mut fields = if route.has_body {
            inputs::from_body(body)?
        } else {
            inputs::from_query(head.uri.query().unwrap_or_default())?
        };
        fields.extend(from_path);
        Ok::<_, Error>(fields)
    };
    let handling = match &route.handler {
        Handler::Public(handle) => {
            api.anonymous.admit(peer)?;
            handle(context, fields(&inputs::read(body, MAX_ANONYMOUS_BODY).await?)?)
        }
        Handler::Authenticated(handle) => {
            let (caller, body) = authenticate(api, &context, &head, body).await?;
            let fields = fields(&inputs::read(body, MAX_BODY).await?)?;
            // A slow body must not keep the rights that its sender had when it began.
            handle(Authenticated { context: context.refreshed(), caller, head }, fields)
        }
        Handler::WithOwnBody(handle) => {
            let (caller, body) = authenticate(api, &context, &head, body).await?;
            let fields = fields(&[])?;
            handle((Authenticated { context, caller, head }, body), fields)
        }
    };
    run(&api.drain, route.is_detached, handling).await
}

/// Returns who has sent the request, and its body, which is read only if the credential signs it.
async fn authenticate(
    api: &PublicApi,
    context: &RequestContext,
    head: &Parts,
    mut body: Body,
) -> Result<(Caller, Body)> {
    let mut presented = Presented::new(head);
    if presented.signs_the_body() {
        presented.body = inputs::read(body, MAX_ANONYMOUS_BODY).await?;
        body = presented.body.clone().into();
    }
    let caller = match api.authenticators.authenticate(context, &presented).await {
        Ok(caller) => caller,
        Err(error) => {
            api.anonymous.admit(context.peer)?;
            context.audit_login("request", Err(&error));
            return Err(error);
        }
    };
    api.callers.admit(caller.rate_key())?;
    if let Some((proof, until)) = &caller.single_use {
        let spent = proofs::spend(&api.records, proof, *until).await;
        context.audit_login(caller.provider, spent.as_ref().map(|()| caller.name.as_str()));
        spent?;
    }
    Ok((caller, body))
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
