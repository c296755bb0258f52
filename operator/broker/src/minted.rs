//! Tokens and signing keys that the operator mints: asked for at first need, and kept while they are good.

use std::{collections::HashMap, sync::Arc, time::Duration};

use cloister_wire::{
    self as wire, AccessToken, AwsKey, AwsScope, MINT_ROUTE, MintAnswer, MintRequest, MintedCredential,
    Secret,
};
use http::StatusCode;
use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::{
    broker::Broker, credentials::Credentials, flow::Stop, operator, scrub::Needle, upstream::Endpoint,
};

const AWS_KEYS: usize = 64;
/// Some APIs answer 401 for what a good token may not do, which must not cost a call to the operator each time.
const BETWEEN_REJECTIONS: Duration = Duration::from_secs(1);
/// A server may take a token for some time after it has expired.
const LEEWAY: SignedDuration = SignedDuration::from_mins(10);
/// This many of a key's tokens are scrubbed even so, since an expiry may be a guess.
const ALWAYS_SCRUBBED: usize = 4;
/// A sandbox can provoke a 401, and each new token is one more to scrub. At this many that are still good, of
/// one key or of all, a 401 replaces no token.
const GOOD_PER_KEY: usize = 32;
const GOOD: usize = 256;
const SCRUBBED: usize = 2 * GOOD;

#[derive(Default)]
pub struct Minted(Mutex<Store>);

#[derive(Default)]
struct Store {
    slots: HashMap<Arc<str>, Arc<Slot>>,
    /// The values that an upstream may have seen, newest first, and from those what to scrub.
    sent: Vec<Sent>,
    scrubbed: Option<Credentials>,
    revision: u64,
}

struct Sent {
    credential: wire::Credential,
    expires_at: Timestamp,
}

impl Sent {
    fn is_good(&self, now: Timestamp) -> bool {
        now.duration_since(self.expires_at) < LEEWAY
    }
}

impl Store {
    fn remember(&mut self, sent: Sent, now: Timestamp) {
        self.sent.retain(|earlier| earlier.credential != sent.credential);
        self.sent.insert(0, sent);
        let mut counts = HashMap::<_, usize>::new();
        self.sent.retain(|sent| {
            let count = counts.entry(Arc::clone(&sent.credential.key)).or_default();
            *count += 1;
            *count <= ALWAYS_SCRUBBED || sent.is_good(now)
        });
        self.sent.truncate(SCRUBBED);
        self.scrubbed =
            Some(Credentials::new(self.sent.iter().map(|sent| sent.credential.clone()).collect(), None));
        self.revision += 1;
    }

    fn has_room_for(&self, key: &str, now: Timestamp) -> bool {
        let good = self.sent.iter().filter(|sent| sent.is_good(now));
        good.clone().count() < GOOD && good.filter(|sent| *sent.credential.key == *key).count() < GOOD_PER_KEY
    }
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
                broker.minted.scrub_from_now_on(&self.credential, &token.value, token.expires_at);
                Ok(Material::Token(Arc::clone(state.token.insert(token.into()))))
            }
            (Ok(MintAnswer::AwsKey(key)), Some(scope)) => {
                key.session_token.iter().for_each(|token| {
                    broker.minted.scrub_from_now_on(&self.credential, token, Timestamp::MIN)
                });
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
        store.revision += 1;
    }

    /// This changes with each new token, and with each configuration.
    pub fn revision(&self) -> u64 {
        self.0.lock().revision
    }

    /// The last token that was minted for this very binding.
    pub fn token_of(&self, credential: &MintedCredential) -> Option<Arc<AccessToken>> {
        let slot = self.0.lock().slots.get(&credential.key).cloned()?;
        slot.state.lock().token.clone().filter(|_| slot.credential.version == credential.version)
    }

    fn scrub_from_now_on(&self, credential: &MintedCredential, value: &Secret, expires_at: Timestamp) {
        let (key, injections) = (Arc::clone(&credential.key), credential.injections.clone());
        let credential = wire::Credential { key, value: value.clone(), injections };
        self.0.lock().remember(Sent { credential, expires_at }, Timestamp::now());
    }

    pub fn needles_for(&self, endpoint: &Endpoint) -> Option<Arc<[Needle]>> {
        self.0.lock().scrubbed.as_ref()?.needles_for(endpoint)
    }

    /// An upstream has answered 401, so the next request asks for another token.
    pub fn reject(&self, key: &str, token: &AccessToken) {
        let store = self.0.lock();
        let slot = store.slots.get(key).filter(|_| store.has_room_for(key, Timestamp::now())).cloned();
        drop(store);
        let Some(slot) = slot else { return };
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

#[test]
fn tokens_are_kept_until_they_expire_and_a_full_store_takes_no_more_until_then() {
    let (mut store, now, hour) = (Store::default(), Timestamp::UNIX_EPOCH, SignedDuration::from_hours(1));
    let sent = |number: usize, now: Timestamp| Sent {
        credential: wire::Credential {
            key: "KEY".into(),
            value: number.to_string().into(),
            injections: vec![],
        },
        expires_at: now + hour,
    };
    for number in 0..GOOD_PER_KEY {
        assert!(store.has_room_for("KEY", now));
        store.remember(sent(number, now), now);
    }
    assert_eq!(store.sent.len(), GOOD_PER_KEY);
    assert!(!store.has_room_for("KEY", now + hour) && store.has_room_for("OTHER", now));

    let later = now + hour + LEEWAY;
    assert!(store.has_room_for("KEY", later));
    store.remember(sent(GOOD_PER_KEY, later), later);
    assert_eq!(store.sent.len(), ALWAYS_SCRUBBED);
}
