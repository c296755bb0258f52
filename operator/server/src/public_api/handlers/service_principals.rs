//! Managing service principals and their tokens.

use cloister_api::http::{
    Done, List,
    login::Issued,
    tokens::{
        CreateServicePrincipal, DeleteServicePrincipal, ListServicePrincipals, MintServiceToken,
        RevokeServiceToken, ServicePrincipal, ServiceToken,
    },
};
use cloister_auth::{Sponsor, TokenSubject};
use cloister_policy::access::{Grant, Permission, Place, Principal, Subject, SubjectKind};

use super::{READ_ACCESS, WRITE_ACCESS};
use crate::{
    error::{Error, Result},
    identity::{
        Authenticated, RequestContext, audit, departures,
        managed::removal,
        namespace_name,
        service_principals::{StoredPrincipal, id, record_id},
        sponsors, tokens,
    },
    public_api::{inputs::short_text, routes::Routes},
};

const MAX_PER_ORG: usize = 1000;
const MAX_TOKENS: usize = 100;

pub fn add(routes: &mut Routes) {
    routes.authenticated(create).detached();
    routes.authenticated(list);
    routes.authenticated(delete).detached();
    routes.authenticated(mint).detached();
    routes.authenticated(revoke).detached();
}

async fn existing(
    auth: &Authenticated,
    org: &str,
    id_or_name: &str,
) -> Result<(Principal, ServicePrincipal, Subject)> {
    let actor = auth.require(Place::Org(namespace_name(org)?), WRITE_ACCESS.0).await?;
    let found: Option<StoredPrincipal> = auth.records.fetch(&record_id(org, id_or_name)).await?;
    let StoredPrincipal { principal: found, .. } = found.ok_or_else(|| {
        Error::not_found(format!(
            "{org} has no such service principal; see: cloister auth list-service-accounts"
        ))
    })?;
    let subject = Subject { kind: SubjectKind::ServicePrincipal, id: found.id.clone() };
    Ok((actor, found, subject))
}

/// Returns the scopes, each once, if `actor` holds them all.
fn held(
    auth: &Authenticated,
    actor: &Principal,
    org: &str,
    scopes: &[Permission],
) -> Result<Vec<Permission>> {
    let grant = Grant::unscoped(auth.tenancy(), org, String::new(), "token", scopes.into());
    if let Some(beyond) = scopes.iter().find(|scope| !grant.permissions.contains(**scope)) {
        return Err(Error::forbidden(format!("an org cannot grant {beyond}; leave it out")));
    }
    auth.directory.check_held(actor, &grant)?;
    Ok(grant.permissions.iter().collect())
}

fn of_org(context: &RequestContext, org: &str) -> Vec<StoredPrincipal> {
    let all = context.records.list::<StoredPrincipal>().into_iter();
    all.filter(|stored| stored.principal.org_id == org).collect()
}

async fn create(
    auth: Authenticated,
    CreateServicePrincipal { org_id, name, description, scopes }: CreateServicePrincipal,
) -> Result<ServicePrincipal> {
    let actor = auth.require(Place::Org(namespace_name(&org_id)?), WRITE_ACCESS.0).await?;
    short_text("description", description.as_deref(), 500)?;
    if of_org(&auth, &org_id).len() >= MAX_PER_ORG {
        return Err(Error::conflict(format!("{org_id} has {MAX_PER_ORG} service principals; delete some")));
    }
    let id = id(&org_id, namespace_name(&name)?);
    let scopes = held(&auth, &actor, &org_id, &scopes)?;
    let created_by = Some(sponsors::of(&auth, &actor, &org_id).await?.user);
    let principal = ServicePrincipal { id, org_id, name, description, scopes, tokens: Vec::new() };
    let stored = StoredPrincipal { principal: principal.clone(), created_by, sponsors: Default::default() };
    match auth.records.create(&stored).await? {
        true => Ok(principal),
        false => Err(Error::conflict(format!(
            "service principal {} exists already; mint a token for it",
            principal.name
        ))),
    }
}

async fn list(
    auth: Authenticated,
    ListServicePrincipals { org_id }: ListServicePrincipals,
) -> Result<List<ServicePrincipal>> {
    auth.require(Place::Org(namespace_name(&org_id)?), READ_ACCESS.0).await?;
    Ok(of_org(&auth, &org_id).into_iter().map(|stored| stored.shown(&auth)).collect())
}

async fn delete(
    auth: Authenticated,
    DeleteServicePrincipal { org_id, sp_id }: DeleteServicePrincipal,
) -> Result<Done> {
    let (actor, principal, subject) = existing(&auth, &org_id, &sp_id).await?;
    // Its tokens die first, whatever becomes of the tidying.
    auth.records.delete::<StoredPrincipal>(&record_id(&org_id, &principal.id)).await?;
    // A later principal of its name would have whatever is left.
    let (edits, mut warnings) = removal(&auth, &actor, &org_id, &subject);
    for edit in edits {
        let left = |error: Error| format!("its bindings in {} are left: {}", edit.namespace, error.message);
        warnings.extend(edit.remove(&auth, &subject).await.err().map(left));
    }
    Ok(Done::with(warnings))
}

async fn mint(
    auth: Authenticated,
    MintServiceToken { org_id, sp_id, scopes, ttl_days }: MintServiceToken,
) -> Result<Issued> {
    let (actor, principal, subject) = existing(&auth, &org_id, &sp_id).await?;
    let scopes = held(&auth, &actor, &org_id, scopes.as_ref().unwrap_or(&principal.scopes))?;
    auth.directory.check_outranks(&actor, &subject, &org_id)?;
    sponsors::check_may_mint(&auth)?;
    let sponsor = sponsors::of(&auth, &actor, &org_id).await?;
    let token_subject = TokenSubject::ServicePrincipal {
        principal_id: subject.id,
        org_id,
        scopes: scopes.iter().map(ToString::to_string).collect(),
    };
    let issued = tokens::issue(&auth, &token_subject, tokens::lifetime(&auth, ttl_days)?).await?;
    let token = ServiceToken { id: issued.token_id.clone(), scopes, expires_at: issued.expires_at };
    let id = record_id(&principal.org_id, &principal.id);
    let has_left =
        |sponsor: &Sponsor| departures::has_left(&auth, &sponsor.user, &principal.org_id, sponsor.since);
    let listed = auth.records.update(&id, |stored: &mut StoredPrincipal| {
        stored.keep_tokens(|_, sponsor| !sponsor.is_some_and(has_left));
        stored
            .add_token(&token, &sponsor, MAX_TOKENS)
            .then_some(())
            .ok_or_else(|| Error::conflict(format!("it has {MAX_TOKENS} tokens; revoke some")))
    });
    listed.await?;
    audit!(
        auth,
        "mint",
        caller = auth.caller.name,
        about = issued.user_id,
        namespace = principal.org_id,
        token_id = issued.token_id
    );
    Ok(issued)
}

async fn revoke(
    auth: Authenticated,
    RevokeServiceToken { org_id, sp_id, token_id }: RevokeServiceToken,
) -> Result<Done> {
    let (_, principal, _) = existing(&auth, &org_id, &sp_id).await?;
    let id = record_id(&org_id, &principal.id);
    let revoked = auth.records.update(&id, |stored: &mut StoredPrincipal| {
        if stored.token(&token_id).is_none() {
            return Err(Error::not_found("it has no such token; see: cloister auth list-service-accounts"));
        }
        stored.keep_tokens(|token, _| token.id != token_id);
        Ok(())
    });
    revoked.await.map(|_| Done::default())
}
