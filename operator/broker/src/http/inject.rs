//! A request's credentials: minted ones are obtained before the dial, and all are added after it.

use std::sync::Arc;

use cloister_policy::RequestPath;
use cloister_proxy::headers::{after_prefix, drop_path_overrides, has_path_override};
use cloister_wire::MintedCredential;
use http::{HeaderName, HeaderValue, StatusCode, header::AUTHORIZATION, request::Parts};

use super::{RequestBody, aws::Signing, route::Route};
use crate::{
    broker::Broker,
    credentials::Chosen,
    flow::{Flow, Stop},
    minted::{self, Material},
    settings::Settings,
};

/// What the operator has minted for one request.
#[derive(Default)]
pub struct Obtained {
    materials: Vec<(Arc<MintedCredential>, Option<Material>)>,
    signing: Option<Box<Signing>>,
}

/// A path with a dot segment could lead anywhere, so what holds for it holds for every path.
const ANY_PATH: &str = "/..";

fn choose<'a>(settings: &'a Settings, flow: &Flow, head: &Parts) -> Vec<Chosen<'a>> {
    choose_at(head.uri.path(), settings, flow, head)
}

fn choose_at<'a>(path: &str, settings: &'a Settings, flow: &Flow, head: &Parts) -> Vec<Chosen<'a>> {
    let Some(line) = &flow.shared.request else { return Vec::new() };
    settings.credentials.choose(&flow.shared.endpoint, line, &RequestPath::new(path), &head.headers)
}

/// Whether a rule or a binding would treat this request otherwise at another path.
fn path_matters(settings: &Settings, flow: &Flow, head: &Parts) -> bool {
    let decide = |path| flow.shared.decide_at(path, &settings.policy);
    decide(ANY_PATH) != decide(head.uri.path())
        || choose_at(ANY_PATH, settings, flow, head) != choose(settings, flow, head)
}

pub async fn obtain(
    broker: &'static Broker,
    flow: &Flow,
    head: &Parts,
    body: &mut RequestBody,
) -> Result<Obtained, Stop> {
    let chosen = |settings: &Settings| {
        choose(settings, flow, head).iter().filter_map(|chosen| chosen.minted().cloned()).collect()
    };
    let mut wanted: Vec<Arc<MintedCredential>> = chosen(&*flow.settings()?);
    wanted.dedup();
    let mut obtained = Obtained::default();
    for credential in wanted {
        let material = if credential.signs_for_aws {
            obtained.signing = Signing::of(head, body).await?.map(Box::new);
            match &obtained.signing {
                Some(signing) => {
                    Some(minted::obtain(broker, &credential, Some(signing.scope.clone())).await?)
                }
                None => None,
            }
        } else {
            Some(minted::obtain(broker, &credential, None).await?)
        };
        obtained.materials.push((credential, material));
    }
    Ok(obtained)
}

impl Obtained {
    pub fn reject(&self, broker: &Broker) {
        for (credential, material) in &self.materials {
            if let Some(Material::Token(token)) = material {
                broker.minted.reject(&credential.key, token);
            }
        }
    }

    /// Whether it was used. `None` if the binding has changed since it was obtained.
    fn apply(
        &self,
        chosen: &Chosen,
        minted: &MintedCredential,
        route: &Route,
        head: &mut Parts,
    ) -> Option<bool> {
        match &self.materials.iter().find(|(known, _)| known.cache_key == minted.cache_key)?.1 {
            Some(Material::Token(token)) => {
                chosen.set_to(token.value.expose(), &mut head.headers)?;
                for (name, value) in &token.companions {
                    head.headers.insert(HeaderName::try_from(name).ok()?, HeaderValue::try_from(value).ok()?);
                }
            }
            Some(Material::AwsKey(key)) => {
                self.signing.as_ref()?.sign(key, route.authority.as_str(), head)?
            }
            None => return Some(false),
        }
        Some(true)
    }
}

/// Overwrites the headers that the bindings name.
pub fn add_credentials(
    broker: &Broker,
    settings: &Settings,
    flow: &mut Flow,
    route: &Route,
    obtained: &Obtained,
    head: &mut Parts,
) -> Result<(), Stop> {
    let endpoint = &route.endpoint;
    if has_path_override(&head.headers) && path_matters(settings, flow, head) {
        drop_path_overrides(&mut head.headers);
    }
    let mut chosen = choose(settings, flow, head);
    let redeemed = redeem(broker, settings, flow, head);
    chosen.retain(|chosen| redeemed.is_none() || chosen.name() != AUTHORIZATION);
    let mut note = |key: &Arc<str>| {
        if !flow.credentials.contains(key) {
            flow.credentials.push(Arc::clone(key));
            broker.usage.note(settings, key, &endpoint.destination);
        }
    };
    redeemed.into_iter().for_each(&mut note);
    // A signature covers the other headers.
    chosen.sort_by_key(|chosen| chosen.minted().is_some_and(|minted| minted.signs_for_aws));
    for chosen in chosen {
        let is_used = match chosen.minted() {
            Some(minted) => obtained.apply(&chosen, minted, route, head).ok_or_else(|| {
                Stop::Failed(
                    StatusCode::BAD_GATEWAY,
                    format!("the binding of {} has just changed; try again", minted.key),
                )
            })?,
            None => {
                chosen.set(&mut head.headers);
                true
            }
        };
        if is_used {
            note(chosen.key());
        }
    }
    Ok(())
}

/// Gives a registry back the bearer token that was scrubbed from its answer, and returns that token's key.
fn redeem<'a>(
    broker: &Broker,
    settings: &'a Settings,
    flow: &Flow,
    head: &mut Parts,
) -> Option<&'a Arc<str>> {
    let bearer = after_prefix(head.headers.get(AUTHORIZATION)?.as_bytes(), "bearer ")?;
    let line = flow.shared.request.as_ref()?;
    let mut methods = line.overrides.iter().chain([&head.method]);
    if methods.any(|method| method.as_str().eq_ignore_ascii_case("TRACE")) {
        return None;
    }
    let (key, header) = settings.credentials.redeem(&flow.shared.endpoint, line, bearer, &broker.minted)?;
    head.headers.insert(AUTHORIZATION, header);
    Some(key)
}
