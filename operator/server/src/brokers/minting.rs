//! What a broker asks for when a request needs it: a token, a signing key, or the signature of an SSH login.

use std::sync::Arc;

use axum::{Json, extract::State, http::StatusCode};
use cloister_cluster::Cluster;
use cloister_core::{
    config::{self, BrokerPod, Denial, Entitlement},
    secrets::{self, Value},
};
use cloister_wire::{MintAnswer, MintRequest, SshSignAnswer, SshSignRequest};

use super::{Broker, Services};

fn entitlement(cluster: &Cluster, broker: &BrokerPod, key: &str) -> Result<Entitlement, StatusCode> {
    cluster.observe(|observed| config::entitlement(observed, broker, key)).map_err(|denial| match denial {
        Denial::Forbidden => StatusCode::FORBIDDEN,
        Denial::NotYetKnown => StatusCode::SERVICE_UNAVAILABLE,
    })
}

pub(super) async fn mint(
    State(services): State<Arc<Services>>,
    Broker(broker): Broker,
    Json(request): Json<MintRequest>,
) -> Result<Json<MintAnswer>, StatusCode> {
    let Entitlement { sandbox, value, .. } = entitlement(&services.cluster, &broker, &request.key)?;
    let Value::Minted(minted) = value else { return Err(StatusCode::FORBIDDEN) };
    Ok(Json(services.minter.mint(&sandbox, *minted, request).await))
}

pub(super) async fn sign_ssh_login(
    State(services): State<Arc<Services>>,
    Broker(broker): Broker,
    Json(request): Json<SshSignRequest>,
) -> Result<Json<SshSignAnswer>, StatusCode> {
    let Entitlement { policy, value, .. } = entitlement(&services.cluster, &broker, &request.key)?;
    let Value::SshKey { key, known_hosts } = value else { return Err(StatusCode::FORBIDDEN) };
    // A large RSA key takes long enough to hold up the streams.
    let signing = tokio::task::spawn_blocking(move || {
        let installation = services.cluster.installation();
        secrets::sign_ssh_login(installation, (&key, &known_hosts), (&broker.namespace, &policy), &request)
    });
    let signed = signing.await.map_err(|_| StatusCode::SERVICE_UNAVAILABLE)?;
    Ok(Json(signed.unwrap_or_else(|why| SshSignAnswer::Refused(why.into()))))
}
