//! The operator's configuration, prepared for serving. What was verified under one is not under the next.

use cloister_wire::gate::{Configuration, Entry, audience_of};

use crate::{
    chain::{self, Authenticator},
    sign_in::SignIn,
};

pub struct Settings {
    pub declared: Configuration,
    pub authenticators: Vec<Authenticator>,
    pub offers_basic: bool,
    /// If this is set, `Authorization` may hold a password, or a token to guess a secret from, and goes no
    /// further.
    pub reads_authorization: bool,
}

impl Settings {
    pub fn new(mut declared: Configuration) -> Self {
        let entries = std::mem::take(&mut declared.auth);
        let audience = audience_of(&declared.namespace, &declared.agent);
        let leaves_it = |entry: &Entry| {
            use Entry::*;
            matches!(entry, External(_) | SignIn { .. } | LocalDev | Placeholder | None)
        };
        Self {
            offers_basic: entries.iter().any(|entry| matches!(entry, Entry::HttpBasic { .. })),
            reads_authorization: !entries.iter().all(leaves_it),
            authenticators: entries
                .into_iter()
                .map(|entry| chain::prepare(entry, &audience).unwrap_or(Authenticator::Unavailable))
                .collect(),
            declared,
        }
    }

    pub fn sign_in(&self) -> Option<&SignIn> {
        self.authenticators.iter().find_map(|authenticator| {
            if let Authenticator::SignIn(sign_in) = authenticator { Some(&**sign_in) } else { None }
        })
    }
}
