//! Whether an Agent reaches too much, or too little to start.

use anyhow::{Context, Result};
use cloister_api::resources::{SecretBinding, WorkspaceGit};
use cloister_core::{harness::Setup, spec::SecretBindingExt};
use cloister_policy::{
    Destination, HTTPS_PORT, HostPattern, Policy, RequestPath, Rule, Target, Traffic, WebSockets,
    choose_injections,
};
use url::Url;

use super::{Concern, Outcome::*};

/// The host bits of a /24.
const WIDEST_RANGE: u8 = 8;

pub fn breadth(policy: &Policy) -> Vec<Concern> {
    // A guardrail's `limitTo` bounds what the Agent opens.
    let is_bounded = policy
        .limits
        .iter()
        .filter_map(|layer| layer.allow.as_ref())
        .any(|rules| rules.iter().all(|rule| rule.target != Target::Host(HostPattern::Any)));
    let open = if is_bounded { Warn } else { Fail };
    let concern = |Rule { id, target, methods, passthrough, .. }: &Rule| {
        let only_reads =
            !methods.is_empty() && methods.iter().all(|method| method == "GET" || method == "HEAD");
        Some(match target {
            Target::Host(HostPattern::Any) => {
                (open, format!("{id} allows every public host; name the hosts"))
            }
            Target::Host(hosts @ HostPattern::Below(_)) if !only_reads => {
                (Warn, format!("{id} can send data to all of {hosts}; name the hosts, or limit the methods"))
            }
            Target::Cidr(range) if range.max_prefix_len() - range.prefix_len() > WIDEST_RANGE => {
                (Warn, format!("{id} opens all of {range}; name a smaller range"))
            }
            _ if *passthrough => {
                (Warn, format!("{id} hides requests from the audit log; remove tls if you can"))
            }
            _ => return None,
        })
    };
    let audit = "Audit mode lets every public host through; add the rules that `cloister egress suggest` prints, and remove mode";
    let rules = policy.agent.allow.iter().flat_map(|rules| rules.iter());
    policy.agent.audit.then(|| (open, audit.into())).into_iter().chain(rules.filter_map(concern)).collect()
}

/// A GET can open a WebSocket, so such a rule is not as read-only as it looks.
pub fn overlooks_websockets(rule: &Rule) -> bool {
    rule.is_get_only() && rule.websockets == WebSockets::Unstated
}

pub fn websockets(policy: &Policy) -> Vec<Concern> {
    let limits = policy.limits.iter().filter_map(|layer| layer.allow.as_ref()).flat_map(|rules| rules.iter());
    let concern = |Rule { id, .. }: &Rule| {
        (
            Warn,
            format!(
                "{id} allows only reads, but a GET can open a WebSocket; add websocket: false, or true if it needs one"
            ),
        )
    };
    policy.granted().chain(limits).filter(|rule| overlooks_websockets(rule)).map(concern).collect()
}

pub fn model_api(
    policy: &Policy,
    namespace: &str,
    bindings: &[SecretBinding],
    harness: &Setup,
) -> Result<Vec<Concern>> {
    let (request, key) = (Request::new(policy, namespace, "POST", &harness.request_url())?, harness.key);
    let mut concerns = Vec::from_iter(request.refusal(policy));
    match bindings.iter().find(|binding| *binding.spec.key == *key) {
        None => concerns.push((Warn, format!("Only a user with a {key} of their own can run it; bind one"))),
        Some(binding) if !request.gets(binding)? => {
            let url = &request.url;
            concerns
                .push((Fail, format!("{key} is not added to {url}; name that host in its binding's inject")));
        }
        Some(_) => {}
    }
    Ok(concerns)
}

pub fn checkout(policy: &Policy, namespace: &str, git: &WorkspaceGit) -> Result<Vec<Concern>> {
    let url = git.url.trim_end_matches('/');
    let requests = [
        Request::new(policy, namespace, "GET", &format!("{url}/info/refs"))?,
        Request::new(policy, namespace, "POST", &format!("{url}/git-upload-pack"))?,
    ];
    Ok(requests.iter().filter_map(|request| request.refusal(policy)).collect())
}

struct Request {
    method: &'static str,
    url: Url,
    destination: Destination,
    port: u16,
}

impl Request {
    fn new(policy: &Policy, namespace: &str, method: &'static str, url: &str) -> Result<Self> {
        let url = Url::parse(url).context("the URL cannot be read")?;
        let locate = |host| policy.locate(host, namespace, "cluster.local");
        let destination = Destination::read(url.host_str().unwrap_or_default(), locate)?;
        Ok(Self { method, port: url.port().unwrap_or(HTTPS_PORT), url, destination })
    }

    fn refusal(&self, policy: &Policy) -> Option<Concern> {
        let Self { method, url, destination, port } = self;
        let traffic = Traffic::Request { method, path: &RequestPath::new(url.path()) };
        let detail = format!("{method} {url} is refused; `cloister egress explain` prints the missing rule");
        policy.decide(destination, *port, traffic).is_err().then_some((Fail, detail))
    }

    fn gets(&self, binding: &SecretBinding) -> Result<bool> {
        let traffic = Traffic::Request { method: self.method, path: &RequestPath::new(self.url.path()) };
        Ok(choose_injections(&binding.injections()?, &self.destination, self.port, true, traffic)
            .next()
            .is_some())
    }
}
