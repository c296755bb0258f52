//! Checks one of Cloister's tokens that was presented to a gate. Its holder's rights are looked up as at the API.

use std::{net::Ipv6Addr, time::Duration};

use axum::http::Request;
use cloister_api::{http::login::CallerKind, resources::Agent, spelling};
use cloister_auth::{AgentTerms, Claims, GateClaims, TokenSubject, jwt};
use cloister_cluster::{Cluster, records::Records};
use cloister_core::meta::MetaExt;
use cloister_policy::access::{Permission, Place};
use cloister_wire::gate::{self, RPC_ROUTE, Refusal, audience_of};
use jiff::Timestamp;
use tokio::time::sleep;

use super::{Authenticated, RequestContext, authenticators::own};
use crate::error::Error;

const BETWEEN_CHECKS: Duration = Duration::from_secs(3);

pub struct Admitted {
    pub caller: gate::Caller,
    /// This is the user whose secrets may serve the caller.
    pub user: Option<String>,
    /// A gate token has these.
    pub terms: Option<AgentTerms>,
}

struct Recognised {
    auth: Authenticated,
    /// These are the permissions of the entries that take such a token.
    permissions: Vec<Permission>,
    terms: Option<AgentTerms>,
}

pub fn terms_of(agent: &Agent) -> AgentTerms {
    AgentTerms {
        uid: agent.metadata.uid().into(),
        has_runtime: agent.spec.runtime.is_some(),
        permissions: agent.spec.permissions.iter().flatten().map(ToString::to_string).collect(),
    }
}

#[derive(Clone)]
pub struct Introspector {
    cluster: Cluster,
    records: Records,
}

impl Introspector {
    pub fn new(cluster: &Cluster, records: &Records) -> Self {
        Self { cluster: cluster.clone(), records: records.clone() }
    }

    /// Returns the token's subject if they have the permission of one of the Agent's entries.
    /// With `permission`, only the entries that name it count.
    ///
    /// It is the gate that refuses a person's login, since by now it has seen it. So a gate of the first release,
    /// which knows no other token, works until it is replaced.
    pub async fn admit(
        &self,
        token: &str,
        agent: &Agent,
        permission: Option<&str>,
    ) -> Result<Admitted, Refusal> {
        let project = agent.metadata.namespace();
        let Recognised { auth, permissions, terms } =
            self.recognise(token, agent, permission, Timestamp::now()).await?;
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
        Ok(Admitted { caller: admitted, user, terms })
    }

    /// Returns once the token is no longer good for the Agent, or cannot be checked.
    pub async fn revocation(&self, token: &str, agent: &Agent) {
        loop {
            sleep(BETWEEN_CHECKS).await;
            if self.holds(token, agent, Timestamp::now()).await != Ok(true) {
                return;
            }
        }
    }

    /// Whether a call that this token opened may go on. It outlasts the token's expiry, but not its holder's rights.
    pub async fn may_continue(&self, token: &str, agent: &Agent) -> Result<bool, Refusal> {
        let last_second =
            jwt::claimed_expiry(token).and_then(|exp| Timestamp::from_second(exp.saturating_sub(1)).ok());
        let now = Timestamp::now();
        match self.holds(token, agent, now.min(last_second.unwrap_or(now))).await {
            Err(refusal) if matches!(refusal.status, 401 | 403) => Ok(false),
            outcome => outcome,
        }
    }

    /// It logs no decision.
    async fn holds(&self, token: &str, agent: &Agent, at: Timestamp) -> Result<bool, Refusal> {
        let project = agent.metadata.namespace();
        let Recognised { auth, permissions, .. } = self.recognise(token, agent, None, at).await?;
        let principal = auth.principal_in(project).await?;
        let place = Place::Project(project);
        Ok(permissions.into_iter().any(|permission| auth.directory.can(&principal, place, permission, None)))
    }

    /// The token's own times are judged as of `at`, and all else as it is now.
    async fn recognise(
        &self,
        token: &str,
        agent: &Agent,
        permission: Option<&str>,
        at: Timestamp,
    ) -> Result<Recognised, Refusal> {
        let (project, name) = (agent.metadata.namespace(), agent.metadata.name());
        let context = self.context()?;
        let (claims, terms) = self.verify(&context, token, agent, at)?;
        let is_for_gate = terms.is_some();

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
        let permissions = entries.iter().map(|entry| entry.permission).collect();
        Ok(Recognised { auth: Authenticated { context, caller, head }, permissions, terms })
    }

    fn context(&self) -> Result<RequestContext, Error> {
        // The gate's own log has the client's address.
        let (id, peer) = (cloister_auth::random_id()?, Ipv6Addr::UNSPECIFIED.into());
        Ok(RequestContext::new(&self.cluster, &self.records, id, peer, ("POST", RPC_ROUTE)))
    }

    /// Returns the claims of an API token, or those of a gate token's origin and its terms.
    fn verify(
        &self,
        context: &RequestContext,
        token: &str,
        agent: &Agent,
        at: Timestamp,
    ) -> Result<(Claims<TokenSubject>, Option<AgentTerms>), Error> {
        let (ring, issuer) = (context.key_ring()?, &self.cluster.installation().settings.issuer);
        let audience = audience_of(agent.metadata.namespace(), agent.metadata.name());
        Ok(match GateClaims::verify(token, &ring, [issuer, &audience], at) {
            Ok((origin, terms)) => (origin, Some(terms)),
            Err(_) => (TokenSubject::verify(token, &ring, issuer, at)?, None),
        })
    }
}
