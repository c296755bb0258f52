//! Tokens and signing keys that the operator mints: asked for at first need, and kept while they are good.

use std::{collections::HashMap, sync::Arc, time::Duration};

use cloister_wire::{
    self as wire, AccessToken, AwsKey, AwsScope, MINT_ROUTE, MintAnswer, MintRequest, MintedCredential,
    Secret,
};
use http::StatusCode;
use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::{
    broker::Broker, credentials::Credentials, flow::Stop, operator, scrub::Needle, upstream::Endpoint,
};

const AWS_KEYS: usize = 64;
/// Some APIs answer 401 for what a good token may not do, which must not cost a call to the operator each time.
const BETWEEN_REJECTIONS: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Minted(Mutex<Store>);

#[derive(Default)]
struct Store {
    slots: HashMap<Arc<str>, Arc<Slot>>,
    /// The latest value of each key that an upstream may have seen, and from those what to scrub.
    sent: Vec<wire::Credential>,
    scrubbed: Option<Credentials>,
}

struct Slot {
    credential: Arc<MintedCredential>,
    /// This is held by the one task that is asking the operator.
    turn: Arc<tokio::sync::Mutex<()>>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    token: Option<Arc<AccessToken>>,
    rejected: Option<Secret>,
    rejected_at: Option<Instant>,
    aws_keys: HashMap<AwsScope, Arc<AwsKey>>,
    /// The last refusal, kept for the requests that waited while the operator was asked.
    refusal: Option<(Instant, Option<AwsScope>, MintAnswer)>,
}

#[derive(Clone)]
pub enum Material {
    Token(Arc<AccessToken>),
    AwsKey(Arc<AwsKey>),
}

impl Slot {
    fn at_hand(&self, aws: Option<&AwsScope>) -> Option<Material> {
        let state = self.state.lock();
        let is_good = |token: &Arc<AccessToken>| {
            token.expires_at > Timestamp::now() && state.rejected.as_ref() != Some(&token.value)
        };
        match aws {
            Some(scope) => state.aws_keys.get(scope).cloned().map(Material::AwsKey),
            None => state.token.clone().filter(is_good).map(Material::Token),
        }
    }

    async fn ask(&self, broker: &Broker, aws: Option<AwsScope>) -> Result<Material, MintAnswer> {
        let MintedCredential { key, cache_key, .. } = &*self.credential;
        let rejected = self.state.lock().rejected.clone();
        let request = MintRequest { key: Arc::clone(key), cache_key: cache_key.clone(), rejected, aws };
        let answer = operator::ask(broker, MINT_ROUTE, &request).await;
        let mut state = self.state.lock();
        state.rejected.take_if(|rejected| Some(&*rejected) == request.rejected.as_ref());
        match (answer, request.aws) {
            (Ok(MintAnswer::Token(token)), None) => {
                broker.minted.scrub_from_now_on(&self.credential, &token.value);
                Ok(Material::Token(Arc::clone(state.token.insert(token.into()))))
            }
            (Ok(MintAnswer::AwsKey(key)), Some(scope)) => {
                key.session_token
                    .iter()
                    .for_each(|token| broker.minted.scrub_from_now_on(&self.credential, token));
                if state.aws_keys.len() >= AWS_KEYS {
                    state.aws_keys.clear();
                }
                Ok(Material::AwsKey(Arc::clone(state.aws_keys.entry(scope).or_insert(key.into()))))
            }
            (answer, aws) => {
                let refusal = answer.unwrap_or_else(|error| MintAnswer::Failed(format!("{error:#}")));
                // While the operator or the token endpoint is away, the last token is the best there is.
                let is_withdrawn = !matches!(refusal, MintAnswer::Failed(_));
                state.token.take_if(|token| is_withdrawn || Some(&token.value) == request.rejected.as_ref());
                state.refusal = Some((Instant::now(), aws, refusal.clone()));
                Err(refusal)
            }
        }
    }
}

