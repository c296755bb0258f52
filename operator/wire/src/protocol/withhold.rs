//! Takes out of a broker's configuration whatever that broker would ignore or misread.
//!
//! Every pattern here names all of its type's fields or variants, on purpose: a new one does not compile until
//! somebody has decided which capability it needs. `_` marks what every broker understands, or what only allows more.

use std::collections::BTreeSet;

use cloister_policy::{HeaderForm, Injection, Layer, Policy, RateLimit, Rule, RuleSet, Target, WebSockets};

use super::{Capability, PeerProtocol};
use crate::{Configuration, Credential, MintedCredential};

/// Narrows `configuration` to what `peer` can enforce, and returns the capabilities that it needed and lacks. If there
/// are none, nothing is withheld. The result never allows more than the objects' authors wrote:
///
/// - An allow rule that the peer would read as wider is removed.
/// - A deny rule that it cannot read is widened to one that it can.
/// - A credential with an injection that it would misread is removed.
/// - A preset stays as the peer's own release had it, so that an upgrade cuts no running sandbox off.
pub fn withhold_unsupported(configuration: &mut Configuration, peer: &PeerProtocol) -> BTreeSet<Capability> {
    let Configuration {
        policy,
        credentials,
        minted,
        namespace: _,
        sandbox: _,
        cluster_domain: _,
        authority_seed: _,
        extra_roots: _,
        upstream_proxy: _,
        ssh_identities: _,
        bindings: _,
        launch: _,
        lacks_secrets: _,
        services: _,
        withheld_variables: _,
        runner_uid: _,
        admitted: _,
        finished: _,
    } = configuration;
    let Policy { agent, limits, cluster_ranges: _ } = policy;
    let mut check = Check { peer, missing: BTreeSet::new() };
    for layer in [agent].into_iter().chain(limits) {
        check.narrow_layer(layer);
    }
    credentials.retain(|Credential { injections, key: _, value: _ }| check.reads_injections(injections));
    minted.retain(|MintedCredential { injections, key: _, cache_key: _, version: _, signs_for_aws: _ }| {
        check.reads_injections(injections)
    });
    check.missing
}

struct Check<'a> {
    peer: &'a PeerProtocol,
    missing: BTreeSet<Capability>,
}

impl Check<'_> {
    /// Whether the peer has all of `needed`. Each one that it lacks is recorded.
    fn supports(&mut self, needed: impl IntoIterator<Item = Capability>) -> bool {
        let lacking: Vec<_> = needed.into_iter().filter(|needed| !self.peer.supports(*needed)).collect();
        self.missing.extend(&lacking);
        lacking.is_empty()
    }

    fn reads_injections(&mut self, injections: &[Injection]) -> bool {
        self.supports(injections.iter().flat_map(needs_of_injection))
    }

    fn narrow_layer(&mut self, layer: &mut Layer) {
        let Layer { allow, deny, allow_list: _, audit: _ } = layer;
        if let Some(allow) = allow.as_mut().filter(|_| !self.peer.supports(Capability::RuleWebSockets)) {
            *allow = Vec::from_iter(allow.iter().map(with_released_preset)).into();
        }
        if self.supports(allow.iter().chain([&*deny]).flat_map(RuleSet::iter).flat_map(needs_of_rule)) {
            return;
        }
        let mut denied: Vec<_> = deny.iter().map(|rule| self.widened(rule)).collect();
        if let Some(allow) = allow {
            let rules = Vec::from(std::mem::take(allow));
            let mut kept = Vec::new();
            for (position, rule) in rules.iter().enumerate() {
                if self.supports(needs_of_rule(rule)) {
                    kept.push(rule.clone());
                } else if restrains_fallback(rule, &rules[position + 1..]) {
                    denied.push(self.widened(rule));
                }
            }
            *allow = kept.into();
        }
        *deny = denied.into();
    }

    /// Returns a deny rule that the peer can read, and that catches all that `rule` matches.
    fn widened(&self, rule: &Rule) -> Rule {
        let Rule { id, target, ports, methods, paths, websockets: _, passthrough: _, rate_limit: _ } =
            rule.clone();
        Rule {
            id,
            target,
            ports,
            methods: if self.peer.supports(Capability::RuleMethods) { methods } else { Vec::new() },
            paths: if self.peer.supports(Capability::RulePaths) { paths } else { Vec::new() },
            websockets: WebSockets::Unstated,
            passthrough: false,
            rate_limit: None,
        }
    }
}

fn with_released_preset(rule: &Rule) -> Rule {
    let websockets = match rule.websockets {
        WebSockets::RefusedByPreset => WebSockets::Unstated,
        written @ (WebSockets::Unstated | WebSockets::Allowed | WebSockets::Refused) => written,
    };
    Rule { websockets, ..rule.clone() }
}

fn needs_of_rule(rule: &Rule) -> impl Iterator<Item = Capability> + use<> {
    let Rule { target, methods, paths, websockets, rate_limit, id: _, ports: _, passthrough: _ } = rule;
    let (Target::Host(_) | Target::Service(_) | Target::Cidr(_)) = target;
    let needs = [
        (!methods.is_empty()).then_some(Capability::RuleMethods),
        (!paths.is_empty()).then_some(Capability::RulePaths),
        websockets.are_refused().then_some(Capability::RuleWebSockets),
        rate_limit.map(|RateLimit { requests: _, seconds: _ }| Capability::RateLimits),
    ];
    needs.into_iter().flatten()
}

fn needs_of_injection(injection: &Injection) -> impl Iterator<Item = Capability> {
    let Injection { rules, except, form, allow_plaintext: _ } = injection;
    let (HeaderForm::Bearer | HeaderForm::Basic { username: _ } | HeaderForm::Named { name: _, prefix: _ }) =
        form;
    let exceptions = except.iter().next().map(|_| Capability::InjectionExceptions);
    rules.iter().chain(except.iter()).flat_map(needs_of_rule).chain(exceptions)
}

/// Whether removing an allow rule is not enough, so that its traffic must be denied. The first rule that matches
/// decides. Without it, a later rule or Audit mode could let the same traffic out with no rate limit, or unread.
fn restrains_fallback(rule: &Rule, later: &[Rule]) -> bool {
    let Rule { target, rate_limit, id: _, ports: _, methods: _, paths: _, websockets: _, passthrough: _ } =
        rule;
    rate_limit.is_some() || later.iter().any(|later| later.passthrough && may_overlap(target, &later.target))
}

fn may_overlap(one: &Target, other: &Target) -> bool {
    match (one.exact_name(), other.exact_name()) {
        (Some(name), _) => other.covers(&name),
        (_, Some(name)) => one.covers(&name),
        (None, None) => std::mem::discriminant(one) == std::mem::discriminant(other),
    }
}
