//! One rule, and the traffic that it is held against.

use std::{net::IpAddr, sync::Arc};

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::{Destination, HostPattern, PathPattern, RequestPath, ServiceName, address};

pub const HTTPS_PORT: u16 = 443;
/// On these ports many sites share an address, so a rule for one host allows no bytes that the broker cannot
/// read.
pub const WEB_PORTS: [u16; 2] = [80, HTTPS_PORT];

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Target {
    Host(HostPattern),
    Service(ServiceName),
    Cidr(IpNet),
}

impl Target {
    /// The one name that this stands for, unless it is a wildcard or a range.
    pub fn exact_name(&self) -> Option<Destination> {
        match self {
            Self::Host(HostPattern::Exact(host)) => Some(Destination::Host(host.clone())),
            Self::Service(service) => Some(Destination::Service(service.clone())),
            Self::Host(_) | Self::Cidr(_) => None,
        }
    }

    pub fn covers(&self, destination: &Destination) -> bool {
        match (self, destination) {
            (Self::Host(pattern), Destination::Host(host)) => pattern.matches(host),
            (Self::Service(named), Destination::Service(service)) => named == service,
            (Self::Cidr(cidr), Destination::Address(address)) => address::covers(cidr, *address),
            _ => false,
        }
    }
}

impl Destination {
    /// Whether bytes that the broker cannot read need a rule that passes TLS through: see `WEB_PORTS`.
    pub fn is_web(&self, port: u16) -> bool {
        matches!(self, Self::Host(_)) && WEB_PORTS.contains(&port)
    }
}

impl std::fmt::Display for Target {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Host(pattern) => pattern.fmt(f),
            Self::Service(service) => service.fmt(f),
            Self::Cidr(range) => range.fmt(f),
        }
    }
}

impl From<&Destination> for Target {
    fn from(destination: &Destination) -> Self {
        match destination {
            Destination::Host(host) => Self::Host(HostPattern::Exact(host.clone())),
            Destination::Service(service) => Self::Service(service.clone()),
            Destination::Address(address) => Self::Cidr((*address).into()),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct RateLimit {
    pub requests: u32,
    pub seconds: u32,
}

/// What is known of the traffic to a destination.
#[derive(Clone, Copy, Debug)]
pub enum Traffic<'a, 'path> {
    Request {
        method: &'a str,
        path: &'a RequestPath<'path>,
    },
    /// A request that opens a WebSocket, on which anything can then be sent.
    WebSocket {
        method: &'a str,
        path: &'a RequestPath<'path>,
    },
    /// Bytes that the broker does not read, and which may therefore hold any request.
    Opaque,
    /// Nothing is known yet: the question is whether any traffic could pass.
    Any,
}

impl<'a, 'path> Traffic<'a, 'path> {
    pub fn http(method: &'a str, path: &'a RequestPath<'path>, opens_websocket: bool) -> Self {
        if opens_websocket { Self::WebSocket { method, path } } else { Self::Request { method, path } }
    }
}

/// Whether an allow rule matches a request that opens a WebSocket.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum WebSockets {
    /// It does, although its author may not have meant that.
    #[default]
    Unstated,
    Allowed,
    Refused,
    /// Nobody wrote this, so a broker that cannot enforce it keeps the preset as its own release had it.
    RefusedByPreset,
}

impl WebSockets {
    pub fn are_refused(self) -> bool {
        matches!(self, Self::Refused | Self::RefusedByPreset)
    }

    fn are_unstated(&self) -> bool {
        *self == Self::Unstated
    }
}

impl From<bool> for WebSockets {
    fn from(are_allowed: bool) -> Self {
        if are_allowed { Self::Allowed } else { Self::Refused }
    }
}

/// An empty list of ports, methods or paths stands for all of them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Rule {
    /// Where the rule is written, such as `Agent/coder allow[0]`.
    pub id: Arc<str>,
    pub target: Target,
    pub ports: Vec<u16>,
    pub methods: Vec<String>,
    pub paths: Vec<PathPattern>,
    #[serde(default, skip_serializing_if = "WebSockets::are_unstated")]
    pub websockets: WebSockets,
    pub passthrough: bool,
    pub rate_limit: Option<RateLimit>,
}

impl Rule {
    pub fn new(target: Target, ports: Vec<u16>) -> Self {
        let (methods, paths, websockets) = Default::default();
        Self {
            id: "".into(),
            target,
            ports,
            methods,
            paths,
            websockets,
            passthrough: false,
            rate_limit: None,
        }
    }

