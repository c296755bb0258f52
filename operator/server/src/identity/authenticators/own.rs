//! Cloister's own tokens. A signature says who somebody is; whether that still counts is looked up.

use async_trait::async_trait;
use cloister_api::{http::login::CallerKind, resources::Phase};
use cloister_auth::{Claims, LoginMethod, Rejected, TokenSubject};
use cloister_core::{
    resolve,
    sandbox::{
        grants::job_permissions,
        user::{confirmed, is_removed},
    },
};
use cloister_policy::access::{Grant, Level, Permissions, Principal, Subject, SubjectKind};
use jiff::Timestamp;
use k8s_openapi::api::authentication::v1::UserInfo;

use super::{Authenticator, Presented};
use crate::{
    error::Result,
    identity::{
        Caller, RequestContext, departures, rbac::project_member, service_principals::live_scopes, sponsors,
    },
};

pub struct Own;

#[async_trait]
impl Authenticator for Own {
    fn name(&self) -> &'static str {
        "cloister"
    }

    async fn authenticate(
        &self,
        context: &RequestContext,
        presented: &Presented<'_>,
    ) -> Result<Option<Caller>> {
        let issuer = &context.cluster.installation().settings.issuer;
        let Some(token) = presented.bearer_from(issuer) else { return Ok(None) };
        let ring = context.key_ring()?;
        let claims = TokenSubject::verify(token, &ring, issuer, Timestamp::now())?;
        caller_of(context, claims).await.map(Some)
    }
}

/// Returns whom a token whose signature has held stands for now.
pub async fn caller_of(context: &RequestContext, claims: Claims<TokenSubject>) -> Result<Caller> {
    let caller = match &claims.particulars {
        TokenSubject::User { email, proof } => {
            let mut caller = user(context, email, proof)?;
            caller.principal.ceiling = caller.principal.ceiling & backing(context, email, proof, claims.iat)?;
            caller
        }
        TokenSubject::Job { project_id, sandbox, job_id, .. } => {
            job(context, &claims, project_id, sandbox, job_id)?
        }
        TokenSubject::ServicePrincipal { principal_id, org_id, .. } => {
            service(context, &claims, principal_id, org_id).await?
        }
    };
    let claims = serde_json::to_value(claims).and_then(serde_json::from_value).unwrap_or_default();
    Ok(Caller { claims, ..caller })
}

pub fn user(context: &RequestContext, name: &str, proof: &LoginMethod) -> Result<Caller> {
    let mut caller = Caller::user(name, "cloister");
    match proof.clone() {
        LoginMethod::Key { fingerprint } => {
            let listings =
                context.directory.listings(&fingerprint).iter().filter(|listing| listing.user == name);
            let trusted_in: Vec<_> = listings.map(|listing| listing.namespace.clone()).collect();
            if trusted_in.is_empty() {
                let removed = Rejected("the key that logged in is no longer registered; log in with another");
                return Err(context.unlisted_key(&fingerprint, removed));
            }
            caller.provider = if fingerprint.starts_with("SHA256:") { "github_ssh" } else { "nostr" };
            caller.principal.trusted_in = Some(trusted_in);
            caller.key = Some(fingerprint);
        }
        LoginMethod::Kubernetes { username, uid, groups, extra } => {
            caller.provider = "kubernetes";
            caller.kubernetes = Some(UserInfo {
                username: Some(username),
                uid,
                groups: Some(groups),
                extra: Some(extra.into_iter().collect()),
            });
        }
        LoginMethod::Minted { namespace, ceiling, .. } => {
            caller.provider = "minted";
            caller.is_interactive = false;
            caller.principal.ceiling = ceiling.iter().filter_map(|name| name.parse().ok()).collect();
            caller.principal.trusted_in = Some(vec![namespace]);
        }
    }
    Ok(caller)
}

/// Returns the most that a user's token can have. A minted one ends with its sponsor, and has nothing once its
/// user has left.
fn backing(context: &RequestContext, user: &str, proof: &LoginMethod, issued_at: i64) -> Result<Permissions> {
    let (LoginMethod::Minted { namespace, .. }, Some(sponsor)) =
        (proof, sponsors::of_minted(proof, issued_at))
    else {
        return Ok(Permissions::ALL);
    };
    let right = sponsors::right_to_mint(context.tenancy(), namespace);
    let ceiling = sponsors::ceiling(context, &sponsor, namespace, right)?;
    let has_left = departures::has_left(context, user, namespace, sponsor.since);
    Ok(if has_left { Permissions::default() } else { ceiling })
}

fn job(
    context: &RequestContext,
    claims: &Claims<TokenSubject>,
    namespace: &str,
    name: &str,
    uid: &str,
) -> Result<Caller> {
    const ENDED: Rejected = Rejected("the Sandbox of this job token has ended");
    let sandbox = context
        .cluster
        .observe(|observed| observed.sandboxes().get(namespace, name).cloned())
        .ok_or(ENDED)?;
    let sandbox = sandbox.0.as_ref().map_err(|_| ENDED)?;
    if sandbox.metadata.uid.as_deref() != Some(uid)
        || sandbox.metadata.deletion_timestamp.is_some()
        || sandbox.is_finished()
        || sandbox.phase() == Some(Phase::Suspended)
        || context.cluster.observe(|observed| is_removed(observed, sandbox))
    {
        return Err(ENDED.into());
    }
    let declared: Permissions = context.cluster.observe(|observed| {
        let agent = resolve::agent_of(observed, sandbox).ok();
        agent.iter().flat_map(|agent| job_permissions(agent, sandbox)).collect()
    });
    let subject =
        context.cluster.observe(|observed| confirmed(observed, sandbox)).map(|user| Subject::user(&user));
    let floor = subject
        .is_none()
        .then(|| project_member(context, namespace, format!("Sandbox/{name}, which has no user")));
    let principal = Principal {
        subject,
        trusted_in: None,
        own_grants: Vec::from_iter(floor),
        ceiling: declared & Permissions::within(Level::Org),
        confined_to: Some(namespace.into()),
    };
    Ok(Caller {
        kind: CallerKind::Job,
        principal,
        is_interactive: false,
        name: claims.sub.clone(),
        ..Caller::user("", "cloister")
    })
}

async fn service(
    context: &RequestContext,
    claims: &Claims<TokenSubject>,
    id: &str,
    org: &str,
) -> Result<Caller> {
    let scopes =
        live_scopes(context, org, id, &claims.jti).await?.ok_or(Rejected("the token has been revoked"))?;
    let principal = Principal {
        trusted_in: Some(vec![org.into()]),
        own_grants: vec![Grant::unscoped(
            context.tenancy(),
            org,
            "the token's scopes".into(),
            "token",
            scopes,
        )],
        ..Principal::new(Subject { kind: SubjectKind::ServicePrincipal, id: id.into() })
    };
    Ok(Caller {
        kind: CallerKind::ServicePrincipal,
        principal,
        is_interactive: false,
        name: claims.sub.clone(),
        ..Caller::user("", "cloister")
    })
}
