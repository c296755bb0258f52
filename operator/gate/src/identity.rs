//! An admitted caller, and the headers by which the runtime knows them.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use cloister_proxy::client::Network;
use cloister_wire::{
    Secret,
    gate::{Caller, CallerToken, Evidence, MAX_CALLER, MAX_PRINCIPAL_ID, Refusal, Rpc},
};
use http::{HeaderMap, HeaderName, HeaderValue};
use tokio::sync::Mutex;

use crate::{Gate, cache::Cache, headers::encoded};

const TOKEN: HeaderName = HeaderName::from_static("x-cloister-caller-token");
const CALLER: [HeaderName; 4] = [
    HeaderName::from_static("x-cloister-authenticator"),
    HeaderName::from_static("x-cloister-principal-id"),
    HeaderName::from_static("x-cloister-principal-type"),
    HeaderName::from_static("x-cloister-attributes"),
];
const INITIATOR: [HeaderName; 3] = [
    HeaderName::from_static("x-cloister-initiator-authenticator"),
    HeaderName::from_static("x-cloister-initiator-principal-id"),
    HeaderName::from_static("x-cloister-initiator-principal-type"),
];
const KEPT_FOR: Duration = Duration::from_mins(15);
/// A token is renewed this often. It is also how long a runtime may be sent tokens of a key that an emergency
/// rotation has withdrawn.
const RENEWAL: Duration = Duration::from_secs(30);

pub struct Identity {
    pub caller: Caller,
    pub evidence: Evidence,
    values: [HeaderValue; 4],
    token: Mutex<Option<Signed>>,
}

struct Signed {
    value: HeaderValue,
    renew_at: Instant,
    usable_until: Instant,
}

/// Shared between a caller's requests, so that they share a token.
#[derive(Default)]
pub struct Identities(Cache<(Caller, Option<String>), Arc<Identity>>);

impl Identities {
    /// `proof` is the caller's Cloister token.
    pub fn of(&self, mut caller: Caller, proof: Option<&str>) -> Result<Arc<Identity>, Refusal> {
        let size = |caller: &Caller| serde_json::to_vec(caller).map_or(usize::MAX, |json| json.len());
        if size(&caller) > MAX_CALLER {
            caller.attributes.clear();
        }
        if !(1..=MAX_PRINCIPAL_ID).contains(&caller.principal_id.len()) || size(&caller) > MAX_CALLER {
            return Err(Refusal::forbidden("The caller's id is empty, or longer than 512 bytes."));
        }
        let key = (caller, proof.map(cloister_auth::sha256));
        if let Some(known) = self.0.get(&key) {
            return Ok(known);
        }
        let caller = key.0.clone();
        let attributes = serde_json::to_string(&caller.attributes).unwrap_or_default();
        let identity = Arc::new(Identity {
            values: [&caller.authenticator, &caller.principal_id, &caller.principal_type, &attributes]
                .map(|text| encoded(text)),
            evidence: proof.map_or_else(
                || Evidence::Verified(caller.clone()),
                |token| Evidence::Token(Secret::from(token)),
            ),
            token: Mutex::default(),
            caller,
        });
        self.0.keep(key, Arc::clone(&identity), KEPT_FOR);
        Ok(identity)
    }
}

impl Identity {
    pub async fn introduce(
        &self,
        gate: &'static Gate,
        client: Network,
        headers: &mut HeaderMap,
    ) -> Result<(), Refusal> {
        headers.insert(TOKEN, self.token(gate, client).await?);
        for (name, value) in CALLER.into_iter().zip(&self.values) {
            headers.insert(name, value.clone());
        }
        Ok(())
    }

    /// One request renews it while the others wait. If the operator is away, the old one serves its time.
    async fn token(&self, gate: &'static Gate, client: Network) -> Result<HeaderValue, Refusal> {
        let mut held = self.token.lock().await;
        let now = Instant::now();
        if let Some(signed) = held.as_ref().filter(|signed| now < signed.renew_at) {
            return Ok(signed.value.clone());
        }
        let rpc = Rpc::CallerToken { caller: self.evidence.clone() };
        match (gate.operator.ask(client, &rpc).await, held.as_mut()) {
            (Ok(CallerToken { token, seconds_left }), _) => {
                let (mut value, life) =
                    (encoded(token.expose()), Duration::from_secs(seconds_left.min(3600)));
                value.set_sensitive(true);
                let (renew_at, usable_until) = (now + RENEWAL.min(life / 3), now + life * 9 / 10);
                Ok(held.insert(Signed { value, renew_at, usable_until }).value.clone())
            }
            (Err(Refusal { status: 503, .. }), Some(signed)) if Instant::now() < signed.usable_until => {
                signed.renew_at = signed.usable_until.min(Instant::now() + RENEWAL);
                Ok(signed.value.clone())
            }
            (Err(refusal), _) => Err(refusal),
        }
    }
}

pub fn name_initiator(initiator: &Caller, headers: &mut HeaderMap) {
    let texts = [&initiator.authenticator, &initiator.principal_id, &initiator.principal_type];
    for (name, text) in INITIATOR.into_iter().zip(texts) {
        headers.insert(name, encoded(text));
    }
}
