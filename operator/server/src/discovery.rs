//! The public documents by which any service can verify a sandbox's token.

use axum::{
    Json, Router,
    extract::State,
    http::{StatusCode, header::CACHE_CONTROL},
    response::IntoResponse,
    routing::get,
};
use cloister_cluster::Cluster;
use cloister_core::installation::Installation;
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

const JWKS_ROUTE: &str = "/.well-known/jwks.json";
/// This is also the longest that a cache on the way keeps a key after an emergency rotation.
const LONGEST_CACHING: SignedDuration = SignedDuration::from_mins(5);

pub fn routes(cluster: Cluster) -> Router {
    Router::new()
        .route(JWKS_ROUTE, get(key_set))
        .route("/.well-known/openid-configuration", get(configuration))
        .with_state(cluster)
}

async fn key_set(State(cluster): State<Cluster>) -> Result<impl IntoResponse, (StatusCode, &'static str)> {
    let ring = cluster.observe(|observed| observed.key_ring().cloned()).ok_or((
        StatusCode::SERVICE_UNAVAILABLE,
        "There are no signing keys; the operator's log says why.\n",
    ))?;
    let seconds = cluster.installation().schedule().publish_ahead.min(LONGEST_CACHING).as_secs();
    Ok(([(CACHE_CONTROL, format!("public, max-age={seconds}"))], Json(ring.public_keys(Timestamp::now()))))
}

async fn configuration(State(cluster): State<Cluster>) -> impl IntoResponse {
    Json(document(cluster.installation()))
}

pub fn document(installation: &Installation) -> Value {
    let issuer = &installation.settings.issuer;
    json!({
        "issuer": issuer,
        "jwks_uri": format!("{}{JWKS_ROUTE}", issuer.trim_end_matches('/')),
        "response_types_supported": ["id_token"],
        "subject_types_supported": ["public"],
        "id_token_signing_alg_values_supported": ["RS256"],
        "claims_supported": ["iss", "aud", "sub", "type", "iat", "nbf", "exp", "jti", "namespace", "agent", "sandbox_uid"],
    })
}
