//! What a gate is told. Whatever cannot be resolved becomes an entry that refuses, and a problem for the status.

use std::net::SocketAddr;

use cloister_api::{
    resources::{self, Agent, AuthEntry, Exposure, Matchers, SignatureEncoding, text::Cidr},
    spelling,
};
use cloister_auth::EcdsaKey;
use cloister_wire::{
    Secret,
    gate::{Backend, Channel, Check, Configuration, Entry, Expectations, HmacCheck, Verifier},
};

use super::client_secret;
use crate::{
    meta::{AGENT_LABEL, MetaExt},
    reason::Reason,
    render::{Part, SERVICE_PORT},
    resolve,
    secrets::{self, Plain},
    state::Observed,
    status::Problem,
    view::PodView,
};

/// RFC 7518 asks for a key as long as the hash. One token is enough to guess a shorter one offline.
const SHORTEST_JWT_SECRET: usize = 32;
const DEFAULT_CLOCK_SKEW_SECONDS: i32 = 30;

/// Returns the Agent that a pod is a gate of, if that has an ingress and the pod runs as its gates' account.
pub fn gate_agent<'a>(observed: &Observed<'a>, pod: &PodView, account: &str) -> Option<&'a Agent> {
    let name = pod.metadata.label(AGENT_LABEL)?;
    let agent = resolve::agent_named(observed, pod.metadata.namespace(), name).ok()?;
    let is_its_gate = Part::Gate.runs_in(agent, &pod.metadata) && Part::Gate.account(agent) == account;
    (is_its_gate && agent.spec.ingress.is_some()).then_some(agent)
}

/// While any of the problems is unknown, the configuration is not worth sending.
pub fn gate_configuration(observed: &Observed, agent: &Agent) -> (Configuration, Vec<Problem>) {
    let Some(ingress) = &agent.spec.ingress else { return Default::default() };
    let namespace = agent.metadata.namespace();
    let org = match resolve::org_name(observed, namespace) {
        Ok(org) => org,
        Err(problem) => return (Configuration::default(), vec![problem]),
    };
    let resolver = Resolver { observed, agent };
    let mut problems = Vec::new();
    let mut note = |field: String, problem: Problem| {
        let message = format!("spec.ingress.{field}: {}", problem.message).into();
        problems.push(Problem { message, ..problem });
    };
    let mut auth = Vec::new();
    for (position, entry) in ingress.entries().iter().enumerate() {
        let entry = resolver.entry(entry).map_err(|problem| note(format!("auth[{position}]"), problem));
        auth.push(entry.unwrap_or(Entry::Unavailable));
    }
    let mut channels: Vec<Channel> = Vec::new();
    for (position, channel) in ingress.channels.iter().flatten().enumerate() {
        let path = channel.path();
        let check = if channels.iter().any(|earlier| earlier.path.eq_ignore_ascii_case(&path)) {
            Err(invalid(format!("an earlier channel has the path {path}. Give this one its own")))
        } else {
            resolver.check(channel)
        };
        let check = check.map_err(|problem| note(format!("channels[{position}]"), problem));
        channels.push(Channel {
            path,
            allow_from: channel.allow_from.clone(),
            check: check.unwrap_or(Check::Unavailable),
        });
    }
    let ranges = |cidrs: &[Cidr]| Vec::from_iter(cidrs.iter().filter_map(|cidr| cidr.parse().ok()));
    let configuration = Configuration {
        org,
        namespace: namespace.into(),
        agent: agent.metadata.name().into(),
        issuer: observed.installation().settings.issuer.clone(),
        generation: agent.metadata.generation.unwrap_or_default(),
        url: ingress.url.as_deref().unwrap_or_default().into(),
        ip_allow_list: ingress.ip_allow_list.as_deref().map(ranges),
        trusted_proxies: ranges(ingress.trusted_proxies.as_deref().unwrap_or_default()),
        shares_sessions: ingress.shares_sessions(),
        backend: resolver.backend(),
        auth,
        channels,
    };
    (configuration, problems)
}

