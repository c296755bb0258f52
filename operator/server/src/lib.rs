//! What every replica of the operator serves.
//!
//! ```text
//!  8080  HTTP    discovery: JWKS and the OIDC document; health: probes
//!  9090  HTTP    health: Prometheus metrics
//!  9443  HTTPS   public_api ──> identity, exec
//!  8443  HTTPS   brokers ─────> config_stream
//!                gates ───────> config_stream, identity, sessions ──> exec
//! 15099  TCP     the canary of the fence probe
//! ```

mod availability;
mod brokers;
mod canary;
mod config_stream;
mod discovery;
mod error;
mod exec;
mod gates;
mod health;
mod identity;
mod internal_tls;
mod listen;
mod public_api;
mod sessions;
mod token_review;

use std::sync::Arc;

use anyhow::Result;
pub use availability::Availability;
use axum::{Extension, Router, middleware::from_fn_with_state};
use brokers::ReplicaAddress;
use cloister_auth::Authority;
use cloister_cluster::{Cluster, Lifecycle, records::Records};
use cloister_credentials::{
    connections::Connections, issuer::Issuers, mint::Minter, secret_store::SecretStore,
};
use cloister_proxy::{
    client::Network,
    serve::{Connection, Drain, accept_shared},
};
use cloister_wire::{API_PORT, layout::OPERATOR_PORT};
use config_stream::Streams;
use identity::Introspector;
use internal_tls::InternalTls;
use listen::{HANDSHAKE_TIMEOUT, listen, serve_http};
use public_api::PublicApi;
use sessions::Sessions;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

const DISCOVERY_PORT: u16 = 8080;
const METRICS_PORT: u16 = 9090;
/// This leaves room on a port for a stream from every sandbox.
const CONNECTIONS: usize = 32 << 10;
/// Each of these may hold a request body before it has proved anything.
const API_CONNECTIONS: usize = 2048;
const METRICS_CONNECTIONS: usize = 16;

/// Serves until the replica is closing, and all that its drain counts has ended. The caller sets the deadline.
pub async fn serve(
    cluster: Cluster,
    lifecycle: Lifecycle,
    availability: Availability,
    authority: Authority,
) -> Result<()> {
    // The canary opens first: while it is closed and the brokers' port is not, every fence would seem to hold.
    canary::open().await?;

    let drain = lifecycle.drain.clone();
    let tls = Arc::new(InternalTls::new(cluster.installation(), authority)?);
    let records = Records::start(&cluster).await?;
    let api = PublicApi::new(public_api::Services {
        cluster: cluster.clone(),
        records: records.clone(),
        secrets: SecretStore::new(cluster.clone()),
        connections: Connections::new(cluster.clone()),
        tls: Arc::clone(&tls),
        availability: availability.clone(),
        drain: drain.clone(),
    })?;
    let internal = internal_routes(&cluster, &records, &drain, &availability);
    let probes = health::probes(health::Services { cluster: cluster.clone(), lifecycle, availability });
    let discovery = discovery::routes(cluster.clone()).merge(probes);
    let metrics = health::metrics(cluster.clone());

    let api_port = listen(API_PORT).await?;
    let internal_port = listen(OPERATOR_PORT).await?;
    let metrics_port = listen(METRICS_PORT).await?;
    let discovery_port = listen(DISCOVERY_PORT).await?;
    let no_proxy = |_| false;
    let serving = async {
        tokio::join!(
            accept_shared(
                api_port,
                API_CONNECTIONS,
                |peer| api.is_proxy(peer),
                &drain,
                |connection| public_api::serve(Arc::clone(&api), connection)
            ),
            accept_shared(internal_port, CONNECTIONS, no_proxy, &drain, |connection| serve_tls(
                connection, &tls, &drain, &internal
            )),
            accept_shared(metrics_port, METRICS_CONNECTIONS, no_proxy, &drain, |connection| serve_plain(
                connection, &drain, &metrics
            )),
            accept_shared(discovery_port, CONNECTIONS, no_proxy, &drain, |connection| serve_plain(
                connection, &drain, &discovery
            )),
        );
        drain.finished().await;
    };
    tokio::select! {
        () = serving => Ok(()),
        never = records.sweep_forever() => match never {},
        never = identity::departures::follow(cluster, records.clone()) => match never {},
    }
}

/// Returns the routes for brokers and gates.
fn internal_routes(
    cluster: &Cluster,
    records: &Records,
    drain: &Drain,
    availability: &Availability,
) -> Router {
    let streams = Streams { drain: drain.clone(), availability: availability.clone() };
    let brokers = brokers::routes(brokers::Services {
        cluster: cluster.clone(),
        minter: Minter::new(cluster.clone(), records.clone(), drain.clone()),
        streams: streams.clone(),
    });
    let gates = gates::routes(gates::Services {
        cluster: cluster.clone(),
        introspector: Introspector::new(cluster, records),
        issuers: Issuers::new(cluster.clone()),
        sessions: Sessions::new(cluster.clone(), drain.clone()),
        streams,
    });
    brokers.merge(gates).layer(from_fn_with_state(availability.clone(), availability::require))
}

fn serve_plain(connection: Connection, drain: &Drain, routes: &Router) -> impl Future<Output = ()> + use<> {
    let drain = drain.clone();
    let routes = routes.clone();
    async move { serve_http(connection, &drain, routes).await }
}

fn serve_tls(
    connection: Connection,
    tls: &InternalTls,
    drain: &Drain,
    routes: &Router,
) -> impl Future<Output = ()> + use<> {
    let replica = Extension(ReplicaAddress(connection.local_address()));
    let client = Extension(Network::from(connection.peer().address));
    // It is boxed so that a stream does not hold the handshake's memory for as long as it lasts.
    let handshake = Box::pin(timeout(HANDSHAKE_TIMEOUT, TlsAcceptor::from(tls.config()).accept(connection)));
    let drain = drain.clone();
    let routes = routes.clone();
    async move {
        let Ok(Ok(stream)) = handshake.await else { return };
        serve_http(stream, &drain, Router::new().fallback_service(routes).layer((replica, client))).await;
    }
}
