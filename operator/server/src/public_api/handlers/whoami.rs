//! What a caller can ask about themselves and their token.

use std::sync::Arc;

use cloister_api::http::{
    Where,
    login::{CatalogueEntry, HeldRole, ListPermissions, Me, Membership, VerifyOwnToken, VerifyToken, WhoAmI},
};
use cloister_api::spelling;
use cloister_policy::access::{BaseRole, Grant, Permissions, Place};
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
            let roles = BaseRole::ALL.into_iter();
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
    let place = match &own.confined_to {
        _ if place != Where::default() => place,
        Some(project) => Where { project_id: Some(project.clone()), org_id: None },
        None if is_admin => auth.named(auth.system().namespace()),
        None => auth.own_place().unwrap_or(place),
    };
    let mut custom_roles = Vec::from_iter(
        auth.own_grants()
            .filter(|grant| grant.base_role.is_none())
            .map(|grant| HeldRole { place: where_of(auth.place_of(grant)), role: grant.role.clone() }),
    );
    custom_roles.sort_by_cached_key(|held| {
        (held.place.org_id.clone(), held.place.project_id.clone(), held.role.clone())
    });
    custom_roles.dedup();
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
        custom_roles,
        place,
        permissions,
    })
}

fn where_of(place: Place) -> Where {
    match place {
        Place::Org(org) => Where { org_id: Some(org.into()), project_id: None },
        Place::Project(project) => Where { org_id: None, project_id: Some(project.into()) },
    }
}

impl Authenticated {
    /// Returns the place that the caller means when they name none, if there is just one that they could.
    pub(super) fn own_place(&self) -> Option<Where> {
        let principal = &self.caller.principal;
        let is_org_of = |org: &str, project: &str| self.tenancy().org_of(project) == org;
        match (
            &memberships(self, principal)[..],
            &self.places_with_grants()[..],
            principal.trusted_in.as_deref(),
        ) {
            ([_], [only], _) | ([], [only @ Place::Project(_)], _) => Some(where_of(*only)),
            ([(only, _)], ..) | ([], _, Some([only])) => Some(self.named(only)),
            ([(org, _), (project, _)], ..) if is_org_of(org, project) => Some(self.named(project)),
            ([(project, _), (org, _)], ..) if is_org_of(org, project) => Some(self.named(project)),
            _ => None,
        }
    }

    /// Returns each org and project in which a policy grants the caller something.
    pub(super) fn places_with_grants(&self) -> Vec<Place<'_>> {
        let mut places = Vec::from_iter(self.own_grants().map(|grant| self.place_of(grant)));
        places.sort_by_key(|place| (place.namespace(), matches!(place, Place::Project(_))));
        places.dedup();
        places
    }

    /// Returns what the policies grant the caller anywhere, as far as their login is good for it.
    fn own_grants(&self) -> impl Iterator<Item = &Grant> {
        let (principal, tenancy) = (&self.caller.principal, self.tenancy());
        let all = principal
            .subject
            .iter()
            .flat_map(|subject| self.directory.grants_under(subject, &tenancy.system));
        all.filter(|grant| {
            let namespace = self.place_of(grant).namespace();
            principal.is_trusted_in(tenancy, &grant.declared_in)
                && tenancy.covers(&grant.declared_in, namespace)
                && principal.confined_to.as_ref().is_none_or(|own| tenancy.covers(namespace, own))
        })
    }

    fn place_of<'a>(&self, grant: &'a Grant) -> Place<'a> {
        grant.project.as_deref().map_or(self.tenancy().place_of(&grant.declared_in), Place::Project)
    }
}