fn invalid(message: impl Into<String>) -> Problem {
    Problem::stalled(Reason::InvalidSpec, message.into())
}

fn texts<T: std::ops::Deref<Target = str>>(list: &[T]) -> Vec<String> {
    list.iter().map(|text| text.to_string()).collect()
}

fn expectations(issuer: &str, matchers: &Matchers) -> Expectations {
    Expectations {
        issuer: issuer.into(),
        audiences: texts(&matchers.audiences),
        subjects: matchers.subjects.clone(),
        claims: matchers
            .claims
            .iter()
            .flatten()
            .map(|(name, values)| (name.clone(), values.0.clone()))
            .collect(),
        clock_skew_seconds: matchers.clock_skew_seconds.unwrap_or(DEFAULT_CLOCK_SKEW_SECONDS).into(),
    }
}

/// Looks up the secrets and Services that an Agent's ingress names.
struct Resolver<'a, 's> {
    observed: &'a Observed<'s>,
    agent: &'a Agent,
}

impl Resolver<'_, '_> {
    fn secret(&self, key: &str) -> Result<Secret, Problem> {
        match secrets::exposed(self.observed, self.agent, key, Exposure::Gate)?.exposed_to(Exposure::Gate) {
            Some(Plain::Text(text)) => Ok(text.clone()),
            _ => Err(invalid(format!("a gate takes {key} as text. Remove spec.file from its binding"))),
        }
    }

    fn service(&self, name: &str, port: u16) -> Option<SocketAddr> {
        let service = self.observed.services().get(self.agent.metadata.namespace(), name)?;
        let spec = service
            .spec
            .as_ref()
            .filter(|spec| spec.selector.as_ref().is_some_and(|pods| !pods.is_empty()))?;
        spec.ports.iter().flatten().find(|found| found.port == i32::from(port))?;
        Some(SocketAddr::new(spec.cluster_ip.as_ref()?.parse().ok()?, port))
    }

    fn backend(&self) -> Backend {
        if self.agent.spec.runtime.is_none() {
            return Backend::Sandboxes;
        }
        let name = Part::Runtime.name(self.agent);
        let service = self.observed.services().get(self.agent.metadata.namespace(), &name);
        if !service.is_some_and(|service| service.metadata.is_owned_by(self.agent.metadata.uid())) {
            return Backend::Unavailable;
        }
        self.service(&name, SERVICE_PORT).map_or(Backend::Unavailable, Backend::Runtime)
    }

    fn verifier(&self, verifier: &resources::Verifier) -> Result<Verifier, Problem> {
        let name = &*verifier.service;
        let port = verifier.port.map_or(SERVICE_PORT, |port| port.0);
        let address = self.service(name, port).ok_or_else(|| {
            let message = format!(
                "there is no Service/{name} with a cluster IP, a selector and the port {port}. Create it"
            );
            Problem::waiting(Reason::ServiceNotFound, message)
        })?;
        Ok(Verifier {
            address,
            host: format!("{name}:{port}"),
            path: verifier.path.as_deref().unwrap_or("/").into(),
        })
    }

