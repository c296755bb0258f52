//! The decision: whether traffic may leave a sandbox.

use std::{fmt, net::IpAddr, sync::Arc};

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::{
    AddressClass, Destination, HTTPS_PORT, HostName, Observations, RequestPath, Rule, RuleSet, ServiceName,
    Target, Traffic,
};

/// One object's say.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Layer {
    /// Where a missing rule would be written, such as `spec.egress.allow of Agent/coder`.
    pub allow_list: String,
    /// This is absent when the layer only denies.
    pub allow: Option<RuleSet>,
    pub deny: RuleSet,
    /// Lets through hosts that `allow` lacks, and marks them. `deny` still holds.
    pub audit: bool,
}

/// Everything that decides one sandbox's egress. The default allows nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Policy {
    /// The only layer that grants.
    pub agent: Layer,
    /// The Sandbox's and the AccessPolicies', which can only take away.
    pub limits: Vec<Layer>,
    /// Ranges to treat as private, though they look public.
    pub cluster_ranges: Vec<IpNet>,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Grant<'a> {
    /// The Agent's rule. Absent when only Audit mode let the traffic through.
    pub rule: Option<&'a Rule>,
    /// Every deciding rule that has a rate limit, in any layer.
    pub rate_limited: Vec<&'a Rule>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Refusal {
    Denied {
        rule: Arc<str>,
    },
    NotAllowed {
        allow_list: String,
    },
    NotHttp {
        allow_list: String,
    },
    /// The rule would allow the same request if it opened no WebSocket.
    NoWebSocket {
        rule: Arc<str>,
    },
    Plaintext,
    /// The Agent is gone, or an object with rules cannot be read.
    NoRules,
    ServiceLeadsOut,
    /// The destination is, or resolves to, an address outside the public internet.
    NotPublic {
        allow_list: String,
        address: IpAddr,
    },
}

impl Policy {
    pub fn decide(
        &self,
        destination: &Destination,
        port: u16,
        traffic: Traffic,
    ) -> Result<Grant<'_>, Refusal> {
        self.check_denials(destination, |rule| rule.has_port(port) && rule.catches(traffic))?;
        let rule = self.allowing(&self.agent, destination, port, traffic)?;
        let mut grant = Grant { rule, rate_limited: Vec::new() };
        grant.rate_limited.extend(rule.filter(|rule| rule.rate_limit.is_some()));
        for layer in self.narrowing_layers() {
            let rule = self.allowing(layer, destination, port, traffic)?;
            grant.rate_limited.extend(rule.filter(|rule| rule.rate_limit.is_some()));
        }
        Ok(grant)
    }

    /// Whether the broker may dial `address`, to which an allowed `destination` has resolved.
    pub fn check_address(
        &self,
        destination: &Destination,
        address: IpAddr,
        port: u16,
    ) -> Result<(), Refusal> {
        let resolved = Destination::Address(address);
        self.check_denials(&resolved, |rule| rule.has_port(port))?;
        match (AddressClass::of(address, &self.cluster_ranges), destination) {
            // An ExternalName Service could lead to any host, past every rule about hosts.
            (AddressClass::Public, Destination::Service(_)) => Err(Refusal::ServiceLeadsOut),
            (AddressClass::Public, _) | (AddressClass::Private, Destination::Service(_)) => Ok(()),
            _ => self.decide(&resolved, port, Traffic::Any).map(drop).map_err(|refusal| match refusal {
                Refusal::NotAllowed { allow_list } => Refusal::NotPublic { allow_list, address },
                other => other,
            }),
        }
    }

    /// A rule's default port means HTTPS, and must not let the same requests out in the clear.
    pub fn check_scheme(&self, destination: &Destination, port: u16, is_tls: bool) -> Result<(), Refusal> {
        let is_https_port = port == HTTPS_PORT && matches!(destination, Destination::Host(_));
        if is_https_port && !is_tls { Err(Refusal::Plaintext) } else { Ok(()) }
    }

    /// Whether TLS to `destination` is passed through unread.
    pub fn passes_through(&self, destination: &Destination, port: u16) -> bool {
        // `Any` finds an earlier rule with methods or paths, which only reading can honour.
        [Traffic::Opaque, Traffic::Any].into_iter().all(|traffic| {
            self.decide(destination, port, traffic)
                .is_ok_and(|grant| grant.rule.is_some_and(|rule| rule.passthrough))
        })
    }

    /// Decides on a connection that is neither TLS nor HTTP.
    pub fn decide_tcp(&self, destination: &Destination, port: u16) -> Result<Grant<'_>, Refusal> {
        let grant = self.decide(destination, port, Traffic::Opaque)?;
        if destination.is_web(port) && !self.passes_through(destination, port) {
            return Err(Refusal::NotHttp { allow_list: self.agent.allow_list.clone() });
        }
        Ok(grant)
    }

    /// What a name means to a sandbox in `namespace`. A Service's short names count only if a rule
    /// names that Service, since `search.tools` could also be a public host.
    pub fn locate(&self, host: HostName, namespace: &str, cluster_domain: &str) -> Destination {
        if let Some(service) = ServiceName::from_host(&host, cluster_domain) {
            return Destination::Service(service);
        }
        let (name, namespace) = host.as_str().split_once('.').unwrap_or((host.as_str(), namespace));
        let service = Destination::Service(ServiceName { name: name.into(), namespace: namespace.into() });
        let is_named = self.agent.allow.as_ref().is_some_and(|rules| rules.covers(&service));
        if is_named { service } else { Destination::Host(host) }
    }

    /// The Agent's allow rules: the most that the policy can ever let through, outside Audit mode.
    pub fn granted(&self) -> impl Iterator<Item = &Rule> {
        self.agent.allow.iter().flat_map(RuleSet::iter)
    }

    fn narrowing_layers(&self) -> impl Iterator<Item = &Layer> {
        self.limits.iter().filter(|layer| layer.allow.is_some())
    }

    fn check_denials(&self, destination: &Destination, test: impl Fn(&Rule) -> bool) -> Result<(), Refusal> {
        let mut layers = [&self.agent].into_iter().chain(&self.limits);
        match layers.find_map(|layer| layer.deny.first(destination, &test)) {
            Some(rule) => Err(Refusal::Denied { rule: rule.id.clone() }),
            None => Ok(()),
        }
    }

    fn allowing<'a>(
        &self,
        layer: &'a Layer,
        destination: &Destination,
        port: u16,
        traffic: Traffic,
    ) -> Result<Option<&'a Rule>, Refusal> {
        let reaches = |rule: &Rule| match destination {
            Destination::Address(address) => rule.opens(*address, &self.cluster_ranges),
            _ => true,
        };
        let admitting = |traffic: Traffic| {
            let test = |rule: &Rule| rule.has_port(port) && rule.admits(traffic) && reaches(rule);
            layer.allow.as_ref()?.first(destination, test)
        };
        let rule = admitting(traffic);
        if rule.is_some() || layer.audit && matches!(destination, Destination::Host(_)) {
            Ok(rule)
        } else if layer.allow.is_none() {
            Err(Refusal::NoRules)
        } else if let Traffic::WebSocket { method, path } = traffic
            && let Some(rule) = admitting(Traffic::Request { method, path })
        {
            Err(Refusal::NoWebSocket { rule: rule.id.clone() })
        } else {
            Err(Refusal::NotAllowed { allow_list: layer.allow_list.clone() })
        }
    }
}

