//! The routes for brokers, each of which proves with a pod-bound token which sandbox it serves.

mod capabilities;
mod minting;
mod reports;
mod stream;

use std::{net::IpAddr, sync::Arc};

use axum::{
    Router,
    extract::{DefaultBodyLimit, FromRequestParts},
    http::{StatusCode, request::Parts},
    routing::post,
};
use cloister_cluster::Cluster;
use cloister_core::config::BrokerPod;
use cloister_credentials::mint::Minter;
use cloister_wire::{MINT_ROUTE, REPORT_ROUTE, SSH_SIGN_ROUTE, STREAM_ROUTE, TOKEN_AUDIENCE};

use crate::{config_stream::Streams, token_review::Reviewer};

const MAX_REPORT: usize = 8 << 10;
/// This holds a rejected token of 16 KiB, or an SSH agent's two messages of 16 KiB in base64.
const MAX_MINT_REQUEST: usize = 64 << 10;
static REVIEWER: Reviewer = Reviewer::new(TOKEN_AUDIENCE);

pub struct Services {
    pub cluster: Cluster,
    pub minter: Minter,
    pub streams: Streams,
}

/// This request extension holds the address of the replica's own pod, at which a broker probes its fence.
#[derive(Clone, Copy)]
pub struct ReplicaAddress(pub Option<IpAddr>);

pub fn routes(services: Services) -> Router {
    Router::new()
        .route(STREAM_ROUTE, post(stream::open))
        .route(REPORT_ROUTE, post(reports::report).layer(DefaultBodyLimit::max(MAX_REPORT)))
        .route(MINT_ROUTE, post(minting::mint).layer(DefaultBodyLimit::max(MAX_MINT_REQUEST)))
        .route(SSH_SIGN_ROUTE, post(minting::sign_ssh_login).layer(DefaultBodyLimit::max(MAX_MINT_REQUEST)))
        .with_state(Arc::new(services))
}

/// A broker that has proved which pod it runs in.
struct Broker(BrokerPod);

impl FromRequestParts<Arc<Services>> for Broker {
    type Rejection = StatusCode;

    async fn from_request_parts(request: &mut Parts, services: &Arc<Services>) -> Result<Self, StatusCode> {
        let bound = REVIEWER.pod_of(services.cluster.client(), request).await?;
        let pod = services.cluster.observe(|observed| BrokerPod::of(bound.find(observed)?));
        pod.map(Self).ok_or(StatusCode::FORBIDDEN)
    }
}
