//! Checks one of Cloister's tokens that was presented to a gate, exactly as the API would.

use std::net::Ipv6Addr;

use axum::http::Request;
use cloister_api::{http::login::CallerKind, spelling};
use cloister_cluster::{Cluster, records::Records};
use cloister_policy::access::{Permission, Place};
use cloister_wire::gate::{self, RPC_ROUTE, Refusal};

use super::{
    Authenticated, RequestContext,
    authenticators::{Authenticator, Presented, own::Own},
};
use crate::error::Error;

#[derive(Clone)]
pub struct Introspector {
    cluster: Cluster,
    records: Records,
}

impl Introspector {
    pub fn new(cluster: &Cluster, records: &Records) -> Self {
        Self { cluster: cluster.clone(), records: records.clone() }
    }

    /// Returns the token's subject if they have one of the permissions in the project, and the user whose secrets
    /// may serve them.
    pub async fn admit(
        &self,
        token: &str,
        project: &str,
        permissions: &[Permission],
    ) -> Result<(gate::Caller, Option<String>), Refusal> {
        let id = cloister_auth::random_id().map_err(Error::from)?;
        // The gate's own log has the client's address.
        let peer = Ipv6Addr::UNSPECIFIED.into();
        let context = RequestContext::new(&self.cluster, &self.records, id, peer, ("POST", RPC_ROUTE));
        let (head, ()) = Request::new(()).into_parts();
        let caller = Own.authenticate(&context, &Presented::of(&head, "Bearer", token)).await?;
        let caller = caller.ok_or(Error::unauthorized("the token is not one of Cloister's"))?;
        let auth = Authenticated { context, caller, head };
        let mut outcome = Err(Error::forbidden("the Agent takes none of Cloister's tokens"));
        for permission in permissions {
            outcome = auth.require(Place::Project(project), *permission).await;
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
}
