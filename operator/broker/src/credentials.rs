//! Adding credentials to a request, and knowing what to scrub from its response.

use std::{
    collections::BTreeMap,
    hash::{BuildHasher, RandomState},
    slice,
    sync::{Arc, LazyLock},
};

use base64::prelude::*;
use cloister_auth::{is_same_secret, sigv4::Claim};
use cloister_policy::{Destination, HeaderForm, RequestPath, Traffic, choose_injections};
use cloister_wire::{self as wire, Injection, MintedCredential, Secret, placeholder};
use http::{HeaderMap, HeaderName, HeaderValue};

use crate::{
    flow::RequestLine,
    minted::Minted,
    scrub::{Needle, Value, base64_stand_in, basic},
    upstream::Endpoint,
};

/// A replaced credential may still be valid, as an identity token is for two renewals, and a server may
/// have stored it. So the last few values of each key are still scrubbed.
const RETIRED_PER_KEY: usize = 3;
const RETIRED: usize = 128;

pub struct Credentials {
    current: Vec<Arc<Credential>>,
    /// Earlier values, newest first.
    retired: Vec<Arc<Credential>>,
    histories: Vec<History>,
}

/// The current and the retired values of one key.
struct History {
    values: Vec<Arc<Credential>>,
    needles: Arc<[Needle]>,
}

struct Credential {
    key: Arc<str>,
    value: Secret,
    /// If present, the value is empty, and each request has one from the operator.
    minted: Option<Arc<MintedCredential>>,
    injections: Vec<Injection>,
    /// One for each injection.
    headers: Vec<Header>,
    needles: Vec<Needle>,
}

struct Header {
    name: HeaderName,
    real: HeaderValue,
    /// What a client sends that takes the placeholder for the credential.
    with_placeholder: String,
}

/// A header that a request gets, and whose credential it holds.
pub struct Chosen<'a> {
    credential: &'a Credential,
    position: usize,
}

impl PartialEq for Chosen<'_> {
    fn eq(&self, other: &Self) -> bool {
        (self.key(), self.position) == (other.key(), other.position)
    }
}

impl Chosen<'_> {
    fn header(&self) -> &Header {
        &self.credential.headers[self.position]
    }

    pub fn name(&self) -> &HeaderName {
        &self.header().name
    }

    pub fn key(&self) -> &Arc<str> {
        &self.credential.key
    }

    pub fn minted(&self) -> Option<&Arc<MintedCredential>> {
        self.credential.minted.as_ref()
    }

    fn is_asked_for_in(&self, headers: &HeaderMap) -> bool {
        headers.get(&self.header().name).is_some_and(|sent| match self.minted() {
            Some(minted) if minted.signs_for_aws => sent
                .to_str()
                .ok()
                .and_then(Claim::parse)
                .is_some_and(|claim| claim.access_key_id == self.header().with_placeholder),
            _ => *sent == self.header().with_placeholder,
        })
    }

    pub fn set(&self, headers: &mut HeaderMap) {
        headers.insert(&self.header().name, self.header().real.clone());
    }

    pub fn set_to(&self, token: &str, headers: &mut HeaderMap) -> Option<()> {
        let mut value =
            HeaderValue::try_from(render(&self.credential.injections[self.position].form, token)).ok()?;
        value.set_sensitive(true);
        headers.insert(&self.header().name, value);
        Some(())
    }
}