impl Refusal {
    /// The refusal and its remedy, for a person or an agent to read.
    pub fn explain(&self, destination: &Destination, port: u16) -> String {
        let rule = |target: Target| Rule::new(target, vec![port]);
        match self {
            Self::Denied { .. } | Self::Plaintext | Self::NoRules | Self::ServiceLeadsOut => {
                format!("{self}.\n")
            }
            Self::NotAllowed { allow_list } => self.proposing(allow_list, &[rule(destination.into())]),
            Self::NoWebSocket { .. } => {
                format!("{self}.\n\nTo allow it, write in that rule:\n\n  websocket: true\n")
            }
            Self::NotHttp { allow_list } => {
                let top = format!("the top of {allow_list}");
                self.proposing(&top, &[Rule { passthrough: true, ..rule(destination.into()) }])
            }
            Self::NotPublic { allow_list, address } => {
                self.proposing(allow_list, &[rule(Target::Cidr((*address).into()))])
            }
        }
    }

    /// Works as [`Self::explain`] does, but where the Agent knows the host, it proposes no more than this one
    /// request.
    pub fn explain_request(
        &self,
        policy: &Policy,
        destination: &Destination,
        port: u16,
        method: &str,
        path: &str,
    ) -> String {
        let mut seen = Observations::default();
        seen.request(destination.clone(), port, method, path);
        self.explain_seen(policy, destination, port, path, &seen)
    }

    /// Works as [`Self::explain_request`] does, for a request that opens a WebSocket.
    pub fn explain_websocket(
        &self,
        policy: &Policy,
        destination: &Destination,
        port: u16,
        path: &str,
    ) -> String {
        let mut seen = Observations::default();
        seen.websocket(destination.clone(), port, path);
        self.explain_seen(policy, destination, port, path, &seen)
    }

    fn explain_seen(
        &self,
        policy: &Policy,
        destination: &Destination,
        port: u16,
        path: &str,
        seen: &Observations,
    ) -> String {
        let Self::NotAllowed { allow_list } = self else { return self.explain(destination, port) };
        if policy.decide(destination, port, Traffic::Any).is_err() {
            return self.explain(destination, port);
        }
        if RequestPath::new(path).is_ambiguous() {
            return format!(
                "{self}: a path with a dot segment or a control character matches no rule with paths.\n"
            );
        }
        self.proposing(allow_list, &seen.suggest())
    }

    fn proposing(&self, allow_list: &str, rules: &[Rule]) -> String {
        let yaml: String = rules.iter().map(Rule::to_yaml).collect();
        format!("{self}.\n\nTo allow it, add to {allow_list}:\n\n{yaml}")
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Denied { rule } => write!(f, "the rule {rule} denies it"),
            Self::NotAllowed { allow_list } => write!(f, "no rule in {allow_list} allows it"),
            Self::NoWebSocket { rule } => write!(f, "the rule {rule} allows no WebSocket"),
            Self::NoRules => {
                f.write_str("the sandbox has no usable rules; `kubectl describe sandbox` says why")
            }
            Self::ServiceLeadsOut => f.write_str(
                "the Service leads to a public address; name that host in a rule, or list the cluster's \
                 ranges in the chart's cluster.cidrs",
            ),
            Self::Plaintext => f.write_str("port 443 is for TLS; use an https:// URL"),
            Self::NotHttp { .. } => f.write_str("on ports 80 and 443 a host rule allows only HTTP and HTTPS"),
            Self::NotPublic { address, .. } => {
                write!(f, "it resolves to {address}, which is not a public address")
            }
        }
    }
}
