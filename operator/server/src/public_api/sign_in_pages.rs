//! The two pages that a person sees while connecting an account. Neither needs a login.

use std::{collections::HashMap, sync::Arc};

use axum::{
    Router,
    extract::{RawQuery, Request, State},
    http::{HeaderMap, StatusCode, header},
    middleware::{Next, from_fn_with_state},
    response::{IntoResponse, Response},
    routing::get,
};
use cloister_credentials::connections::{self, CALLBACK_PATH, Invitation, SIGN_IN_PATH, SIGN_IN_TIME};
use cloister_proxy::serve::Peer;

use super::PublicApi;
use crate::availability;

/// Each sign-in has a cookie of its own, since a browser may have several open. The prefix keeps neighbouring hosts
/// from planting one.
fn cookie_name(state: &str) -> String {
    format!("__Host-cloister-sign-in-{:.8}", cloister_auth::sha256(state))
}

pub fn routes(api: &Arc<PublicApi>, peer: Arc<Peer>) -> Router {
    let limit = move |State(api): State<Arc<PublicApi>>, request: Request, next: Next| {
        let client = api.admit_client(&peer, request.headers());
        async move {
            if api.availability.has_stood_down() {
                return availability::refusal();
            }
            match client.and_then(|client| api.anonymous.admit(client.into())) {
                Ok(()) => next.run(request).await,
                Err(limited) => limited.into_response(),
            }
        }
    };
    Router::new()
        .route(SIGN_IN_PATH, get(sign_in))
        .route(CALLBACK_PATH, get(callback))
        .route_layer(from_fn_with_state(Arc::clone(api), limit))
        .with_state(Arc::clone(api))
}

fn fields(RawQuery(query): RawQuery) -> HashMap<String, String> {
    form_urlencoded::parse(query.unwrap_or_default().as_bytes()).into_owned().collect()
}

async fn sign_in(State(api): State<Arc<PublicApi>>, query: RawQuery) -> Result<Response, Response> {
    let link = serde_json::from_value(serde_json::json!(fields(query)))
        .map_err(|_| page(StatusCode::BAD_REQUEST, "<p>This link is cut short. Copy the whole of it.</p>"))?;
    let Invitation { service, user, org, url, state, cookie } =
        api.connections.begin_sign_in(link).await.map_err(refused)?;
    let [service, user, org, url] = [service, user, org, url].map(|text| escaped(&text));
    let body = format!(
        "<h1>Connect {service}</h1><p>Agents that run for <b>{user}</b> in the org <b>{org}</b> will act as you in \
         {service}. If that is not you, close this page.</p><p><a href=\"{url}\">Continue to {service}</a></p>"
    );
    let name = cookie_name(&state);
    let seconds = SIGN_IN_TIME.as_secs();
    let cookie = format!("{name}={cookie}; Max-Age={seconds}; Path=/; HttpOnly; SameSite=Lax; Secure");
    Ok(([(header::SET_COOKIE, cookie)], page(StatusCode::OK, &body)).into_response())
}

async fn callback(State(api): State<Arc<PublicApi>>, headers: HeaderMap, query: RawQuery) -> Response {
    let fields = fields(query);
    let field = |name| fields.get(name).map(String::as_str);
    let state = field("state").unwrap_or_default();
    let code = field("code").ok_or(field("error").unwrap_or_default());
    let name = cookie_name(state);
    let lines = headers.get_all(header::COOKIE).into_iter().filter_map(|line| line.to_str().ok());
    let cookie = lines
        .flat_map(|line| line.split(';'))
        .find_map(|pair| pair.trim().strip_prefix(&name)?.strip_prefix('='));
    // The code works once, so its tokens are stored even if the browser has gone.
    let finishing = {
        let connections = api.connections.clone();
        let [state, cookie] = [state, cookie.unwrap_or_default()].map(String::from);
        let code = code.map(String::from).map_err(String::from);
        api.drain.spawn(async move {
            connections.finish_sign_in(&state, &cookie, code.as_deref().map_err(String::as_str)).await
        })
    };
    let Ok(outcome) = finishing.await else {
        return page(StatusCode::SERVICE_UNAVAILABLE, "<p>The sign-in was interrupted. Try again.</p>");
    };
    match outcome {
        Ok(service) => page(
            StatusCode::OK,
            &format!("<h1>{} is connected</h1><p>You can close this page.</p>", escaped(&service)),
        ),
        Err(refusal) => refused(refusal),
    }
}

fn refused(error: connections::Error) -> Response {
    let status = if error.is_outage() { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::BAD_REQUEST };
    page(status, &format!("<p>{}.</p>", escaped(&error.to_string())))
}

fn page(status: StatusCode, body: &str) -> Response {
    let headers = [
        (header::CONTENT_TYPE, "text/html; charset=utf-8"),
        (header::CACHE_CONTROL, "no-store"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CONTENT_SECURITY_POLICY, "default-src 'none'; frame-ancestors 'none'"),
    ];
    (status, headers, format!("<!doctype html><html lang=\"en\"><title>Cloister</title>{body}</html>\n"))
        .into_response()
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
