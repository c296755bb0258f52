//! An egress rule as users write it.

use kube::{KubeSchema, core::Rule as Check};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::text::{Cidr, DnsLabel, Host, Method, Path, Port};

/// Traffic to one of: a host, a Service, an address range, or the hosts of a preset.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, KubeSchema)]
#[serde(rename_all = "camelCase")]
#[x_kube(
    validation = Check::new("[has(self.host), has(self.service), has(self.cidr), has(self.preset)].exists_one(x, x)")
        .message("write exactly one of host, service, cidr and preset; for several, write several rules"),
    validation = Check::new("!has(self.cidr) || !(has(self.methods) || has(self.paths) || has(self.tls))")
        .message("a cidr rule is plain TCP, so remove methods, paths and tls, or name a host instead"),
    validation = Check::new("!has(self.preset) || !(has(self.ports) || has(self.methods) || has(self.paths) || has(self.tls))")
        .message("a preset brings its own ports, methods and paths; to choose them, write host rules instead"),
    validation = Check::new("!has(self.tls) || self.tls != 'Passthrough' || !(has(self.methods) || has(self.paths))")
        .message("Passthrough hides requests from the broker, so remove either tls or methods and paths"),
    validation = Check::new("!has(self.websocket) || !has(self.cidr) && (!has(self.tls) || self.tls != 'Passthrough')")
        .message("the broker reads no request under cidr or Passthrough, so remove websocket, or name a host without tls")
)]
pub struct EgressRule {
    /// A host name. `*.example.com` is every name below example.com, at any depth, but not example.com
    /// itself; `*` is every public host.
    pub host: Option<Host>,
    /// A Service in this cluster.
    pub service: Option<ServiceRef>,
    /// Addresses, as plain TCP. It also lets allowed names resolve into a private range.
    pub cidr: Option<Cidr>,
    /// The hosts of a well-known service. Package registries are read-only.
    pub preset: Option<EgressPreset>,
    /// TCP ports. Default: 443 in a rule that allows, and every port in one that denies.
    #[schemars(length(min = 1, max = 64))]
    pub ports: Option<Vec<Port>>,
    /// HTTP methods. Default: all.
    #[schemars(length(min = 1, max = 16))]
    pub methods: Option<Vec<Method>>,
    /// Whole paths, where `*` is any text within a segment and `**` any number of segments. Default: all.
    #[schemars(length(min = 1, max = 16))]
    pub paths: Option<Vec<Path>>,
    /// With `false`, the rule matches no request that opens a WebSocket: that is a GET, after which anything can
    /// be sent. Default: `true`, except for the read-only hosts of a preset.
    pub websocket: Option<bool>,
    /// `Passthrough` leaves TLS unopened, for pinned certificates, client certificates and protocols other
    /// than HTTP. No credential can then be added. Default: `Intercept`.
    pub tls: Option<Tls>,
    /// Beyond this rate a request gets 429 with Retry-After. Each sandbox counts for itself.
    pub rate_limit: Option<RateLimit>,
}

/// A deny rule with a rate limit reads as if it refused only the excess.
pub(super) fn deny_list_checks() -> serde_json::Value {
    serde_json::json!([{
        "rule": "self.all(rule, !has(rule.tls) && !has(rule.rateLimit))",
        "message": "a deny rule refuses all that it matches, so remove tls and rateLimit, or move the rule to the list that allows",
    }, {
        "rule": "self.all(rule, !has(rule.websocket))",
        "message": "a deny rule refuses all that it matches, so remove websocket; to refuse only WebSockets, write websocket: false in the list that allows",
    }])
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ServiceRef {
    pub name: DnsLabel,
    /// Default: the namespace of this object.
    pub namespace: Option<DnsLabel>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum EgressPreset {
    Github,
    Npm,
    Pypi,
    Crates,
    Go,
    Debian,
    Anthropic,
    Openai,
    Gemini,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Tls {
    Intercept,
    Passthrough,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RateLimit {
    /// Requests, or connections where the broker reads none. All of them may come at once.
    #[schemars(range(min = 1, max = 1_000_000))]
    pub requests: i32,
    pub per: Period,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Period {
    Second,
    Minute,
    Hour,
}
