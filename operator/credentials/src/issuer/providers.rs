//! What a sign-in needs of an issuer's discovery document. It is cached, because anybody can send a gate a callback.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use cloister_auth::jwt::JwkSet;
use cloister_core::installation::Installation;
use parking_lot::Mutex;
use serde::Serialize;

use crate::oauth::{
    discovery::{Error, Provider, discover},
    outbound::NamedBy,
};

/// A gate trusts an issuer's keys for as long.
const MAX_AGE: Duration = Duration::from_mins(5);
/// Tenants name the issuers and write their documents. What is beyond these limits is fetched each time.
const MAX_ISSUERS: usize = 128;
const MAX_BYTES: usize = 32 << 10;

#[derive(Serialize)]
pub struct Endpoints {
    pub token: Option<String>,
    pub userinfo: Option<String>,
    pub takes_basic: bool,
    pub keys: JwkSet,
}

#[derive(Default)]
pub struct Providers(Mutex<HashMap<String, (Instant, Arc<Endpoints>)>>);

impl Providers {
    pub async fn get(&self, installation: &Installation, issuer: &str) -> Result<Arc<Endpoints>, Error> {
        let known = self.0.lock().get(issuer).cloned();
        match known.filter(|(fetched_at, _)| fetched_at.elapsed() < MAX_AGE) {
            Some((_, endpoints)) => Ok(endpoints),
            None => self.fetch(installation, issuer).await,
        }
    }

    pub async fn fetch(&self, installation: &Installation, issuer: &str) -> Result<Arc<Endpoints>, Error> {
        Ok(self.keep(issuer, &discover(installation, NamedBy::Tenant, issuer, None).await?))
    }

    /// `provider` must be from the issuer's own well-known URL, since all Agents share the entry.
    pub fn keep(&self, issuer: &str, provider: &Provider) -> Arc<Endpoints> {
        let url = |name| provider.endpoint(name).ok().map(String::from);
        let endpoints = Arc::new(Endpoints {
            token: url("token_endpoint"),
            userinfo: url("userinfo_endpoint"),
            takes_basic: provider.takes_basic,
            keys: provider.keys.clone(),
        });
        let is_small = serde_json::to_vec(&*endpoints).is_ok_and(|json| json.len() <= MAX_BYTES);
        let mut known = self.0.lock();
        known.retain(|name, (fetched_at, _)| name != issuer && fetched_at.elapsed() < MAX_AGE);
        if is_small && known.len() < MAX_ISSUERS {
            known.insert(issuer.into(), (Instant::now(), Arc::clone(&endpoints)));
        }
        endpoints
    }
}