impl Credentials {
    pub fn new(credentials: Vec<wire::Credential>, previous: Option<&Self>) -> Self {
        let current: Vec<_> = credentials.into_iter().filter_map(Credential::new).map(Arc::new).collect();
        let mut retired: Vec<Arc<Credential>> = Vec::new();
        for earlier in previous
            .iter()
            .flat_map(|previous| previous.current.iter().chain(&previous.retired))
            .filter(|earlier| earlier.minted.is_none())
        {
            let is_current = current
                .iter()
                .any(|kept| (&kept.value, &kept.injections) == (&earlier.value, &earlier.injections));
            let of_its_key = retired.iter().filter(|kept| kept.key == earlier.key).count();
            if !is_current && of_its_key < RETIRED_PER_KEY && retired.len() < RETIRED {
                retired.push(Arc::clone(earlier));
            }
        }
        let mut by_key: BTreeMap<&str, Vec<Arc<Credential>>> = BTreeMap::new();
        for credential in current.iter().chain(&retired) {
            by_key.entry(&credential.key).or_default().push(Arc::clone(credential));
        }
        let history = |values: Vec<Arc<Credential>>| {
            let needles = values.iter().flat_map(|value| value.needles.iter().cloned()).collect();
            History { values, needles }
        };
        let histories = by_key.into_values().map(history).collect();
        Self { current, retired, histories }
    }

    /// Lets minted credentials claim headers too. `order` has the keys as the Agent lists them.
    pub fn with_minted(mut self, minted: Vec<MintedCredential>, order: &[(Arc<str>, Arc<str>)]) -> Self {
        for minted in minted {
            let (key, injections) = (Arc::clone(&minted.key), minted.injections.clone());
            let blank = Credential::new(wire::Credential { key, value: Secret::default(), injections });
            self.current
                .extend(blank.map(|blank| Arc::new(Credential { minted: Some(minted.into()), ..blank })));
        }
        self.current.sort_by_key(|credential| {
            order.iter().position(|(key, _)| *key == credential.key).unwrap_or(usize::MAX)
        });
        self
    }

    pub fn mints_for(&self, endpoint: &Endpoint) -> bool {
        self.minted_for(endpoint).next().is_some()
    }

    /// A signature, unlike a token, does not show the server a secret.
    pub fn mints_tokens_for(&self, endpoint: &Endpoint) -> bool {
        self.minted_for(endpoint).any(|minted| !minted.signs_for_aws)
    }

    fn minted_for(&self, endpoint: &Endpoint) -> impl Iterator<Item = &Arc<MintedCredential>> {
        let minted = self.current.iter().filter_map(|credential| credential.minted.as_ref());
        minted.filter(|minted| {
            minted.injections.iter().any(|injection| injection.rules.covers(&endpoint.destination))
        })
    }

    /// Whether a binding names this host.
    pub fn is_scrubbed(&self, endpoint: &Endpoint) -> bool {
        self.needles_for(endpoint).is_some() || self.mints_tokens_for(endpoint)
    }

    /// Whether some request to this very port would get a credential.
    pub fn injects_at(&self, destination: &Destination, port: u16) -> bool {
        let mut injections = self.current.iter().flat_map(|credential| &credential.injections);
        injections.any(|injection| injection.rules.admitting(destination, port, Traffic::Any).is_some())
    }

    /// If `bearer` is a [`ticket`] that is good at this endpoint: its key, and the header that it stands for.
    pub fn redeem(
        &self,
        endpoint: &Endpoint,
        line: &RequestLine,
        bearer: &[u8],
        minted: &Minted,
    ) -> Option<(&Arc<str>, HeaderValue)> {
        let Endpoint { destination, port, .. } = endpoint;
        let takes_basic = |injection: &Injection| {
            let mut chosen = choose_injections(
                slice::from_ref(injection),
                destination,
                *port,
                endpoint.is_tls(),
                Traffic::Any,
            );
            let rule = injection.rules.admitting(destination, *port, Traffic::Any);
            let is_refused = line.opens_websocket && rule.is_some_and(|rule| rule.websockets.are_refused());
            matches!(injection.form, HeaderForm::Basic { .. }) && chosen.next().is_some() && !is_refused
        };
        self.current.iter().filter(|credential| credential.injections.iter().any(takes_basic)).find_map(
            |credential| {
                let value = match &credential.minted {
                    Some(binding) => minted.token_of(binding)?.value.clone(),
                    None => credential.value.clone(),
                };
                let issued = base64_stand_in(value.expose(), &ticket(&credential.key));
                let padding = issued.len() - issued.trim_end_matches('=').len();
                let is_unpadded = is_same_secret(bearer, &issued[..issued.len() - padding]);
                (is_unpadded || is_same_secret(bearer, &issued)).then_some(())?;
                let real = BASE64_STANDARD.encode(value.expose());
                let mut header =
                    HeaderValue::try_from(render(&HeaderForm::Bearer, real.get(..bearer.len())?)).ok()?;
                header.set_sensitive(true);
                Some((&credential.key, header))
            },
        )
    }

