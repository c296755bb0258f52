//! Service principals as they are stored. A token of one counts only while its record lists it.

use std::collections::BTreeMap;

use cloister_api::http::tokens::{ServicePrincipal, ServiceToken};
use cloister_auth::Sponsor;
use cloister_cluster::records::Record;
use cloister_policy::access::{Permission, Permissions};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{RequestContext, sponsors};
use crate::error::{Error, Result};

const RIGHT_TO_MINT: Permission = Permission::named("orgs:write");
/// A call can outlast its token by this many seconds, and goes on only while the record lists that token.
const KEPT_AFTER_EXPIRY: i64 = 7 * 24 * 3600;

/// Release 0.1.0 stored only the principal.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct StoredPrincipal {
    #[serde(flatten)]
    pub principal: ServicePrincipal,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub created_by: Option<String>,
    /// Each is under the id of its token.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub sponsors: BTreeMap<String, Sponsor>,
}

impl Record for StoredPrincipal {
    const KIND: &'static str = "service-principal";

    fn id(&self) -> String {
        record_id(&self.principal.org_id, &self.principal.id)
    }

    fn org(&self) -> Option<&str> {
        Some(&self.principal.org_id)
    }
}

/// Neither part can hold an underscore, so no two principals share an id.
pub fn id(org: &str, name: &str) -> String {
    format!("sp_{org}_{name}")
}

pub fn record_id(org: &str, id_or_name: &str) -> String {
    format!("{org}.{}", id_or_name.strip_prefix(&id(org, "")).unwrap_or(id_or_name))
}

impl StoredPrincipal {
    /// Returns the token if the record lists it, even if it has expired.
    pub fn token(&self, id: &str) -> Option<&ServiceToken> {
        self.principal.tokens.iter().find(|token| token.id == id)
    }

    pub fn keep_tokens(&mut self, keep: impl Fn(&ServiceToken, Option<&Sponsor>) -> bool) {
        let tokens = &mut self.principal.tokens;
        let oldest = Timestamp::now().as_second() - KEPT_AFTER_EXPIRY;
        tokens.retain(|token| token.expires_at > oldest && keep(token, self.sponsors.get(&token.id)));
        self.sponsors.retain(|id, _| tokens.iter().any(|token| token.id == *id));
    }

    /// Lists a token unless `most` current ones are listed. Expired ones make room for it.
    pub fn add_token(&mut self, token: &ServiceToken, sponsor: &Sponsor, most: usize) -> bool {
        if self.principal.tokens.len() >= most {
            self.keep_tokens(|token, _| is_current(token));
        }
        let has_room = self.principal.tokens.len() < most;
        if has_room {
            self.principal.tokens.push(token.clone());
            self.sponsors.insert(token.id.clone(), sponsor.clone());
        }
        has_room
    }

    /// Returns the ids of the current tokens that `user` answers for.
    pub fn minted_by(&self, user: &str) -> impl Iterator<Item = &str> {
        let is_theirs = move |id: &&str| self.sponsors.get(*id).is_some_and(|sponsor| sponsor.user == user);
        self.current().map(|token| token.id.as_str()).filter(is_theirs)
    }

    pub fn has_unsponsored_tokens(&self) -> bool {
        self.current().any(|token| !self.sponsors.contains_key(&token.id))
    }

    /// Returns the principal with the tokens that work.
    pub fn shown(mut self, context: &RequestContext) -> ServicePrincipal {
        let live = self.current().filter(|token| self.scopes(context, token).is_ok());
        self.principal.tokens = live.cloned().collect();
        self.principal
    }

    fn current(&self) -> impl Iterator<Item = &ServiceToken> {
        self.principal.tokens.iter().filter(|token| is_current(token))
    }

