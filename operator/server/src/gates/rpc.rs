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
use cloister_policy::access::{BaseRole, Place, Principal, Subject};
use cloister_wire::gate::{Caller, CallerToken, Evidence, MAX_CALLER, Recorded, Refusal, Rpc};
use jiff::Timestamp;
use serde::Serialize;

use super::{
    Services,
    deliveries::{Attempt, Claim, Deliveries},
    replay_store::ReplayStore,
};
use crate::{
    identity::{Admitted, Introspector, terms_of},
    sessions::{Sender, unavailable},
};

fn json(answer: impl Serialize) -> Response {
    Json(answer).into_response()
}

pub async fn answer(services: &Services, agent: &Agent, rpc: Rpc) -> Result<Response, Refusal> {
    let Services { cluster, introspector, issuers, sessions, .. } = services;
    let admit = |evidence| authenticate(introspector, agent, evidence);
    let deliveries = Deliveries::of(cluster, agent);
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
            json(introspector.admit(token.expose(), agent, Some(&permission)).await?.caller)
        }
        Rpc::MayContinue { token } => json(introspector.may_continue(token.expose(), agent).await?),
        Rpc::CallerToken { caller } => json(caller_token(cluster, agent, admit(caller).await?)?),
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
            json(sessions.start(agent, sender(agent, admit(caller).await?)?, message.expose()).await?)
        }
        Rpc::Resume { session, caller, message } => {
            sessions.resume(agent, &session, sender(agent, admit(caller).await?)?, message.expose()).await?;
            json(())
        }
        Rpc::Events { session, caller, start } => {
            let reader = admit(caller.clone()).await?.caller;
            let (introspector, owned) = (introspector.clone(), agent.clone());
            let revocation = async move {
                match caller {
                    Evidence::Token(token) => introspector.revocation(token.expose(), &owned).await,
                    Evidence::Verified(_) => std::future::pending().await,
                }
            };
            sessions.events(agent, &session, &reader, start, revocation).await?.into_response()
        }
        Rpc::Role { email } => json(role(cluster, agent, &email)?),
        Rpc::Deliver { names, event, unwanted: true, .. } => {
            deliveries.drop_as(&names, &event.unwrap_or_default()).await.map_err(unavailable)?;
            json(Recorded::IsNew(false))
        }
        Rpc::Deliver { names, lease, event, unwanted: false } => {
            let attempt = Attempt { lease: lease.as_ref(), event: event.as_deref() };
            match deliveries.claim(&names, &attempt).await.map_err(unavailable)? {
                Claim::Pending => {
                    return Err(Refusal::new(
                        503,
                        "in_progress",
                        "This delivery is under way. Send it again later.",
                    ));
                }
                Claim::Won if lease.is_some() => json(Recorded::Leased),
                claim => json(Recorded::IsNew(claim == Claim::Won)),
            }
        }
        Rpc::Delivered { names } => json(deliveries.finish(&names).await.map_err(unavailable)?),
        Rpc::Undeliver { names, lease, event } => {
            let attempt = Attempt { lease: lease.as_ref(), event: event.as_deref() };
            json(deliveries.release(&names, &attempt).await.map_err(unavailable)?)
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

async fn authenticate(
    introspector: &Introspector,
    agent: &Agent,
    evidence: Evidence,
) -> Result<Admitted, Refusal> {
    match evidence {
        Evidence::Token(token) => introspector.admit(token.expose(), agent, None).await,
        Evidence::Verified(caller) => {
            let fits = serde_json::to_vec(&caller).is_ok_and(|json| json.len() <= MAX_CALLER);
            if !fits || caller.authenticator == Caller::CLOISTER {
                return Err(Refusal::forbidden("A gate cannot vouch for this caller."));
            }
            Ok(Admitted { caller, user: None, terms: None })
        }
    }
}

/// A turn runs in its user's name only on the terms that the Agent had when they asked for their token.
fn sender(agent: &Agent, Admitted { caller, user, terms }: Admitted) -> Result<Sender, Refusal> {
    if user.is_some() && terms.is_some_and(|terms| !terms.allow_session(&terms_of(agent))) {
        return Err(Refusal::stale_gate_token(agent.metadata.namespace(), agent.metadata.name()));
    }
    Ok(Sender { caller, user })
}

fn caller_token(
    cluster: &Cluster,
    agent: &Agent,
    Admitted { caller, user, .. }: Admitted,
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
