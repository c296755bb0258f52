//! Checks one of Cloister's tokens that was presented to a gate. Its holder's rights are looked up as at the API.

use std::{net::Ipv6Addr, time::Duration};

use axum::http::Request;
use cloister_api::{http::login::CallerKind, resources::Agent, spelling};
use cloister_auth::{GateClaims, TokenSubject};
use cloister_cluster::{Cluster, records::Records};
use cloister_core::meta::MetaExt;
use cloister_policy::access::{Permission, Place};
use cloister_wire::gate::{self, RPC_ROUTE, Refusal, audience_of};
use jiff::Timestamp;
use tokio::time::sleep;

use super::{Authenticated, RequestContext, authenticators::own};
use crate::error::Error;

const BETWEEN_CHECKS: Duration = Duration::from_secs(3);

#[derive(Clone)]
pub struct Introspector {
    cluster: Cluster,
    records: Records,
}

impl Introspector {
    pub fn new(cluster: &Cluster, records: &Records) -> Self {
        Self { cluster: cluster.clone(), records: records.clone() }
    }

    /// Returns the token's subject if they have the permission of one of the Agent's entries, and the user whose
    /// secrets may serve them. With `permission`, only the entries that name it count.
    ///
    /// It is the gate that refuses a person's login, since by now it has seen it. So a gate of the first release,
    /// which knows no other token, works until it is replaced.
    pub async fn admit(
        &self,
        token: &str,
        agent: &Agent,
        permission: Option<&str>,
    ) -> Result<(gate::Caller, Option<String>), Refusal> {
        let project = agent.metadata.namespace();
        let (auth, permissions) = self.recognise(token, agent, permission).await?;
        let mut outcome = Err(Error::forbidden("the Agent takes none of Cloister's tokens"));
        for permission in permissions {
            outcome = auth.require(Place::Project(project), permission).await;
            if outcome.is_ok() {
                break;
            }
        }
        outcome?;
        let caller = &auth.caller;
        let user = auth.owner_of_secrets_in(project).map(String::from);
        if user.is_some() {
            auth.check_may_be_user_in(project)?;
        }
        let kind = if caller.kind == CallerKind::User { "user" } else { "service" };
        let admitted = gate::Caller {
            issuer: Some(self.cluster.installation().settings.issuer.clone()),
            attributes: [("type".into(), spelling(&caller.kind))].into(),
            in_person: user.is_some(),
            ..gate::Caller::new(gate::Caller::CLOISTER, kind, &caller.name)
        };
        Ok((admitted, user))
    }

    /// Returns once the token is no longer good for the Agent, or cannot be checked. It logs no decision.
    pub async fn revocation(&self, token: &str, agent: &Agent) {
        let project = agent.metadata.namespace();
        let holds = async || {
            let (auth, permissions) = self.recognise(token, agent, None).await.ok()?;
            let principal = auth.principal_in(project).await.ok()?;
            let place = Place::Project(project);
            permissions
                .into_iter()
                .find(|permission| auth.directory.can(&principal, place, *permission, None))
        };
        loop {
            sleep(BETWEEN_CHECKS).await;
            if holds().await.is_none() {
                return;
            }
        }
    }

    /// Returns the token's holder, and the permissions of the entries that take such a token.
    async fn recognise(
        &self,
        token: &str,
        agent: &Agent,
        permission: Option<&str>,
    ) -> Result<(Authenticated, Vec<Permission>), Refusal> {
        let (project, name) = (agent.metadata.namespace(), agent.metadata.name());
        let id = cloister_auth::random_id().map_err(Error::from)?;
        // The gate's own log has the client's address.
        let peer = Ipv6Addr::UNSPECIFIED.into();
        let context = RequestContext::new(&self.cluster, &self.records, id, peer, ("POST", RPC_ROUTE));
        let (ring, now) = (context.key_ring()?, Timestamp::now());
        let issuer = &self.cluster.installation().settings.issuer;
        let for_gate = GateClaims::verify(token, &ring, [issuer, &audience_of(project, name)], now);
        let is_for_gate = for_gate.is_ok();
        let claims =
            for_gate.or_else(|_| TokenSubject::verify(token, &ring, issuer, now)).map_err(Error::from)?;

        let entries = agent.spec.ingress.iter().flat_map(|ingress| ingress.entries());
        let mut entries = Vec::from_iter(entries.filter_map(|entry| entry.cloister.as_ref()));
        entries.retain(|entry| permission.is_none_or(|permission| entry.permission.name() == permission));
        let has_entry = !entries.is_empty();
        entries.retain(|entry| is_for_gate || entry.require_gate_token != Some(true));
        if has_entry && entries.is_empty() {
            return Err(Refusal::needs_gate_token(project, name));
        }

        let caller = own::caller_of(&context, claims).await?;
        let (head, ()) = Request::new(()).into_parts();
        Ok((Authenticated { context, caller, head }, entries.iter().map(|entry| entry.permission).collect()))
    }
}