    fn scopes(&self, context: &RequestContext, token: &ServiceToken) -> Result<Permissions> {
        let scopes = Permissions::from(&token.scopes[..]);
        let Some(sponsor) = self.sponsors.get(&token.id) else { return Ok(scopes) };
        Ok(scopes & sponsors::ceiling(context, sponsor, &self.principal.org_id, RIGHT_TO_MINT)?)
    }
}

fn is_current(token: &ServiceToken) -> bool {
    token.expires_at > Timestamp::now().as_second()
}

pub async fn revoke_minted_by(context: &RequestContext, stored: &StoredPrincipal, user: &str) -> Result<()> {
    let revoke = |stored: &mut StoredPrincipal| {
        stored.keep_tokens(|_, sponsor| sponsor.is_none_or(|sponsor| sponsor.user != user));
        Ok::<_, Error>(())
    };
    context.records.update(&stored.id(), revoke).await.map(drop)
}

/// Returns the scopes of a token, unless it has been revoked. It fails once the token's sponsor has gone.
pub async fn live_scopes(
    context: &RequestContext,
    org: &str,
    id: &str,
    token_id: &str,
) -> Result<Option<Permissions>> {
    let scopes = |stored: StoredPrincipal| Some(stored.scopes(context, stored.token(token_id)?));
    let records = &context.records;
    let id = record_id(org, id);
    match records.get(&id).and_then(scopes) {
        // Another replica may have minted it a moment ago.
        None => records.fetch(&id).await?.and_then(scopes).transpose(),
        found => found.transpose(),
    }
}

/// Asks the API server, since a token that escaped its sponsor would pass that on.
pub async fn sponsor_of(
    context: &RequestContext,
    org: &str,
    id: &str,
    token_id: &str,
) -> Result<Option<Sponsor>> {
    let stored = context.records.fetch::<StoredPrincipal>(&record_id(org, id)).await?;
    let stored = stored.filter(|stored| stored.token(token_id).is_some());
    Ok(stored.ok_or(Error::unauthorized("the token has been revoked"))?.sponsors.remove(token_id))
}

/// Returns what any of its live tokens may do.
pub fn scopes_of(context: &RequestContext, org: &str, id: &str) -> Permissions {
    let found = context.records.get::<StoredPrincipal>(&record_id(org, id));
    let live =
        found.iter().flat_map(|stored| stored.current().flat_map(|token| stored.scopes(context, token)));
    live.flat_map(Permissions::iter).collect()
}

#[test]
fn version_1_opens() {
    let stored = serde_json::json!({
        "id": "sp_acme_ci", "org_id": "acme", "name": "ci", "description": "Builds", "scopes": ["jobs:read"],
        "tokens": [{"id": "ab", "scopes": ["jobs:read"], "expires_at": 1}],
    });
    crate::identity::assert_opens_whole::<StoredPrincipal>("service-principal", stored);
}

#[test]
fn an_expired_token_stays_listed_for_its_calls_until_it_is_old_or_its_place_is_needed() {
    let now = Timestamp::now().as_second();
    let token = |id: &str, expires_at| ServiceToken { id: id.into(), scopes: Vec::new(), expires_at };
    let tokens =
        [token("old", now - KEPT_AFTER_EXPIRY - 1), token("expired", now - 1), token("live", now + 60)];
    let stored = serde_json::json!({"id": "sp_acme_ci", "org_id": "acme", "name": "ci", "scopes": [], "tokens": tokens});
    let mut stored: StoredPrincipal = serde_json::from_value(stored).unwrap();
    let ids =
        |stored: &StoredPrincipal| Vec::from_iter(stored.principal.tokens.iter().map(|one| one.id.clone()));
    let sponsor = Sponsor { user: "olga".into(), by_policy: true, since: now };

    stored.keep_tokens(|_, _| true);
    assert_eq!(ids(&stored), ["expired", "live"]);
    assert!(stored.add_token(&token("new", now + 60), &sponsor, 2));
    assert!(!stored.add_token(&token("surplus", now + 60), &sponsor, 2));
    assert_eq!(ids(&stored), ["live", "new"]);
}
