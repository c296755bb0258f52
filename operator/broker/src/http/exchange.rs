//! One request: route, admit, inject, send, scrub.

use std::sync::Arc;

use bytes::Bytes;
use cloister_proxy::headers::{ask_for_websocket, drop_hop_by_hop, method_overrides, names_websocket};
use cloister_wire::Protocol;
use http::{
    HeaderValue, Method, Request, Response, StatusCode,
    header::{CONTENT_LENGTH, CONTENT_TYPE, RETRY_AFTER, TRANSFER_ENCODING, WWW_AUTHENTICATE},
    request::Parts,
};
use hyper::body::{Body, Incoming};

use super::{
    Entry, PendingUpgrade, RequestBody, Session,
    body::ResponseBody,
    headers, inject,
    lookout::Lookout,
    ranges::{self, Asked},
    response,
    route::Route,
};
use crate::{
    connection::Arrival,
    flow::{Flow, RequestLine, Stop},
    limits,
    upstream::{self, Lease, Version},
};

pub(super) async fn answer(session: &Session, request: Request<Incoming>) -> Response<ResponseBody> {
    let Some(settings) = session.client.broker.current() else {
        return own_answer(
            StatusCode::FORBIDDEN,
            "Cloister refused the request: the sandbox is being removed.\n".into(),
        );
    };
    let (head, body) = request.into_parts();
    let routed = session.router.route(&settings, &head);
    if let (Ok(Route { endpoint, .. }), &Method::CONNECT, Entry::Proxy) =
        (&routed, &head.method, &session.router.entry)
    {
        // Judged once it shows what it carries. Clients hide the body of a refused CONNECT.
        let arrival =
            Arrival { destination: Some(endpoint.destination.clone()), binding: true, port: endpoint.port };
        *session.upgrade.lock() = Some(Box::new(PendingUpgrade::Connect(arrival)));
        return Response::default();
    }

    let (endpoint, route) = match routed {
        Ok(route) => (Arc::clone(&route.endpoint), Ok(route)),
        Err((endpoint, stop)) => (endpoint, Err(stop)),
    };
    let overrides = method_overrides(&head.headers, &head.uri);
    let route = route.and_then(|route| {
        overrides.is_some().then_some(route).ok_or_else(|| {
            Stop::Refused(
                StatusCode::BAD_REQUEST,
                "a method-override header or a _method parameter must hold one method".into(),
            )
        })
    });
    let protocol = if endpoint.is_tls() { Protocol::Https } else { Protocol::Http };
    let line = RequestLine {
        method: head.method.clone(),
        uri: head.uri.clone(),
        overrides: overrides.unwrap_or_default(),
        opens_websocket: head.method == Method::GET && body.is_end_stream() && names_websocket(&head.headers),
    };
    let mut flow = Flow::new(&session.client, &settings, protocol, endpoint, Some(line));
    let body = RequestBody::new(body, &flow);
    let forwarded = match route {
        Ok(route) => forward(session, &mut flow, &route, head, body).await,
        Err(stop) => Err(stop),
    };
    match forwarded {
        Ok(forwarded) => relay(session, flow, forwarded).await,
        Err(stop) => refuse(flow, stop),
    }
}

struct Forwarded {
    response: Response<Incoming>,
    lease: Lease,
    scrubbing: Option<(Lookout, Asked)>,
    asked_for_websocket: bool,
}

async fn forward(
    session: &Session,
    flow: &mut Flow,
    route: &Route,
    mut head: Parts,
    mut body: RequestBody,
) -> Result<Forwarded, Stop> {
    check_shape(&head)?;
    flow.admit()?;
    let (broker, endpoint) = (session.client.broker, &route.endpoint);
    let asked_for_websocket = flow.shared.request.as_ref().is_some_and(|line| line.opens_websocket);
    let version = match head.version {
        _ if asked_for_websocket => Version::Http1,
        http::Version::HTTP_2 if !endpoint.is_tls() => Version::PlainHttp2,
        _ => Version::Negotiated,
    };
    headers::prepare_request(&mut head.headers);
    if asked_for_websocket {
        ask_for_websocket(&mut head.headers);
    }
    let is_minted = flow.settings()?.credentials.mints_for(endpoint);
    let obtained = match is_minted {
        true => Box::pin(inject::obtain(broker, flow, &head, &mut body)).await?,
        false => Default::default(),
    };

    let mut kept = broker.pool.take(endpoint, version).filter(|lease| flow.connected(lease.address).is_ok());
    let (mut scrubbing, mut injected_under) = (None, None);
    loop {
        let mut lease = match kept.take() {
            Some(lease) => lease,
            None => {
                let lease = Box::pin(Lease::connect(broker, &*flow.settings()?, endpoint, version)).await?;
                flow.connected(lease.address)?;
                lease
            }
        };
        // The settings are read only now, so that a binding that was deleted while the broker dialled is not
        // used.
        let settings = flow.settings()?;
        if flow.credentials.is_empty() {
            // It comes first because a signature covers these headers, and a range is widened only once.
            if scrubbing.is_none()
                && let Some(lookout) = Lookout::new(broker, &settings, endpoint)
            {
                headers::ask_for_scrubbable(&mut head.headers);
                let asked = ranges::widen(&mut head, &lookout.needles);
                scrubbing = Some((lookout, asked));
            }
            flow.set_unscrubbed(scrubbing.is_none());
            inject::add_credentials(broker, &settings, flow, route, &obtained, &mut head)?;
            injected_under = Some(Arc::downgrade(&settings));
        } else if injected_under.as_ref().is_some_and(|earlier| earlier.as_ptr() != Arc::as_ptr(&settings)) {
            return Err(Stop::Failed(
                StatusCode::BAD_GATEWAY,
                "the server closed the connection; try again".into(),
            ));
        }
        drop(settings);
        headers::address(&mut head, route, lease.is_http2(), !body.is_end_stream())
            .map_err(|error| Stop::Refused(StatusCode::BAD_REQUEST, error.to_string().into()))?;
        // A server may close a kept connection just as the request is on its way.
        let spare = (lease.is_reused && body.is_end_stream() && headers::is_repeatable(&head.method))
            .then(|| head.clone());
        let mut failure = match lease.send(Request::from_parts(head, body)).await {
            Ok(response) => {
                if response.status() == StatusCode::UNAUTHORIZED {
                    obtained.reject(broker);
                }
                return Ok(Forwarded { response, lease, scrubbing, asked_for_websocket });
            }
            Err(failure) => failure,
        };
        broker.pool.forget(endpoint);
        let unsent = failure.take_message().filter(|_| lease.is_reused).map(Request::into_parts);
        let again = unsent.or(spare.map(|head| (head, RequestBody::default())));
        (head, body) = again.ok_or_else(|| upstream::Error::Http(failure.into_error()))?;
    }
}

