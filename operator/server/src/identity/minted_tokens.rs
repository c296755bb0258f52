//! The user tokens that were minted in a namespace, so that a removal can say which it ends. No decision reads this.

use cloister_api::http::{login::Issued, onboarding::Item};
use cloister_auth::Sponsor;
use cloister_cluster::records::Record;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{
    RequestContext,
    departures::{create_or_update, has_left},
};

const MAX_PER_NAMESPACE: usize = 500;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct MintedTokens {
    namespace: String,
    /// The newest comes first.
    tokens: Vec<MintedToken>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct MintedToken {
    id: String,
    user: String,
    sponsor: Sponsor,
    expires_at: i64,
}

impl Record for MintedTokens {
    const KIND: &'static str = "minted-tokens";

    fn id(&self) -> String {
        self.namespace.clone()
    }

    fn org(&self) -> Option<&str> {
        Some(&self.namespace)
    }
}

/// A token that could not be noted ends with its sponsor all the same, so a failure is only logged.
pub async fn note(context: &RequestContext, namespace: &str, issued: &Issued, sponsor: Sponsor) {
    let (id, user) = (issued.token_id.clone(), issued.user_id.clone());
    let token = MintedToken { id, user, sponsor, expires_at: issued.expires_at };
    let blank = MintedTokens { namespace: namespace.into(), tokens: Vec::new() };
    let noted = create_or_update(&context.records, blank, |MintedTokens { tokens, .. }| {
        tokens.retain(|token| token.expires_at > Timestamp::now().as_second());
        tokens.insert(0, token.clone());
        tokens.truncate(MAX_PER_NAMESPACE);
    });
    if let Err(error) = noted.await {
        tracing::warn!(namespace, "cannot note a minted token: {error}");
    }
}

/// Returns the tokens, in `above` and under it, that would end if `user` left.
pub fn ending_with(context: &RequestContext, above: &str, user: &str) -> Vec<Item> {
    let mut items = Vec::new();
    for MintedTokens { namespace, mut tokens } in context.records.list() {
        tokens.retain(|token| {
            let people = [&token.user, &token.sponsor.user];
            context.tenancy().covers(above, &namespace)
                && people.iter().any(|person| *person == user)
                && token.expires_at > Timestamp::now().as_second()
                && !people.iter().any(|person| has_left(context, person, &namespace, token.sponsor.since))
        });
        let item =
            |token: &MintedToken| Item::new("token", &namespace, format!("{} of {}", token.id, token.user));
        items.extend(tokens.iter().map(item));
    }
    items
}

#[test]
fn version_1_opens() {
    let sponsor = serde_json::json!({"user": "ops@example.com", "by_policy": true, "since": 1});
    let token = serde_json::json!({"id": "ab", "user": "bot", "sponsor": sponsor, "expires_at": 2});
    let stored = serde_json::json!({"namespace": "acme", "tokens": [token]});
    super::assert_opens_whole::<MintedTokens>("minted-tokens", stored);
}
