//! From egress rules as users write them to the layers of a policy.

use std::sync::Arc;

use cloister_api::resources::{
    AccessPolicy, Agent, EgressMode, EgressRule, Period, RateLimit, Sandbox, ServiceRef, Tls,
    text::{Method, Path, Port},
};
use cloister_policy::{
    self as policy, HTTPS_PORT, Invalid, Layer, Policy, Rule, RuleSet, ServiceName, Target, WebSockets,
};
use cloister_wire::api_rule;
use kube::ResourceExt;
use serde::Serialize;

use super::SpecError;

/// Returns everything that decides a sandbox's egress. `system` is the operator's namespace.
pub fn egress_policy<'a>(
    agent: &Agent,
    sandbox: Option<&Sandbox>,
    guardrails: impl IntoIterator<Item = &'a AccessPolicy>,
    system: &str,
) -> Result<Policy, SpecError> {
    let limits = sandbox.map(sandbox_layer).into_iter().chain(guardrails.into_iter().map(guardrail_layer));
    let limits = limits.filter_map(Result::transpose).collect::<Result<_, _>>()?;
    Ok(Policy { agent: agent_layer(agent, system)?, limits, cluster_ranges: Vec::new() })
}

/// Returns the namespaces whose AccessPolicies cover this one: itself, its org's and the operator's.
pub fn covering_namespaces<'a>(namespace: &'a str, org: &'a str, system: &'a str) -> Vec<&'a str> {
    let mut namespaces = vec![namespace];
    for above in [org, system] {
        if !namespaces.contains(&above) {
            namespaces.push(above);
        }
    }
    namespaces
}

fn agent_layer(agent: &Agent, system: &str) -> Result<Layer, SpecError> {
    let namespace = agent.metadata.namespace.as_deref().unwrap_or_default();
    let source = RuleSource { name: format!("Agent/{}", agent.name_any()), namespace };
    let egress = agent.spec.egress.as_ref();
    let allow = egress.and_then(|egress| egress.allow.as_deref()).unwrap_or_default();
    let deny = egress.and_then(|egress| egress.deny.as_deref()).unwrap_or_default();
    let audit = egress.is_some_and(|egress| egress.mode == Some(EgressMode::Audit));
    let mut layer = Layer { audit, ..source.layer("allow", Some(allow), deny)? };
    if agent.has_job_token() {
        let to_api = Rule { id: format!("{} permissions", source.name).into(), ..api_rule(system) };
        let written = Vec::from(layer.allow.unwrap_or_default());
        layer.allow = Some([written, vec![to_api]].concat().into());
    }
    Ok(layer)
}

fn sandbox_layer(sandbox: &Sandbox) -> Result<Option<Layer>, SpecError> {
    let Some(egress) = &sandbox.spec.egress else { return Ok(None) };
    let namespace = sandbox.metadata.namespace.as_deref().unwrap_or_default();
    let source = RuleSource { name: format!("Sandbox/{}", sandbox.name_any()), namespace };
    source.layer("allow", egress.allow.as_deref(), egress.deny.as_deref().unwrap_or_default()).map(Some)
}

pub fn guardrail_layer(policy: &AccessPolicy) -> Result<Option<Layer>, SpecError> {
    let Some(egress) = &policy.spec.egress else { return Ok(None) };
    let namespace = policy.metadata.namespace.as_deref().unwrap_or_default();
    let source = RuleSource { name: format!("AccessPolicy/{namespace}/{}", policy.name_any()), namespace };
    source.layer("limitTo", egress.limit_to.as_deref(), egress.deny.as_deref().unwrap_or_default()).map(Some)
}

/// The object whose rules are being translated.
struct RuleSource<'a> {
    /// Its kind and name, such as `Agent/coder`.
    name: String,
    namespace: &'a str,
}

