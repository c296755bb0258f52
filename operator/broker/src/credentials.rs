//! Adding credentials to a request, and knowing what to scrub from its response.

use std::{collections::BTreeMap, sync::Arc};

use base64::prelude::*;
use cloister_auth::sigv4::Claim;
use cloister_policy::{HeaderForm, RequestPath, Traffic, choose_injections};
use cloister_wire::{self as wire, Injection, MintedCredential, Secret, placeholder};
use http::{HeaderMap, HeaderName, HeaderValue, Method, request::Parts};

use crate::{scrub::Needle, upstream::Endpoint};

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
        let minted = self.current.iter().filter(|credential| credential.minted.is_some());
        minted
            .flat_map(|credential| &credential.injections)
            .any(|injection| injection.rules.covers(&endpoint.destination))
    }

    /// Where two claim one header, the one whose placeholder the client sent wins, or else the first. The
    /// server may go by any of the `overrides`, so a credential must be bound to each of those methods too.
    pub fn choose(
        &self,
        endpoint: &Endpoint,
        head: &Parts,
        overrides: &[Method],
        path: &RequestPath,
    ) -> Vec<Chosen<'_>> {
        let Endpoint { destination, port, .. } = endpoint;
        let mut chosen: Vec<Chosen> = Vec::new();
        for credential in &self.current {
            let claims = |method| {
                let traffic = Traffic::Request { method, path };
                choose_injections(&credential.injections, destination, *port, endpoint.is_tls(), traffic)
                    .map(|position| Chosen { credential, position })
            };
            for claim in claims(head.method.as_str()) {
                let is_same_header = |other: Chosen| other.header().name == claim.header().name;
                if !overrides.iter().all(|method| claims(method.as_str()).any(is_same_header)) {
                    continue;
                }
                match chosen.iter_mut().find(|rival| rival.header().name == claim.header().name) {
                    Some(rival) if claim.is_asked_for_in(&head.headers) => *rival = claim,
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
        let mut forms = BTreeMap::from([(real.to_owned(), fake.clone())]);
        let mut headers = Vec::new();
        for Injection { form, .. } in &injections {
            if let HeaderForm::Basic { username } = form {
                // The form without padding is matched too, since an encoder most often escapes or drops the
                // padding.
                let (real, fake) = (basic(username, real), basic(username, &fake));
                forms.insert(real.trim_end_matches('=').into(), fake.trim_end_matches('=').into());
                forms.insert(real, fake);
            }
            let (Ok(name), Ok(mut value)) =
                (form.header_name().parse(), HeaderValue::try_from(render(form, real)))
            else {
                tracing::warn!(%key, "the credential does not fit into a header, and is not used");
                return None;
            };
            value.set_sensitive(true);
            headers.push(Header { name, real: value, with_placeholder: render(form, &fake) });
        }
        let escaped = forms.iter().flat_map(|(real, fake)| escapings(real).map(|real| (real, fake.clone())));
        let forms: BTreeMap<_, _> = escaped.chain(forms.clone()).collect();
        let needles = forms.iter().map(|(real, fake)| Needle::new(real, fake)).collect();
        Some(Self { key, value, minted: None, injections, headers, needles })
    }
}

/// How JSON encoders and URLs write the punctuation of base64.
fn escapings(text: &str) -> [String; 2] {
    [text.replace('/', "\\/"), text.replace('+', "%2B").replace('/', "%2F").replace('=', "%3D")]
}

fn render(form: &HeaderForm, value: &str) -> String {
    match form {
        HeaderForm::Bearer => format!("Bearer {value}"),
        HeaderForm::Basic { username } => format!("Basic {}", basic(username, value)),
        HeaderForm::Named { prefix, .. } => format!("{prefix}{value}"),
    }
}

fn basic(username: &str, password: &str) -> String {
    BASE64_STANDARD.encode(format!("{username}:{password}"))
}
