//! What a replica says of itself: to the kubelet, to the other replicas and to Prometheus.

use axum::{
    Router,
    extract::State,
    http::{StatusCode, header::CONTENT_TYPE},
    response::IntoResponse,
    routing::get,
};
use cloister_cluster::{Cluster, Lifecycle, Stage};
use cloister_credentials::keys;
use cloister_wire::layout::METRICS_CONTENT_TYPE;

use crate::availability::{Availability, FRESHNESS_ROUTE};

#[derive(Clone)]
pub struct Services {
    pub cluster: Cluster,
    pub lifecycle: Lifecycle,
    pub availability: Availability,
}

pub fn probes(services: Services) -> Router {
    Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(readiness))
        .route(FRESHNESS_ROUTE, get(freshness))
        .with_state(services)
}

pub fn metrics(cluster: Cluster) -> Router {
    Router::new().route("/metrics", get(metrics_page)).with_state(cluster)
}

impl Services {
    /// A stale replica stays ready until it stands down, since all may be stale.
    fn is_ready(&self) -> bool {
        self.lifecycle.stage() == Stage::Serving
            && !self.availability.has_stood_down()
            && self.cluster.observe(keys::have_been_made)
    }
}

fn status(is_ok: bool) -> StatusCode {
    if is_ok { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE }
}

async fn readiness(State(services): State<Services>) -> StatusCode {
    status(services.is_ready())
}

async fn freshness(State(services): State<Services>) -> StatusCode {
    status(services.is_ready() && !services.cluster.is_stale())
}

async fn metrics_page(State(cluster): State<Cluster>) -> impl IntoResponse {
    let page = cluster.observe(|observed| cluster.metrics().page(observed, &keys::usable_secrets(observed)));
    ([(CONTENT_TYPE, METRICS_CONTENT_TYPE)], page)
}
