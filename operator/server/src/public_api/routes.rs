//! The table of operations. An operation needs authentication unless it is declared public.

use axum::{
    Json,
    body::Body,
    http::header,
    response::{IntoResponse, Response},
};
use cloister_api::http::{ALIASES, Operation};
use cloister_wire::fields::Shape;
use futures::{FutureExt, TryFutureExt, future::BoxFuture};

use super::{
    inputs::{self, Fields},
    openapi,
};
use crate::{
    error::{Error, Result},
    identity::{Authenticated, RequestContext},
};

pub const MAX_BODY: usize = 1 << 20;
pub const JSON: &str = "application/json";
pub const BYTES: &str = "application/octet-stream";

type Erased<Context> = Box<dyn Fn(Context, Fields) -> BoxFuture<'static, Result<Response>> + Send + Sync>;

pub enum Handler {
    Public(Erased<RequestContext>),
    Authenticated(Erased<Authenticated>),
    /// The caller is authenticated, and the handler reads the body itself.
    WithOwnBody(Erased<(Authenticated, Body)>),
}

pub struct Route {
    pub method: &'static str,
    pub paths: &'static [&'static str],
    pub has_body: bool,
    pub shape: Shape,
    /// The media type of a body that is not the operation's fields.
    pub own_body: Option<&'static str>,
    /// The media type of a success.
    pub answers_with: &'static str,
    pub describe: openapi::Describe,
    pub handler: Handler,
    pub is_detached: bool,
}

#[derive(Default)]
pub struct Routes(Vec<Route>);

impl Route {
    /// Lets the handler finish even if its caller hangs up. This is for one that must not stop between two writes,
    /// or between a write and its audit line. It must never be used for one that waits for a sandbox.
    pub fn detached(&mut self) {
        self.is_detached = true;
    }

    pub fn is_public(&self) -> bool {
        matches!(self.handler, Handler::Public(_))
    }
}

/// Gives a handler a service of its own, as its first argument.
pub fn with<S: Clone, Context, O, F>(
    service: &S,
    handle: fn(S, Context, O) -> F,
) -> impl Fn(Context, O) -> F + Clone + use<S, Context, O, F> {
    let service = service.clone();
    move |context, operation| handle(service.clone(), context, operation)
}

fn erase<Context: Send + 'static, O: Operation, F, T>(
    handle: impl Fn(Context, O) -> F + Clone + Send + Sync + 'static,
    respond: fn(T) -> Response,
) -> Erased<Context>
where
    F: Future<Output = Result<T>> + Send + 'static,
    T: 'static,
{
    Box::new(move |context, fields| {
        let handle = handle.clone();
        async move { handle(context, inputs::decode(fields)?).await.map(respond) }.boxed()
    })
}

impl Routes {
    /// Adds a route for callers who have proved who they are. The handler decides what they may do.
    pub fn authenticated<O: Operation, F>(
        &mut self,
        handle: impl Fn(Authenticated, O) -> F + Clone + Send + Sync + 'static,
    ) -> &mut Route
    where
        F: Future<Output = Result<O::Output>> + Send + 'static,
    {
        self.add::<O>(
            Handler::Authenticated(erase(handle, |output| Json(output).into_response())),
            None,
            JSON,
        )
    }

    /// Adds a route for anybody at all.
    pub fn public<O: Operation, F>(
        &mut self,
        handle: impl Fn(RequestContext, O) -> F + Clone + Send + Sync + 'static,
    ) -> &mut Route
    where
        F: Future<Output = Result<O::Output>> + Send + 'static,
    {
        self.add::<O>(Handler::Public(erase(handle, |output| Json(output).into_response())), None, JSON)
    }

    /// Adds an authenticated route whose answer is sent as it is made.
    pub fn streamed<O: Operation, F>(
        &mut self,
        media_type: &'static str,
        handle: impl Fn(Authenticated, O) -> F + Clone + Send + Sync + 'static,
    ) where
        F: Future<Output = Result<Response>> + Send + 'static,
    {
        let labelled = move |auth, operation| {
            handle(auth, operation).map_ok(move |response| ([(header::CONTENT_TYPE, media_type)], response))
        };
        self.add::<O>(Handler::Authenticated(erase(labelled, IntoResponse::into_response)), None, media_type);
    }

    /// Adds an authenticated route whose fields are in the query. The router reads and limits a body of
    /// JSON, and passes any other on as it arrives.
    pub fn with_own_body<O: Operation, F>(
        &mut self,
        media_type: &'static str,
        handle: impl Fn((Authenticated, Body), O) -> F + Clone + Send + Sync + 'static,
    ) where
        F: Future<Output = Result<Response>> + Send + 'static,
    {
        self.add::<O>(Handler::WithOwnBody(erase(handle, |response| response)), Some(media_type), JSON);
    }

    fn add<O: Operation>(
        &mut self,
        handler: Handler,
        own_body: Option<&'static str>,
        answers_with: &'static str,
    ) -> &mut Route {
        self.0.push_mut(Route {
            method: O::METHOD,
            paths: O::PATHS,
            has_body: O::has_body(),
            shape: ALIASES
                .iter()
                .fold(Shape::of::<O>(), |shape, (alias, name)| shape.with_alias(alias, name)),
            own_body,
            answers_with,
            describe: openapi::describe::<O>,
            handler,
            is_detached: false,
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = &Route> {
        self.0.iter()
    }

    pub fn find(&self, method: &str, path: &str) -> Result<(&Route, &'static str, Fields)> {
        let mut outcome = Err(Error::not_found("there is no such route; see /openapi.json"));
        for (route, template) in
            self.iter().flat_map(|route| route.paths.iter().map(move |template| (route, *template)))
        {
            match inputs::from_path(template, path) {
                Some(fields) if route.method == method => return Ok((route, template, fields)),
                Some(_) => {
                    outcome =
                        Err(Error::method_not_allowed("this route takes another method; see /openapi.json"))
                }
                None => {}
            }
        }
        outcome
    }
}
