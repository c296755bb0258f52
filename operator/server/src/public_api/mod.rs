//! The HTTP API. Its operations are declared in `cloister_api::http`, and its state is in Kubernetes.
//!
//! ```text
//! request ─> router ─┬─ public ──────────────────> RequestContext ─┬─> handler ─> identity, exec, credentials
//!                    └─ authenticators ─> Caller ─> Authenticated ─┘
//! ```

mod certificate;
mod client;
mod fields;
mod handlers;
mod inputs;
mod limits;
mod open_calls;
mod openapi;
mod recheck;
mod router;
mod routes;
mod sign_in_pages;
mod unaudited;

use std::sync::Arc;

use anyhow::Result;
use certificate::Certificates;
use cloister_cluster::{Cluster, records::Records};
use cloister_credentials::{connections::Connections, secret_store::SecretStore};
use cloister_proxy::{
    client::Network,
    serve::{Connection, Drain},
};
use limits::Limit;
use open_calls::OpenCalls;
use routes::Routes;
use tokio::time::timeout;
use unaudited::Unaudited;

use crate::{
    availability::Availability,
    identity::{RateKey, authenticators::Authenticators},
    internal_tls::InternalTls,
    listen::{HANDSHAKE_TIMEOUT, serve_http},
};

/// What the API is built from.
pub struct Services {
    pub cluster: Cluster,
    pub records: Records,
    pub secrets: SecretStore,
    pub connections: Connections,
    pub tls: Arc<InternalTls>,
    pub availability: Availability,
    pub drain: Drain,
}

/// What takes a connection as far as a handler. No operation's handler sees it.
pub struct PublicApi {
    cluster: Cluster,
    records: Records,
    connections: Connections,
    availability: Availability,
    drain: Drain,
    routes: Arc<Routes>,
    authenticators: Arc<Authenticators>,
    open_calls: Arc<OpenCalls>,
    certificates: Certificates,
    /// This counts the requests that need no credential, and those whose credential fails.
    anonymous: Limit<Network>,
    unaudited: Unaudited,
    callers: Limit<RateKey>,
}

impl PublicApi {
    pub fn new(services: Services) -> Result<Arc<Self>> {
        let installation = services.cluster.installation();
        let limits = &installation.settings.api.rate_limit;
        let authenticators = Arc::new(Authenticators::new(installation, &services.tls)?);
        Ok(Arc::new(Self {
            routes: Arc::new_cyclic(|table| handlers::routes(&services, &authenticators, table)),
            open_calls: OpenCalls::new(&authenticators),
            unaudited: Unaudited::default(),
            authenticators,
            certificates: Certificates::new(installation, &services.tls)?,
            anonymous: Limit::new(limits.anonymous),
            callers: Limit::new(limits.caller),
            cluster: services.cluster,
            records: services.records,
            connections: services.connections,
            availability: services.availability,
            drain: services.drain,
        }))
    }
}

pub async fn serve(api: Arc<PublicApi>, connection: Connection) {
    let peer = Arc::clone(connection.peer());
    if let Ok(Ok(stream)) = timeout(HANDSHAKE_TIMEOUT, api.certificates.accept(connection)).await {
        let drain = api.drain.clone();
        let pages = sign_in_pages::routes(&api, Arc::clone(&peer));
        serve_http(stream, &drain, pages.fallback(move |request| router::answer(api, peer, request))).await;
    }
}
