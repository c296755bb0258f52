//! Service principals as they are stored. A token of one counts only while its record lists it.

use cloister_api::http::tokens::ServicePrincipal;
use cloister_cluster::records::Record;
use cloister_policy::access::Permissions;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::RequestContext;
use crate::error::Result;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct StoredPrincipal(pub ServicePrincipal);

impl Record for StoredPrincipal {
    const KIND: &'static str = "service-principal";

    fn id(&self) -> String {
        record_id(&self.0.org_id, &self.0.id)
    }

    fn org(&self) -> Option<&str> {
        Some(&self.0.org_id)
    }
}

/// Neither part can hold an underscore, so no two principals share an id.
pub fn id(org: &str, name: &str) -> String {
    format!("sp_{org}_{name}")
}

pub fn record_id(org: &str, id_or_name: &str) -> String {
    format!("{org}.{}", id_or_name.strip_prefix(&id(org, "")).unwrap_or(id_or_name))
}

pub fn forget_expired(principal: &mut ServicePrincipal) {
    principal.tokens.retain(|token| token.expires_at > Timestamp::now().as_second());
}

/// Returns the scopes of a token, unless it has been revoked.
pub async fn live_scopes(
    context: &RequestContext,
    org: &str,
    id: &str,
    token_id: &str,
) -> Result<Option<Permissions>> {
    let scopes = |StoredPrincipal(principal)| {
        Some(principal.tokens.iter().find(|token| token.id == token_id)?.scopes[..].into())
    };
    let records = &context.records;
    let id = record_id(org, id);
    match records.get(&id).and_then(scopes) {
        // Another replica may have minted it a moment ago.
        None => Ok(records.fetch(&id).await?.and_then(scopes)),
        found => Ok(found),
    }
}

/// Returns what any of its live tokens may do.
pub fn scopes_of(context: &RequestContext, org: &str, id: &str) -> Permissions {
    let found = context.records.get::<StoredPrincipal>(&record_id(org, id));
    let live = found.into_iter().flat_map(|StoredPrincipal(mut principal)| {
        forget_expired(&mut principal);
        principal.tokens
    });
    live.flat_map(|token| token.scopes).collect()
}

#[test]
fn version_1_opens() {
    let stored = serde_json::json!({
        "id": "sp_acme_ci", "org_id": "acme", "name": "ci", "description": "Builds", "scopes": ["jobs:read"],
        "tokens": [{"id": "ab", "scopes": ["jobs:read"], "expires_at": 1}],
    });
    crate::identity::assert_opens_whole::<StoredPrincipal>("service-principal", stored);
}
