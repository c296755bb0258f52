//! A token or an invite lasts only as long as the person behind it. What a token makes has that token's sponsor.

use cloister_auth::{Claims, LoginMethod, Rejected, Sponsor, TokenSubject};
use cloister_policy::access::{Level, Permission, Permissions, Principal, Tenancy};
use jiff::Timestamp;

use super::{
    Authenticated, RequestContext, departures,
    invites::INVITE,
    members::{held_by_name, held_outright},
    service_principals,
};
use crate::error::{Error, Result};

/// Returns the permission that it takes to mint a user's token in `namespace`.
pub fn right_to_mint(tenancy: &Tenancy, namespace: &str) -> Permission {
    if tenancy.level(namespace) == Level::Project { Permission::named("projects:admin") } else { INVITE }
}

/// Returns the sponsor of what the caller makes in `namespace` now.
pub async fn of(auth: &Authenticated, actor: &Principal, namespace: &str) -> Result<Sponsor> {
    let inherited = match auth.caller.delegated_claims() {
        Some(Claims { particulars: TokenSubject::User { proof, .. }, iat, .. }) if !proof.is_bootstrap() => {
            of_minted(&proof, iat)
        }
        Some(Claims {
            particulars: TokenSubject::ServicePrincipal { principal_id, org_id, .. },
            jti,
            ..
        }) => service_principals::sponsor_of(auth, &org_id, &principal_id, &jti).await?,
        _ => None,
    };
    let (user, by_policy) = match (inherited, &actor.subject) {
        (Some(sponsor), _) => (sponsor.user, sponsor.by_policy),
        (None, subject) => (subject.as_ref().map_or(&auth.caller.name, |subject| &subject.id).clone(), true),
    };
    let held = held_outright(auth, actor, namespace);
    let by_name = held_by_name(auth, &user, namespace);
    let by_policy = by_policy && held & by_name == held;
    Ok(Sponsor { user, by_policy, since: Timestamp::now().as_millisecond() })
}

/// A minted token that could mint its successor would never expire.
pub fn check_may_mint(auth: &Authenticated) -> Result<()> {
    match auth.caller.delegated_claims().map(|token| token.particulars) {
        Some(TokenSubject::User { proof, .. }) if !proof.is_login() => Err(Error::forbidden(
            "a minted token cannot mint another; log in, or give the bot a service principal: cloister auth create-service-account",
        )),
        _ => Ok(()),
    }
}

/// Returns the sponsor of a minted token. One from release 0.1.0 has only its minter's name.
pub fn of_minted(proof: &LoginMethod, issued_at: i64) -> Option<Sponsor> {
    let LoginMethod::Minted { by, sponsor, .. } = proof else { return None };
    let by_name = || Sponsor { user: by.clone(), by_policy: false, since: issued_at.saturating_mul(1000) };
    Some(sponsor.clone().unwrap_or_else(by_name))
}

/// Returns the most that the sponsor still answers for in `namespace`, unless they have left or lost `right`.
pub fn ceiling(
    context: &RequestContext,
    sponsor: &Sponsor,
    namespace: &str,
    right: Permission,
) -> Result<Permissions, Rejected> {
    const GONE: Rejected =
        Rejected("whoever issued this has been removed, or may no longer issue it; ask for a new one");
    if departures::has_left(context, &sponsor.user, namespace, sponsor.since) {
        return Err(GONE);
    }
    if !sponsor.by_policy {
        return Ok(Permissions::ALL);
    }
    let held = held_by_name(context, &sponsor.user, namespace);
    held.contains(right).then_some(held).ok_or(GONE)
}