    /// Where two claim one header, the one whose placeholder the client sent wins, or else the first. The
    /// server may go by any override, so a credential must be bound to each of those methods too.
    pub fn choose(
        &self,
        endpoint: &Endpoint,
        line: &RequestLine,
        path: &RequestPath,
        headers: &HeaderMap,
    ) -> Vec<Chosen<'_>> {
        let Endpoint { destination, port, .. } = endpoint;
        let mut chosen: Vec<Chosen> = Vec::new();
        for credential in &self.current {
            let claims = |method| {
                let traffic = line.traffic(method, path);
                choose_injections(&credential.injections, destination, *port, endpoint.is_tls(), traffic)
                    .map(|position| Chosen { credential, position })
            };
            for claim in claims(&line.method) {
                let is_same_header = |other: Chosen| other.header().name == claim.header().name;
                if !line.overrides.iter().all(|method| claims(method).any(is_same_header)) {
                    continue;
                }
                match chosen.iter_mut().find(|rival| rival.header().name == claim.header().name) {
                    Some(rival) if claim.is_asked_for_in(headers) => *rival = claim,
                    Some(_) => {}
                    None => chosen.push(claim),
                }
            }
        }
        chosen
    }

    /// Every credential that this endpoint may have seen, in this request or in an earlier one.
    pub fn needles_for(&self, endpoint: &Endpoint) -> Option<Arc<[Needle]>> {
        let is_bound = |injection: &Injection| injection.rules.covers(&endpoint.destination);
        let bound = self
            .histories
            .iter()
            .filter(|history| history.values.iter().flat_map(|value| &value.injections).any(is_bound));
        bound.map(|history| Arc::clone(&history.needles)).reduce(|all, more| [&*all, &*more].concat().into())
    }
}

impl Credential {
    fn new(credential: wire::Credential) -> Option<Self> {
        let wire::Credential { key, value, injections } = credential;
        let (real, fake) = (value.expose(), placeholder(&key));
        let mut headers = Vec::new();
        for Injection { form, .. } in &injections {
            let (Ok(name), Ok(mut value)) =
                (form.header_name().parse(), HeaderValue::try_from(render(form, real)))
            else {
                tracing::warn!(%key, "the credential does not fit into a header, and is not used");
                return None;
            };
            value.set_sensitive(true);
            headers.push(Header { name, real: value, with_placeholder: render(form, &fake) });
        }
        let usernames = Vec::from_iter(injections.iter().filter_map(|injection| match &injection.form {
            HeaderForm::Basic { username } => Some(username.as_str()),
            _ => None,
        }));
        let in_base64 = if usernames.is_empty() { fake.clone() } else { ticket(&key) };
        let needles =
            Value { secret: real, placeholder: &fake, in_base64: &in_base64, usernames: &usernames }
                .needles();
        Some(Self { key, value, minted: None, injections, headers, needles })
    }
}

/// Some registries, such as ghcr.io, answer Basic authentication with the password in base64, and want that
/// back as a bearer token. The sandbox gets this in its place. It cannot be guessed, so a binding opens no
/// other request until a server has really given that answer.
fn ticket(key: &str) -> String {
    static KEYED_HASH: LazyLock<RandomState> = LazyLock::new(RandomState::new);
    format!("{:016x}-{}", KEYED_HASH.hash_one(key), placeholder(key))
}

fn render(form: &HeaderForm, value: &str) -> String {
    match form {
        HeaderForm::Bearer => format!("Bearer {value}"),
        HeaderForm::Basic { username } => format!("Basic {}", basic(username, value)),
        HeaderForm::Named { prefix, .. } => format!("{prefix}{value}"),
    }
}
