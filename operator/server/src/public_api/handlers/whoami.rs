//! What a caller can ask about themselves and their token.

use std::sync::Arc;

use cloister_api::http::{
    Where,
    login::{CatalogueEntry, ListPermissions, Me, Membership, VerifyOwnToken, VerifyToken, WhoAmI},
};
use cloister_api::spelling;
use cloister_policy::access::{BaseRole, Permissions};
use serde_json::{Map, Value};

use crate::{
    error::Result,
    identity::{
        Authenticated, Caller, SYSTEM_ADMIN,
        authenticators::{Authenticators, Presented},
        members::memberships,
    },
    public_api::routes::{Routes, with},
};

pub fn add(routes: &mut Routes, authenticators: &Arc<Authenticators>) {
    routes.authenticated(me);
    routes.authenticated(async |_, ListPermissions {}| {
        let entry = |permission| {
            let roles = [BaseRole::Member, BaseRole::Admin, BaseRole::Owner].into_iter();
            CatalogueEntry {
                permission,
                roles: roles.filter(|role| Permissions::of_role(*role).contains(permission)).collect(),
            }
        };
        Ok(Permissions::ALL.iter().map(entry).collect())
    });
    routes.authenticated(async |auth: Authenticated, VerifyOwnToken {}| Ok(claims(auth.caller)));
    routes.authenticated(with(authenticators, verify_token));
}

async fn verify_token(
    authenticators: Arc<Authenticators>,
    auth: Authenticated,
    VerifyToken { token }: VerifyToken,
) -> Result<Map<String, Value>> {
    let Some(token) = token else { return Ok(claims(auth.caller)) };
    let presented = Presented::of(&auth.head, "Bearer", token.expose());
    Ok(claims(authenticators.authenticate(&auth, &presented).await?))
}

fn claims(Caller { mut claims, name, kind, .. }: Caller) -> Map<String, Value> {
    claims.entry("sub").or_insert(name.into());
    claims.entry("type").or_insert(spelling(&kind).into());
    claims
}

async fn me(auth: Authenticated, WhoAmI { place }: WhoAmI) -> Result<Me> {
    let caller = &auth.caller;
    let own = &auth.caller.principal;
    let memberships = memberships(&auth, own);
    let is_admin = auth.directory.can(
        &auth.principal_in(auth.system().namespace()).await?,
        auth.system(),
        SYSTEM_ADMIN,
        None,
    );
    let place = match (&own.confined_to, memberships.as_slice(), own.trusted_in.as_deref()) {
        _ if place != Where::default() => place,
        (Some(project), ..) => Where { project_id: Some(project.clone()), org_id: None },
        _ if is_admin => auth.named(auth.system().namespace()),
        (_, [(only, _)], _) | (_, [], Some([only])) => auth.named(only),
        _ => place,
    };
    let mut permissions = Vec::new();
    if place != Where::default() {
        let place = auth.place(&place)?;
        permissions
            .extend(auth.directory.permissions(&auth.principal_in(place.namespace()).await?, place).iter());
    }
    let user_id = own.subject.as_ref().map(|subject| subject.id.clone());
    Ok(Me {
        email: user_id.clone().filter(|id| id.contains('@')),
        user_id,
        kind: caller.kind,
        provider: caller.provider.into(),
        expires_at: caller.claims.get("exp").and_then(Value::as_i64),
        is_admin,
        memberships: memberships
            .iter()
            .map(|(namespace, role)| Membership { place: auth.named(namespace), role: *role })
            .collect(),
        place,
        permissions,
    })
}
