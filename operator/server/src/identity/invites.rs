//! Invites as they are stored, and the login that uses one.

use cloister_auth::{Rejected, Sponsor, sha256};
use cloister_cluster::records::Record;
use cloister_policy::access::{BaseRole, KeyKind, Permission, Principal, Subject};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{
    Key, RequestContext, audit, departures,
    managed::{Edit, MEMBERS},
    members::{authority, enrol, held_outright, role_of},
    sponsors,
};
use crate::error::{Error, Result};

pub const INVITE: Permission = Permission::named("orgs:invite");

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct StoredInvite {
    /// This is the hash of its code, from which the code cannot be had.
    pub id: String,
    pub org: String,
    pub role: BaseRole,
    pub email: Option<String>,
    pub provider: Option<KeyKind>,
    pub fingerprint: Option<String>,
    pub created_by: String,
    /// Its author held these permissions, and its key never comes to stand for more.
    pub authority: Vec<Permission>,
    /// This is its author, if policy alone gave them those. The invite then loses whatever they lose.
    pub sponsor: Option<Subject>,
    /// This is the person behind its author, who may be a token. Release 0.1.0 did not record them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub issued: Option<Sponsor>,
    pub expires_at: Timestamp,
    /// This key has begun to use it. Only that key can finish, after a failure too.
    pub claimed_by: Option<String>,
    pub used_by: Option<String>,
}

impl Record for StoredInvite {
    const KIND: &'static str = "invite";

    fn id(&self) -> String {
        self.id.clone()
    }

    fn expires_at(&self) -> Option<Timestamp> {
        Some(self.expires_at)
    }

    fn org(&self) -> Option<&str> {
        Some(&self.org)
    }
}

impl StoredInvite {
    /// Says whether it is from this user, or for them.
    pub fn involves(&self, user: &str) -> bool {
        let behind = self.issued.as_ref().map(|sponsor| &sponsor.user);
        [Some(&self.created_by), behind, self.email.as_ref()].into_iter().flatten().any(|name| name == user)
    }

    fn admits(&self, key: &Key) -> bool {
        self.used_by.is_none()
            && self.provider.is_none_or(|provider| provider == key.kind)
            && [&self.fingerprint, &self.claimed_by]
                .into_iter()
                .flatten()
                .all(|only| *only == key.fingerprint)
    }
}

pub fn id_of(code: &str) -> String {
    sha256(code)[..32].into()
}

/// Makes the holder of `key` a member, by the code or else by an invite that names the key. Returns their name.
pub async fn redeem(context: &RequestContext, key: &Key, code: Option<&str>) -> Result<String> {
    const UNUSABLE: Rejected =
        Rejected("the invite is unknown, used, expired or for another key; ask for a new one");
    const UNKNOWN: Rejected =
        Rejected("this key is not registered; ask for an invite, or run: cloister auth request-access");
    let records = &context.records;
    let names_the_key = |invite: &StoredInvite| invite.fingerprint.is_some() && invite.admits(key);
    let id = match code {
        Some(code) => id_of(code),
        None => {
            let invite = records.list().into_iter().find(names_the_key);
            invite.ok_or_else(|| context.unlisted_key(&key.fingerprint, UNKNOWN))?.id
        }
    };
    let claim = records.update(&id, |invite: &mut StoredInvite| {
        if !invite.admits(key) {
            return Err(Error::from(UNUSABLE));
        }
        invite.claimed_by = Some(key.fingerprint.clone());
        Ok(())
    });
    let invite =
        claim.await.map_err(|error| if error.status.is_client_error() { UNUSABLE.into() } else { error })?;

    // A name that the newcomer chose could be one that a policy grants to.
    let user = invite.email.unwrap_or_else(|| key.made_up_name());
    let is_promotion = role_of(&context.directory, &invite.org, &user).is_none_or(|role| role < invite.role);
    let mut actor = authority(context, &invite.org, invite.authority.into_iter().collect());
    if let Some(sponsor) = invite.sponsor {
        actor.ceiling = held_outright(context, &Principal::new(sponsor), &invite.org);
        if !actor.ceiling.contains(INVITE) {
            return Err(Rejected("the invite's author may no longer invite; ask for a new one").into());
        }
    }
    if let Some(issued) = &invite.issued {
        actor.ceiling = actor.ceiling & sponsors::ceiling(context, issued, &invite.org, INVITE)?;
        if departures::has_left(context, &user, &invite.org, issued.since) {
            return Err(UNUSABLE.into());
        }
    }
    let edit = Edit::of(MEMBERS, &invite.org, &actor);
    enrol(context, edit, &user, is_promotion.then_some(invite.role), std::slice::from_ref(key)).await?;
    records
        .update(&id, |invite: &mut StoredInvite| {
            invite.used_by = Some(user.clone());
            Ok::<_, Error>(())
        })
        .await?;
    audit!(context, "invite", invite = id, about = user, namespace = invite.org, by = invite.created_by);
    Ok(user)
}

#[test]
fn version_1_opens() {
    let stored = serde_json::json!({
        "id": "ab", "org": "acme", "role": "admin", "email": "dev@example.com", "provider": "github_ssh",
        "fingerprint": "SHA256:ab", "created_by": "ops@example.com", "authority": ["jobs:read"],
        "sponsor": {"type": "user", "id": "ops@example.com"}, "expires_at": "2999-01-01T00:00:00Z",
        "claimed_by": "SHA256:ab", "used_by": "dev@example.com",
    });
    crate::identity::assert_opens_whole::<StoredInvite>("invite", stored);
}
