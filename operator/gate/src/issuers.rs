//! What issuers publish. The operator fetches it, so a gate needs no way to the internet.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use cloister_auth::jwt::{self, DecodingKey, JwkSet};
use cloister_wire::gate::{IssuerMetadata, Refusal, Rpc};
use serde_json::Value;
use tokio::sync::Mutex;

use crate::{Gate, reply};

/// How long a key that its issuer has withdrawn may still count.
const FRESH_FOR: Duration = Duration::from_mins(5);
/// The least time between fetches, so that tokens with made-up keys cannot hammer an issuer.
const PAUSE: Duration = Duration::from_secs(2);

type Fetched = Result<Arc<Known>, Refusal>;

#[derive(Default)]
pub struct Issuers(parking_lot::Mutex<HashMap<String, Arc<Issuer>>>);

#[derive(Default)]
struct Issuer {
    known: parking_lot::Mutex<Option<Arc<Known>>>,
    /// When the last fetch ended, and how. It is locked while one is under way.
    fetch: Arc<Mutex<Option<(Instant, Fetched)>>>,
}

pub struct Known {
    keys: JwkSet,
    pub authorization_endpoint: Option<String>,
    fresh_until: Instant,
}

impl Issuers {
    /// The key that a token names and how long it is good for, unless the issuer has no such key.
    pub async fn key_for(
        &self,
        gate: &'static Gate,
        issuer: &str,
        token: &str,
    ) -> Result<Option<(DecodingKey, Duration)>, Refusal> {
        let find = |known: &Known| {
            let left = known.fresh_until.saturating_duration_since(Instant::now());
            Some((jwt::key_for(token, &known.keys).ok()?, left))
        };
        match self.fresh(issuer).and_then(|known| find(&known)) {
            Some(found) => Ok(Some(found)),
            None => Ok(find(&*self.fetch(gate, issuer).await?)),
        }
    }

    pub async fn get(&self, gate: &'static Gate, issuer: &str) -> Result<Arc<Known>, Refusal> {
        match self.fresh(issuer) {
            Some(known) => Ok(known),
            None => self.fetch(gate, issuer).await,
        }
    }

    fn fresh(&self, issuer: &str) -> Option<Arc<Known>> {
        let known = self.0.lock().get(issuer)?.known.lock().clone();
        known.filter(|known| Instant::now() < known.fresh_until)
    }

    async fn fetch(&self, gate: &'static Gate, name: &str) -> Result<Arc<Known>, Refusal> {
        let issuer = Arc::clone(self.0.lock().entry(name.into()).or_default());
        let mut last = Arc::clone(&issuer.fetch).lock_owned().await;
        if let Some((_, outcome)) = last.as_ref().filter(|(ended, _)| ended.elapsed() < PAUSE) {
            return outcome.clone();
        }
        // The task owns the lock, so a client that hangs up neither frees it nor keeps the fetch off the record.
        let name = name.to_owned();
        let fetch = tokio::spawn(async move {
            let outcome =
                ask(gate, name).await.map(|known| Arc::clone(issuer.known.lock().insert(known.into())));
            last.insert((Instant::now(), outcome)).1.clone()
        });
        fetch.await.map_err(|_| reply::not_set_up())?
    }
}

/// All clients wait for this call, so it is in no one client's queue.
async fn ask(gate: &'static Gate, name: String) -> Result<Known, Refusal> {
    let answer =
        gate.operator.ask::<IssuerMetadata<Value>>(None, &Rpc::Issuer { issuer: name.clone() }).await;
    // The cause may name hosts that are none of a caller's business.
    let IssuerMetadata { keys, authorization_endpoint } = answer.map_err(|refusal| {
        tracing::warn!("{}", refusal.error);
        Refusal::unavailable(format!("The issuer {name} cannot be used now. The gate's log says why."))
    })?;
    Ok(Known { keys: jwt::key_set(&keys), authorization_endpoint, fresh_until: Instant::now() + FRESH_FOR })
}
