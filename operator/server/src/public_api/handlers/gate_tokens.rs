//! Exchanging a token of the API for one that only one Agent's gate takes.

use cloister_api::http::{login::Issued, tokens::MintGateToken};
use cloister_auth::{GateClaims, Token};
use cloister_policy::access::Place;
use cloister_wire::gate::audience_of;
use jiff::Timestamp;

use crate::{
    error::{Error, Result},
    identity::{Authenticated, audit, namespace_name, terms_of},
    public_api::routes::Routes,
};

pub fn add(routes: &mut Routes) {
    routes.authenticated(mint);
}

/// The token grants nothing, since the gate asks for the permission at each use.
async fn mint(auth: Authenticated, MintGateToken { project_id, agent }: MintGateToken) -> Result<Issued> {
    let project = namespace_name(&project_id)?;
    let principal = auth.principal_in(project).await?;
    if auth.directory.grants(&principal, Place::Project(project)).is_empty() {
        let name = &auth.caller.name;
        return Err(Error::forbidden(format!("{name} has no role in project {project}. Ask an admin there")));
    }
    let terms = auth
        .cluster
        .observe(|observed| Some(terms_of(observed.agents().get(project, &agent)?.0.as_ref().ok()?)));
    let Some(terms) = terms else {
        return Err(Error::not_found(format!(
            "there is no such Agent, or it is invalid; list them with: kubectl -n {project} get agents"
        )));
    };
    let origin = auth.caller.own_claims(&auth.cluster.installation().settings.issuer).ok_or_else(|| {
        Error::bad_request(
            "only one of Cloister's own tokens can be exchanged; get one with: cloister auth login",
        )
    })?;
    let audience = audience_of(project, &agent);
    let Token { value, id, expires_at, .. } =
        GateClaims::mint(origin, terms, &*auth.key_ring()?, &audience, Timestamp::now())?;
    let user_id = auth.caller.name.clone();
    audit!(auth, "exchange", caller = user_id, audience, token_id = id);
    Ok(Issued { access_token: value.into(), token_type: "Bearer".into(), token_id: id, user_id, expires_at })
}