    pub fn has_port(&self, port: u16) -> bool {
        self.ports.is_empty() || self.ports.contains(&port)
    }

    /// Whether the rule can be judged only by reading requests.
    pub fn reads_requests(&self) -> bool {
        !self.methods.is_empty() || !self.paths.is_empty() || self.websockets.are_refused()
    }

    /// Whether it allows GET and no method that writes, so that only a WebSocket could carry a write.
    pub fn is_get_only(&self) -> bool {
        self.methods.iter().any(|method| method == "GET")
            && self.methods.iter().all(|method| matches!(method.as_str(), "GET" | "HEAD" | "OPTIONS"))
    }

    /// Whether the traffic is surely what the rule means, which is the test for an allow rule.
    pub(crate) fn admits(&self, traffic: Traffic) -> bool {
        match traffic {
            Traffic::WebSocket { .. } if self.websockets.are_refused() => false,
            Traffic::Request { method, path } | Traffic::WebSocket { method, path } => {
                all_or_any(&self.methods, |listed| listed == method)
                    && all_or_any(&self.paths, |pattern| pattern.surely_matches(path))
            }
            Traffic::Opaque => !self.reads_requests(),
            Traffic::Any => true,
        }
    }

    /// Whether the traffic may be what the rule means, which is the test for a deny rule.
    pub(crate) fn catches(&self, traffic: Traffic) -> bool {
        match traffic {
            Traffic::Request { method, path } | Traffic::WebSocket { method, path } => {
                all_or_any(&self.methods, |listed| listed.eq_ignore_ascii_case(method))
                    && all_or_any(&self.paths, |pattern| pattern.may_match(path))
            }
            Traffic::Opaque => true,
            Traffic::Any => !self.reads_requests(),
        }
    }

    pub(crate) fn opens(&self, address: IpAddr, cluster: &[IpNet]) -> bool {
        matches!(&self.target, Target::Cidr(cidr) if address::opens(cidr, address, cluster))
    }

    /// The rule as an item of a YAML list, as a user would write it.
    pub fn to_yaml(&self) -> String {
        let mut yaml = match &self.target {
            Target::Host(pattern) => format!("- host: {}\n", quoted(pattern)),
            Target::Cidr(cidr) => format!("- cidr: {}\n", quoted(cidr)),
            Target::Service(ServiceName { name, namespace }) => {
                format!("- service: {{name: {}, namespace: {}}}\n", quoted(name), quoted(namespace))
            }
        };
        let mut list = |field: &str, items: Vec<String>| {
            if !items.is_empty() {
                yaml += &format!("  {field}: [{}]\n", items.join(", "));
            }
        };
        if self.ports != [HTTPS_PORT] {
            list("ports", self.ports.iter().map(u16::to_string).collect());
        }
        list("methods", self.methods.iter().map(quoted).collect());
        list("paths", self.paths.iter().map(quoted).collect());
        if !self.websockets.are_unstated() {
            yaml += &format!("  websocket: {}\n", !self.websockets.are_refused());
        }
        if self.passthrough {
            yaml += "  tls: Passthrough\n";
        }
        yaml
    }
}

fn all_or_any<T>(listed: &[T], matches: impl Fn(&T) -> bool) -> bool {
    listed.is_empty() || listed.iter().any(matches)
}

/// Quotes whatever YAML could read as anything but this text.
fn quoted(value: impl ToString) -> String {
    const KEYWORDS: [&str; 9] = ["y", "n", "yes", "no", "on", "off", "true", "false", "null"];
    let text = value.to_string();
    let is_plain = text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '/')
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "/.-_*".contains(c))
        && !KEYWORDS.iter().any(|keyword| keyword.eq_ignore_ascii_case(&text));
    if is_plain { text } else { format!("'{}'", text.replace('\'', "''")) }
}
