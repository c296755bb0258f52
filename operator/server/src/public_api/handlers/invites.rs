//! Making, listing and withdrawing invites.

use cloister_api::http::{
    Done, List,
    onboarding::{CreateInvite, Invite, ListInvites, RevokeInvite},
};
use cloister_auth::random_id;
use cloister_policy::access::{BaseRole, Grant, Place, Subject, user_id};
use jiff::{SignedDuration, Timestamp};

use crate::{
    error::{Error, Result},
    identity::{
        Authenticated, Key,
        invites::{INVITE, StoredInvite, id_of},
        members::held_outright,
        names, namespace_name, sponsors,
    },
    public_api::routes::Routes,
};

const DEFAULT_HOURS: f64 = 72.0;
const MAX_HOURS: f64 = 720.0;
const MAX_PER_ORG: usize = 1000;

fn shown(invite: StoredInvite) -> Invite {
    Invite {
        id: invite.id,
        invite_code: None,
        org_id: invite.org,
        role: invite.role,
        email: invite.email,
        provider_hint: invite.provider,
        identity_hint: invite.fingerprint,
        created_by: invite.created_by,
        expires_at: format!("{:.0}", invite.expires_at),
        used_by: invite.used_by,
    }
}

pub fn add(routes: &mut Routes) {
    routes.authenticated(create).detached();
    routes.authenticated(list);
    routes.authenticated(revoke).detached();
}

async fn of_org(auth: &Authenticated, org: &str) -> Result<Vec<StoredInvite>> {
    auth.require(Place::Org(namespace_name(org)?), INVITE).await?;
    Ok(auth.records.list::<StoredInvite>().into_iter().filter(|invite| invite.org == org).collect())
}

async fn create(auth: Authenticated, request: CreateInvite) -> Result<Invite> {
    let org = request.org_id;
    if of_org(&auth, &org).await?.len() >= MAX_PER_ORG {
        return Err(Error::conflict(format!("{org} has {MAX_PER_ORG} invites; withdraw some")));
    }
    let actor = auth.principal_in(&org).await?;
    let role = request.role.unwrap_or(BaseRole::Member);
    auth.directory.check_held(&actor, &Grant::of_base_role(auth.tenancy(), &org, String::new(), role))?;
    let email = request.email.as_deref().map(user_id).transpose()?;
    if let Some(email) = &email {
        auth.directory.check_outranks(&actor, &Subject::user(email), &org)?;
        // Its use is judged again, but its author should not have to wait for that.
        names::check_may_name(&auth, &auth.directory, &actor, &org, email).await?;
    }
    let hours = Some(request.expires_in_hours.unwrap_or(DEFAULT_HOURS))
        .filter(|hours| *hours > 0.0 && *hours <= MAX_HOURS);
    let hours = hours.ok_or_else(|| {
        Error::bad_request(format!("expires_in_hours must be above 0, and at most {MAX_HOURS}"))
    })?;
    let fingerprint = match request.identity_hint.as_deref().map(str::trim) {
        Some(hint)
            if hint.len() == 50
                && hint.starts_with("SHA256:")
                && hint.bytes().all(|byte| byte.is_ascii_graphic()) =>
        {
            Some(hint.into())
        }
        hint => hint.map(Key::parse).transpose()?.map(|key| key.fingerprint),
    };
    let code = random_id()?;
    let invite = StoredInvite {
        id: id_of(&code),
        authority: held_outright(&auth, &actor, &org).iter().collect(),
        sponsor: if actor.own_grants.is_empty() { actor.subject.clone() } else { None },
        issued: Some(sponsors::of(&auth, &actor, &org).await?),
        org,
        role,
        email,
        provider: request.provider_hint,
        fingerprint,
        created_by: auth.caller.name.clone(),
        expires_at: Timestamp::now() + SignedDuration::from_secs_f64(hours * 3600.0),
        claimed_by: None,
        used_by: None,
    };
    auth.records.create(&invite).await?;
    Ok(Invite { invite_code: Some(code.into()), ..shown(invite) })
}

async fn list(auth: Authenticated, ListInvites { org_id }: ListInvites) -> Result<List<Invite>> {
    Ok(of_org(&auth, &org_id).await?.into_iter().map(shown).collect())
}

async fn revoke(auth: Authenticated, RevokeInvite { org_id, id }: RevokeInvite) -> Result<Done> {
    if !of_org(&auth, &org_id).await?.iter().any(|invite| invite.id == id) {
        return Err(Error::not_found(format!(
            "{org_id} has no such invite; see: cloister admin invites list"
        )));
    }
    auth.records.delete::<StoredInvite>(&id).await?;
    Ok(Done::default())
}
