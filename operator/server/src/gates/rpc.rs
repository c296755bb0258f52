//! What a gate cannot know by itself.

use anyhow::Context;
use axum::{
    Json,
    response::{IntoResponse, Response},
};
use cloister_api::resources::Agent;
use cloister_auth::CallerClaims;
use cloister_cluster::Cluster;
use cloister_core::{meta::MetaExt, render::Part};
use cloister_policy::access::{BaseRole, Permission, Place, Principal, Subject};
use cloister_wire::gate::{Caller, CallerToken, Evidence, MAX_CALLER, Refusal, Rpc};
use jiff::Timestamp;
use serde::Serialize;

use super::{Services, replay_store::ReplayStore};
use crate::{
    identity::Introspector,
    sessions::{Sender, unavailable},
};

/// A delivery has an id, a body, or both.
const MAX_NAMES: usize = 2;

fn json(answer: impl Serialize) -> Response {
    Json(answer).into_response()
}

pub async fn answer(services: &Services, agent: &Agent, rpc: Rpc) -> Result<Response, Refusal> {
    let Services { cluster, introspector, issuers, sessions, .. } = services;
    let sender = |evidence| authenticate(introspector, agent, evidence);
    Ok(match rpc {
        Rpc::Issuer { issuer } => {
            let metadata = issuers.metadata(agent, &issuer).await;
            json(
                metadata.map_err(|why| {
                    Refusal::unavailable(format!("The issuer {issuer} cannot be used: {why}."))
                })?,
            )
        }
        Rpc::Introspect { token, permission } => {
            let required = Vec::from_iter(permissions(agent).filter(|named| named.name() == permission));
            json(introspector.admit(token.expose(), agent.metadata.namespace(), &required).await?.0)
        }
        Rpc::CallerToken { caller } => json(caller_token(cluster, agent, sender(caller).await?)?),
        Rpc::Redeem { code, verifier, nonce } => {
            let account = issuers.redeem(agent, [code.expose(), verifier.expose(), &nonce]).await;
            json(account.map_err(|why| {
                let message = format!("The issuer did not sign you in: {why}.");
                if why.is_outage() {
                    Refusal::unavailable(message)
                } else {
                    Refusal::new(403, "sign_in_failed", message)
                }
            })?)
        }
        Rpc::Start { .. } | Rpc::Resume { .. } if agent.spec.runtime.is_some() => {
            return Err(Refusal::unavailable("The agent's runtime has taken over its sessions. Try again."));
        }
        Rpc::Start { caller, message } => {
            json(sessions.start(agent, sender(caller).await?, message.expose()).await?)
        }
        Rpc::Resume { session, caller, message } => {
            sessions.resume(agent, &session, sender(caller).await?, message.expose()).await?;
            json(())
        }
        Rpc::Events { session, caller, start } => {
            sessions.events(agent, &session, &sender(caller).await?.caller, start).await?.into_response()
        }
        Rpc::Role { email } => json(role(cluster, agent, &email)?),
        Rpc::Deliver { names } => {
            json(deliver(&ReplayStore::of_deliveries(cluster, agent), &names).await.map_err(unavailable)?)
        }
        Rpc::Undeliver { names } => {
            let deliveries = ReplayStore::of_deliveries(cluster, agent);
            for name in names.iter().take(MAX_NAMES) {
                deliveries.forget(name).await.map_err(unavailable)?;
            }
            json(())
        }
        Rpc::Initiator { session, claimant } => {
            let initiators = ReplayStore::of_initiators(cluster, agent);
            let known = match &claimant {
                Some(claimant) => initiators.claim(&session, claimant).await,
                None => initiators.get(&session).await,
            };
            json(known.map_err(unavailable)?.or(claimant))
        }
    })
}

/// Records a delivery under each of its names, and returns whether it is new.
async fn deliver(deliveries: &ReplayStore<'_>, names: &[String]) -> anyhow::Result<bool> {
    for (claimed, name) in names.iter().take(MAX_NAMES).enumerate() {
        match deliveries.claim(name, &()).await {
            Ok(None) => {}
            Ok(Some(())) => return Ok(false),
            Err(error) => {
                // A name that stayed would have the platform's next try taken for a replay.
                for name in &names[..claimed] {
                    deliveries.forget(name).await?;
                }
                return Err(error);
            }
        }
    }
    Ok(true)
}

fn permissions(agent: &Agent) -> impl Iterator<Item = Permission> {
    let entries = agent.spec.ingress.iter().flat_map(|ingress| ingress.entries());
    entries.filter_map(|entry| Some(entry.cloister.as_ref()?.permission))
}

async fn authenticate(
    introspector: &Introspector,
    agent: &Agent,
    evidence: Evidence,
) -> Result<Sender, Refusal> {
    match evidence {
        Evidence::Token(token) => {
            let required = Vec::from_iter(permissions(agent));
            let (caller, user) =
                introspector.admit(token.expose(), agent.metadata.namespace(), &required).await?;
            Ok(Sender { caller, user })
        }
        Evidence::Verified(caller) => {
            let fits = serde_json::to_vec(&caller).is_ok_and(|json| json.len() <= MAX_CALLER);
            if !fits || caller.authenticator == Caller::CLOISTER {
                return Err(Refusal::forbidden("A gate cannot vouch for this caller."));
            }
            Ok(Sender { caller, user: None })
        }
    }
}

fn caller_token(
    cluster: &Cluster,
    agent: &Agent,
    Sender { caller, user }: Sender,
) -> Result<CallerToken, Refusal> {
    let ring = cluster.observe(|observed| observed.key_ring().cloned());
    let ring = ring.context("there are no signing keys").map_err(unavailable)?;
    let now = Timestamp::now();
    let subject = format!("{}:{}", caller.authenticator, caller.principal_id);
    let names = [&*cluster.installation().settings.issuer, &Part::audience(agent), &subject];
    let claims = CallerClaims { caller: &caller, user: user.as_deref() };
    let token = claims.mint(&ring, names, now).map_err(unavailable)?;
    Ok(CallerToken { token: token.value.into(), seconds_left: token.expires_at.abs_diff(now.as_second()) })
}

/// Returns the highest role that holds in the Agent's project. The address opens this Agent's pages alone.
fn role(cluster: &Cluster, agent: &Agent, email: &str) -> Result<BaseRole, Refusal> {
    let sign_in = agent.spec.ingress.as_ref().and_then(|ingress| ingress.sign_in());
    let sign_in = sign_in.ok_or_else(|| Refusal::forbidden("The Agent has no signIn."))?;
    let lowest = sign_in.role.unwrap_or(BaseRole::Member);
    let directory = cluster.observe(|observed| observed.directory().clone());
    let namespace = agent.metadata.namespace();
    let principal = Principal::new(Subject::user(email));
    let grants = directory.grants(&principal, Place::Project(namespace));
    let held = grants.into_iter().filter_map(|grant| grant.base_role).max();
    held.filter(|held| *held >= lowest).ok_or_else(|| {
        Refusal::forbidden(format!(
            "{email} does not have the role {} in the org {}. Ask one of its admins.",
            lowest.name(),
            directory.tenancy.org_of(namespace),
        ))
    })
}
