//! The way in to an Agent.

use kube::{KubeSchema, core::Rule as Check};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    AuthEntry, Channel,
    text::{Cidr, DnsLabel, Interval, ObjectName, Origin},
};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, KubeSchema)]
#[serde(rename_all = "camelCase")]
#[x_kube(
    validation = Check::new("!has(self.auth) || !self.auth.exists(entry, has(entry.none)) || (self.auth.exists_one(entry, has(entry.none)) && has(self.auth[size(self.auth) - 1].none))")
        .message("none admits everybody, so write it only as the last entry of auth"),
    validation = Check::new("!has(self.auth) || self.auth.filter(entry, has(entry.signIn)).size() <= 1")
        .message("write at most one signIn entry"),
    validation = Check::new("has(self.url) || !has(self.route) && (!has(self.auth) || !self.auth.exists(entry, has(entry.signIn))) && (!has(self.channels) || !self.channels.exists(channel, has(channel.twilio)))")
        .message("route, signIn and twilio need url, such as https://coder.example.com")
)]
pub struct Ingress {
    /// Where the public reaches the gate. No request's Host header is ever trusted in its place.
    pub url: Option<Origin>,
    /// Leads the host of `url` to the gate's Service.
    pub route: Option<Route>,
    /// The number of the gate's replicas. Default: 1.
    #[schemars(range(min = 1, max = 32))]
    pub replicas: Option<i32>,
    /// The only clients that are served. Default: all.
    #[schemars(length(max = 256))]
    pub ip_allow_list: Option<Vec<Cidr>>,
    /// The peers whose X-Forwarded-For is believed. Default: none.
    #[schemars(length(max = 64))]
    pub trusted_proxies: Option<Vec<Cidr>>,
    /// The authenticator chain. Its entries are tried in order: each accepts, rejects, or leaves the request
    /// to the next. With none left, or none written, the answer is 401.
    #[schemars(length(max = 16))]
    pub auth: Option<Vec<AuthEntry>>,
    /// Webhooks, each on a path of its own, where its signature counts in place of `auth`.
    #[schemars(length(max = 16))]
    pub channels: Option<Vec<Channel>>,
    pub sessions: Option<Sessions>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, KubeSchema)]
#[serde(rename_all = "camelCase")]
#[x_kube(validation = Check::new("!has(self.idleTimeout) || self.idleTimeout.matches('[1-9]')").message("idleTimeout must be at least 1s"))]
pub struct Sessions {
    /// Who may use a session: its `Initiator` (the default), or `Anyone` whom `auth` admits and who has its id.
    pub access: Option<SessionAccess>,
    /// If there is no runtime, a session's Sandbox is deleted this long after its start. Default: 24h.
    pub ttl: Option<Interval>,
    /// If there is no runtime, a session's Sandbox is suspended after this long with no turn. Default: 10m.
    pub idle_timeout: Option<Interval>,
    /// If there is no runtime, at most this many sessions may exist. Default: 100.
    #[schemars(range(min = 1, max = 10000))]
    pub limit: Option<i32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum SessionAccess {
    Initiator,
    Anyone,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, KubeSchema)]
#[serde(rename_all = "camelCase")]
#[x_kube(validation = Check::new("has(self.ingress) != has(self.httpRoute)").message("write exactly one of ingress and httpRoute"))]
pub struct Route {
    /// An Ingress.
    pub ingress: Option<IngressRoute>,
    /// An HTTPRoute of the Gateway API.
    pub http_route: Option<HttpRoute>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct IngressRoute {
    /// Default: the cluster's.
    pub class_name: Option<ObjectName>,
    /// The certificate for the host.
    pub tls_secret_name: Option<ObjectName>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct HttpRoute {
    /// The Gateway's name.
    pub gateway: ObjectName,
    /// The Gateway's namespace. Default: this one.
    pub gateway_namespace: Option<DnsLabel>,
    /// One of its listeners. Default: all.
    pub section_name: Option<ObjectName>,
}

impl Ingress {
    pub fn entries(&self) -> &[AuthEntry] {
        self.auth.as_deref().unwrap_or_default()
    }

    pub fn verifiers(&self) -> impl Iterator<Item = &super::Verifier> {
        let of_channels = self.channels.iter().flatten().filter_map(|channel| channel.delegated.as_ref());
        self.entries().iter().filter_map(|entry| entry.external.as_ref()).chain(of_channels)
    }

    pub fn sign_in(&self) -> Option<&super::SignIn> {
        self.entries().iter().find_map(|entry| entry.sign_in.as_ref())
    }

    pub fn shares_sessions(&self) -> bool {
        self.sessions.as_ref().is_some_and(|sessions| sessions.access == Some(SessionAccess::Anyone))
    }
}