fn check_shape(head: &Parts) -> Result<(), Stop> {
    let target_size = head.uri.path_and_query().map_or(0, |target| target.as_str().len());
    if target_size + headers::size(&head.headers) > limits::HEAD_BYTES {
        let reason = format!("its head is larger than {} KiB", limits::HEAD_BYTES >> 10);
        return Err(Stop::Refused(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, reason.into()));
    }
    if head.method == Method::CONNECT {
        return Err(Stop::forbidden("CONNECT is served only at the address in CLOISTER_PROXY"));
    }
    Ok(())
}

async fn relay(session: &Session, mut flow: Flow, forwarded: Forwarded) -> Response<ResponseBody> {
    let Forwarded { mut response, lease, mut scrubbing, asked_for_websocket } = forwarded;
    let switches = response.status() == StatusCode::SWITCHING_PROTOCOLS;
    if switches && !(asked_for_websocket && names_websocket(response.headers())) {
        return refuse(
            flow,
            Stop::Failed(
                StatusCode::BAD_GATEWAY,
                "the server switched to a protocol that was not asked for".into(),
            ),
        );
    }
    let upgrade = switches.then(|| hyper::upgrade::on(&mut response));
    let (mut head, mut body) = response.into_parts();
    flow.status = Some(head.status);
    head.version = http::Version::HTTP_11;
    drop_hop_by_hop(&mut head.headers);
    if let Some((lookout, _)) = &mut scrubbing {
        lookout.refresh();
        response::scrub_head(&mut head, &lookout.needles);
    }
    if let Some(upstream) = upgrade {
        ask_for_websocket(&mut head.headers);
        let lookout = scrubbing.map(|(lookout, _)| lookout);
        *session.upgrade.lock() = Some(Box::new(PendingUpgrade::WebSocket { flow, upstream, lookout }));
        return Response::from_parts(head, ResponseBody::default());
    }

    let (start, filter) = match scrubbing {
        Some((lookout, asked)) => match response::scrub_body(&mut head, &mut body, lookout, &asked).await {
            Ok(scrubbed) => scrubbed,
            Err(stop) => return refuse(flow, stop),
        },
        None => (Bytes::new(), None),
    };
    flow.status = Some(head.status);
    if head.status == StatusCode::RANGE_NOT_SATISFIABLE {
        // The margin that the server may have sent in its place is not read, which is no fault.
        flow.end(None);
    }
    // hyper frames the body anew for the sandbox's version of HTTP.
    if head.headers.remove(TRANSFER_ENCODING).is_some() {
        head.headers.remove(CONTENT_LENGTH);
    }
    Response::from_parts(
        head,
        ResponseBody::relaying(start, body, filter, flow, lease, &session.client.broker.pool),
    )
}

fn refuse(mut flow: Flow, stop: Stop) -> Response<ResponseBody> {
    let status = stop.status();
    let retry_after = match &stop {
        Stop::Limited { retry_after, .. } => Some(retry_after.as_secs_f64().ceil() as u64),
        _ => None,
    };
    let challenge = match &stop {
        Stop::SignIn { url, .. } => format!("Cloister sign_in_url=\"{url}\"").try_into().ok(),
        _ => None,
    };
    flow.status = Some(status);
    let mut response = own_answer(status, flow.stop(stop));
    let headers = response.headers_mut();
    headers.extend(retry_after.map(|seconds| (RETRY_AFTER, seconds.into())));
    headers.extend(challenge.map(|challenge| (WWW_AUTHENTICATE, challenge)));
    if let Ok(id) = flow.id().try_into() {
        headers.insert("x-cloister-id", id);
    }
    response
}

fn own_answer(status: StatusCode, text: String) -> Response<ResponseBody> {
    let mut response = Response::new(ResponseBody::text(text));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
    response
}