impl RuleSource<'_> {
    fn layer(
        &self,
        allow_field: &str,
        allow: Option<&[EgressRule]>,
        deny: &[EgressRule],
    ) -> Result<Layer, SpecError> {
        Ok(Layer {
            allow_list: format!("spec.egress.{allow_field} of {}", self.name),
            allow: allow.map(|rules| self.rule_set(allow_field, rules, allow_rules)).transpose()?,
            deny: self.rule_set("deny", deny, deny_rules)?,
            audit: false,
        })
    }

    fn rule_set(
        &self,
        field: &str,
        written: &[EgressRule],
        translate: fn(&EgressRule, &str) -> Result<Vec<Rule>, Invalid>,
    ) -> Result<RuleSet, SpecError> {
        let mut rules = Vec::new();
        for (position, written) in written.iter().enumerate() {
            let place = format!("{} {field}[{position}]", self.name);
            let id = Arc::from(place.as_str());
            let rate_limit = written.rate_limit.map(rate_limit);
            let translated =
                translate(written, self.namespace).map_err(|problem| SpecError { place, problem })?;
            rules.extend(translated.into_iter().map(|rule| Rule { id: Arc::clone(&id), rate_limit, ..rule }));
        }
        Ok(rules.into())
    }
}

fn allow_rules(written: &EgressRule, namespace: &str) -> Result<Vec<Rule>, Invalid> {
    let stated =
        |rule: Rule| Rule { websockets: written.websocket.map_or(rule.websockets, Into::into), ..rule };
    Ok(matched_by(written, namespace)?.into_iter().map(stated).collect())
}

fn matched_by(written: &EgressRule, namespace: &str) -> Result<Vec<Rule>, Invalid> {
    let target = match (&written.host, &written.service, &written.cidr, written.preset) {
        (Some(host), None, None, None) => Target::Host(host.parse()?),
        (None, Some(service), None, None) => service_target(service, namespace),
        (None, None, Some(cidr), None) => {
            Target::Cidr(cidr.parse().map_err(|_| Invalid::new(cidr, "write a range such as 10.0.5.0/24"))?)
        }
        (None, None, None, Some(preset)) => return policy::preset_rules(&preset_name(preset)),
        _ => return Err(Invalid::new("the rule", "write exactly one of host, service, cidr and preset")),
    };
    let rule =
        narrowed(target, written.ports.as_deref(), written.methods.as_deref(), written.paths.as_deref())?;
    Ok(vec![Rule { passthrough: written.tls == Some(Tls::Passthrough), ..rule }])
}

/// A deny rule covers every port unless it names some, and a preset's covers every method too.
fn deny_rules(written: &EgressRule, namespace: &str) -> Result<Vec<Rule>, Invalid> {
    let widen = |rule: Rule| match (written.preset, &written.ports) {
        (Some(_), _) => {
            Rule { ports: Vec::new(), methods: Vec::new(), websockets: WebSockets::Unstated, ..rule }
        }
        (None, None) => Rule { ports: Vec::new(), ..rule },
        (None, Some(_)) => rule,
    };
    Ok(matched_by(written, namespace)?.into_iter().map(widen).collect())
}

fn rate_limit(limit: RateLimit) -> policy::RateLimit {
    let seconds = match limit.per {
        Period::Second => 1,
        Period::Minute => 60,
        Period::Hour => 3600,
    };
    policy::RateLimit { requests: limit.requests.max(1).unsigned_abs(), seconds }
}

pub(super) fn service_target(service: &ServiceRef, own_namespace: &str) -> Target {
    let namespace = service.namespace.as_deref().unwrap_or(own_namespace).into();
    Target::Service(ServiceName { name: service.name.to_string(), namespace })
}

/// Returns a rule for `target`, narrowed by the fields that egress rules and injections share.
pub(super) fn narrowed(
    target: Target,
    ports: Option<&[Port]>,
    methods: Option<&[Method]>,
    paths: Option<&[Path]>,
) -> Result<Rule, Invalid> {
    let ports = ports.map_or(vec![HTTPS_PORT], |ports| ports.iter().map(|port| port.0).collect());
    Ok(Rule {
        methods: methods.into_iter().flatten().map(|method| method.to_string()).collect(),
        paths: paths.into_iter().flatten().map(|path| path.parse()).collect::<Result<_, _>>()?,
        ..Rule::new(target, ports)
    })
}

pub(super) fn preset_name(preset: impl Serialize) -> String {
    cloister_api::spelling(&preset)
}
