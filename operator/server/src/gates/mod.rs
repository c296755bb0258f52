//! The routes for gates, each of which proves with a pod-bound token which Agent it serves.
//!
//! Whoever may run pods in a project can pose as its gates. So a gate is given only what is exposed to
//! gates, and its word never makes anybody a Cloister user.

mod deliveries;
mod replay_store;
mod rpc;

use std::sync::Arc;

use axum::{
    Json, Router,
    body::Body,
    extract::{DefaultBodyLimit, FromRequestParts, State},
    http::{StatusCode, request::Parts},
    response::{IntoResponse, Response},
    routing::post,
};
use cloister_api::resources::Agent;
use cloister_cluster::{Cluster, Listener};
use cloister_core::{
    config::{gate_agent, gate_configuration},
    state::Observed,
    status::Problem,
};
use cloister_credentials::issuer::Issuers;
use cloister_wire::gate::{Configuration, RPC_ROUTE, Rpc, STREAM_ROUTE, TOKEN_AUDIENCE};

use crate::{
    config_stream::{self, Source, Streams, Update},
    identity::Introspector,
    sessions::{Sessions, unavailable},
    token_review::{BoundPod, Reviewer},
};

const MAX_RPC: usize = 1 << 20;
static REVIEWER: Reviewer = Reviewer::new(TOKEN_AUDIENCE);

pub struct Services {
    pub cluster: Cluster,
    pub introspector: Introspector,
    pub issuers: Issuers,
    pub sessions: Sessions,
    pub streams: Streams,
}

pub fn routes(services: Services) -> Router {
    Router::new()
        .route(STREAM_ROUTE, post(open_stream))
        .route(RPC_ROUTE, post(answer))
        .layer(DefaultBodyLimit::max(MAX_RPC))
        .with_state(Arc::new(services))
}

/// A gate that has proved which pod it runs in.
struct Gate(BoundPod);

impl FromRequestParts<Arc<Services>> for Gate {
    type Rejection = StatusCode;

    async fn from_request_parts(request: &mut Parts, services: &Arc<Services>) -> Result<Self, StatusCode> {
        REVIEWER.pod_of(services.cluster.client(), request).await.map(Self)
    }
}

impl Gate {
    fn agent<'a>(&self, observed: &Observed<'a>) -> Option<&'a Agent> {
        gate_agent(observed, self.0.find(observed)?, &self.0.account)
    }
}

async fn open_stream(State(services): State<Arc<Services>>, gate: Gate) -> Result<Body, StatusCode> {
    if services.cluster.observe(|observed| gate.agent(observed).is_none()) {
        return Err(StatusCode::GONE);
    }
    Ok(services.streams.open(&services.cluster, GateSource { gate, sent: None }))
}

struct GateSource {
    gate: Gate,
    sent: Option<Configuration>,
}

impl Source for GateSource {
    fn update(&mut self, listener: &Listener) -> Update {
        let current =
            listener.observe(|observed| Some(gate_configuration(observed, self.gate.agent(observed)?)));
        // The stream ends with its Agent, and the gate's next try is answered with 410.
        let Some((configuration, problems)) = current else { return Update::End(None) };
        if problems.iter().any(Problem::is_unknown) || self.sent.as_ref() == Some(&configuration) {
            return Update::Unchanged;
        }
        config_stream::line(self.sent.insert(configuration)).map_or(Update::End(None), Update::Send)
    }
}

async fn answer(State(services): State<Arc<Services>>, gate: Gate, Json(rpc): Json<Rpc>) -> Response {
    let Some(agent) = services.cluster.observe(|observed| gate.agent(observed).cloned()) else {
        return StatusCode::GONE.into_response();
    };
    // It has a task of its own, so that a gate that hangs up cannot stop it between two of its writes.
    let drain = services.streams.drain.clone();
    let answer = drain.spawn(async move { rpc::answer(&services, &agent, rpc).await });
    let answer = answer.await.map_err(unavailable).flatten();
    answer.unwrap_or_else(|refusal| (StatusCode::UNPROCESSABLE_ENTITY, Json(refusal)).into_response())
}