    fn entry(&self, entry: &AuthEntry) -> Result<Entry, Problem> {
        Ok(match entry {
            AuthEntry { http_basic: Some(basic), .. } => Entry::HttpBasic {
                username: basic.username.to_string(),
                password: self.secret(&basic.secret)?,
            },
            AuthEntry { jwt_hmac: Some(jwt), .. } => {
                let secret = self.secret(&jwt.secret)?;
                if secret.expose().len() < SHORTEST_JWT_SECRET {
                    let message = format!(
                        "{} has fewer than 32 bytes. Make one with: openssl rand -hex 32",
                        &*jwt.secret
                    );
                    return Err(Problem::waiting(Reason::SecretUnusable, message));
                }
                let algorithm = spelling(&jwt.algorithm.unwrap_or_default());
                Entry::JwtHmac { algorithm, secret, expected: expectations(&jwt.issuer, &jwt.matchers) }
            }
            AuthEntry { jwt_ecdsa: Some(jwt), .. } => {
                let algorithm = spelling(&jwt.algorithm.unwrap_or_default());
                EcdsaKey::parse(&algorithm, &jwt.public_key).ok_or_else(|| {
                    invalid(format!(
                        "publicKey is no key for {algorithm}. Write what openssl pkey -pubout prints"
                    ))
                })?;
                let expected = expectations(&jwt.issuer, &jwt.matchers);
                Entry::JwtEcdsa { algorithm, public_key: jwt.public_key.clone(), expected }
            }
            AuthEntry { oidc: Some(oidc), .. } => {
                Entry::Oidc { expected: expectations(&oidc.issuer, &oidc.matchers) }
            }
            AuthEntry { vercel_oidc: Some(vercel), .. } => Entry::VercelOidc {
                project_id: vercel.project_id.as_deref().map(Into::into),
                environment: vercel.environment.as_deref().unwrap_or("production").into(),
                subjects: Vec::from_iter(vercel.subjects.iter().flatten().map(|subject| {
                    let environment = subject.environment.as_deref().unwrap_or("production");
                    format!(
                        "owner:{}:project:{}:environment:{environment}",
                        &*subject.team_slug, &*subject.project_name
                    )
                })),
            },
            AuthEntry { cloister: Some(own), .. } => Entry::Cloister {
                issuer: self.observed.installation().settings.issuer.clone(),
                permission: own.permission.to_string(),
            },
            AuthEntry { external: Some(verifier), .. } => Entry::External(self.verifier(verifier)?),
            AuthEntry { sign_in: Some(sign_in), .. } => {
                client_secret(self.observed, self.agent, sign_in)?;
                // Another issuer or client signs everybody out.
                let purpose = format!(
                    "gate/{}/{} {}",
                    self.agent.metadata.uid(),
                    &*sign_in.issuer,
                    &*sign_in.client_id
                );
                Entry::SignIn {
                    issuer: sign_in.issuer.to_string(),
                    client_id: sign_in.client_id.to_string(),
                    scopes: sign_in.scopes.as_deref().map_or(texts(&["openid", "email", "profile"]), texts),
                    cookie_seed: self.observed.seed().derive(&purpose).encode().into(),
                }
            }
            AuthEntry { local_dev: Some(_), .. } => Entry::LocalDev,
            AuthEntry { placeholder: Some(_), .. } => Entry::Placeholder,
            AuthEntry { none: Some(_), .. } => Entry::None,
            _ => return Err(invalid("this release does not know the entry's kind. Upgrade Cloister")),
        })
    }

    fn check(&self, channel: &resources::Channel) -> Result<Check, Problem> {
        use resources::Channel as Declared;
        Ok(match channel {
            Declared { slack: Some(slack), .. } => Check::Slack { secret: self.secret(&slack.secret)? },
            Declared { github: Some(github), .. } => Check::Github {
                secret: self.secret(&github.secret)?,
                events: github.events.as_deref().map(texts),
            },
            Declared { twilio: Some(twilio), .. } => Check::Twilio { secret: self.secret(&twilio.secret)? },
            Declared { telegram: Some(telegram), .. } => {
                Check::Telegram { secret: self.secret(&telegram.secret)? }
            }
            Declared { hmac: Some(hmac), .. } => Check::Hmac(HmacCheck {
                secret: self.secret(&hmac.secret)?,
                header: hmac.header.to_ascii_lowercase(),
                prefix: hmac.prefix.as_deref().unwrap_or_default().into(),
                algorithm: spelling(&hmac.algorithm.unwrap_or_default()),
                is_base64: hmac.encoding == Some(SignatureEncoding::Base64),
                timestamp_header: hmac.timestamp_header.as_deref().map(str::to_ascii_lowercase),
                id_pointer: hmac.id_pointer.as_deref().map(Into::into),
                principal_pointer: hmac.principal_pointer.as_deref().map(Into::into),
            }),
            Declared { delegated: Some(verifier), .. } => Check::Delegated(self.verifier(verifier)?),
            _ => return Err(invalid("this release does not know the channel's kind. Upgrade Cloister")),
        })
    }
}