impl Minted {
    fn slot(&self, credential: &Arc<MintedCredential>) -> Arc<Slot> {
        let earlier = self.0.lock().slots.get(&credential.key).cloned();
        let rejected = match earlier {
            Some(slot) if slot.credential.version == credential.version => return slot,
            earlier => earlier.and_then(|slot| slot.state.lock().rejected.clone()),
        };
        let state = Mutex::new(State { rejected, ..Default::default() });
        let slot = Arc::new(Slot { credential: Arc::clone(credential), turn: Arc::default(), state });
        self.0.lock().slots.insert(Arc::clone(&credential.key), Arc::clone(&slot));
        slot
    }

    /// Forgets the keys that the sandbox no longer has. Their last values are still scrubbed.
    pub fn keep_only(&self, credentials: &[MintedCredential]) {
        let (mut store, is_kept) =
            (self.0.lock(), |key: &str| credentials.iter().any(|kept| *kept.key == *key));
        store.slots.retain(|key, _| is_kept(key));
        store.sent.retain(|sent| is_kept(&sent.key));
    }

    fn scrub_from_now_on(&self, credential: &MintedCredential, value: &Secret) {
        let store = &mut *self.0.lock();
        store.sent.retain(|sent| sent.key != credential.key);
        let (key, injections) = (Arc::clone(&credential.key), credential.injections.clone());
        store.sent.push(wire::Credential { key, value: value.clone(), injections });
        store.scrubbed = Some(Credentials::new(store.sent.clone(), store.scrubbed.as_ref()));
    }

    pub fn needles_for(&self, endpoint: &Endpoint) -> Option<Arc<[Needle]>> {
        self.0.lock().scrubbed.as_ref()?.needles_for(endpoint)
    }

    /// An upstream has answered 401, so the next request asks for another token.
    pub fn reject(&self, key: &str, token: &AccessToken) {
        let Some(slot) = self.0.lock().slots.get(key).cloned() else { return };
        let mut state = slot.state.lock();
        if state.rejected_at.is_none_or(|last| last.elapsed() > BETWEEN_REJECTIONS) {
            (state.rejected, state.rejected_at) = (Some(token.value.clone()), Some(Instant::now()));
        }
    }
}

pub async fn obtain(
    broker: &'static Broker,
    credential: &Arc<MintedCredential>,
    aws: Option<AwsScope>,
) -> Result<Material, Stop> {
    let (slot, arrived) = (broker.minted.slot(credential), Instant::now());
    if let Some(material) = slot.at_hand(aws.as_ref()) {
        if matches!(&material, Material::Token(token) if token.renew_at <= Timestamp::now())
            && let Ok(turn) = Arc::clone(&slot.turn).try_lock_owned()
        {
            tokio::spawn(async move { (slot.ask(broker, None).await.is_ok(), turn) });
        }
        return Ok(material);
    }
    let _turn = slot.turn.lock().await;
    if let Some(material) = slot.at_hand(aws.as_ref()) {
        return Ok(material);
    }
    let shared =
        slot.state.lock().refusal.clone().filter(|(when, scope, _)| *when > arrived && *scope == aws);
    let outcome = match shared {
        Some((.., refusal)) => Err(refusal),
        None => slot.ask(broker, aws.clone()).await,
    };
    let key = &credential.key;
    outcome.or_else(|refusal| slot.at_hand(aws.as_ref()).ok_or(refusal)).map_err(|refusal| match refusal {
        MintAnswer::SignIn { display_name, url } => Stop::SignIn { service: display_name, url },
        MintAnswer::Refused(why) => Stop::forbidden(format!("{key} cannot be used: {why}")),
        MintAnswer::Failed(why) => {
            Stop::Failed(StatusCode::BAD_GATEWAY, format!("{key} cannot be minted: {why}"))
        }
        _ => Stop::Failed(StatusCode::BAD_GATEWAY, format!("{key} has just changed its kind; try again")),
    })
}
