//! The messages between a broker and the operator.

use std::{collections::BTreeMap, fmt, net::IpAddr, sync::Arc};

use cloister_policy::{Destination, HostPattern, Injection, Policy};
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{LaunchSpec, MintedCredential, SshIdentity};

pub const STREAM_ROUTE: &str = "/broker/v1/stream";
/// In the answer that opens a stream, this header has the address of the replica's own pod, at which the
/// fence is probed.
pub const REPLICA_HEADER: &str = "cloister-replica";
pub const REPORT_ROUTE: &str = "/broker/v1/report";
/// The audience of the service account token that a broker presents. The API server accepts no such token
/// itself.
pub const TOKEN_AUDIENCE: &str = "cloister.dev/broker";

/// What a sandbox sees in place of the secret called `key`. It never changes.
pub fn placeholder(key: &str) -> String {
    format!("cloister-placeholder-{key}")
}

/// All that a broker knows. Each one replaces the last.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Configuration {
    pub namespace: String,
    pub sandbox: String,
    pub cluster_domain: String,
    pub authority_seed: Secret,
    /// Upstream roots beyond the public ones, in PEM.
    pub extra_roots: String,
    pub upstream_proxy: Option<UpstreamProxy>,
    pub policy: Policy,
    pub credentials: Vec<Credential>,
    pub minted: Vec<MintedCredential>,
    pub ssh_identities: Vec<SshIdentity>,
    /// Each key with its binding as `NAMESPACE/NAME`, in the Agent's order.
    pub bindings: Vec<(Arc<str>, Arc<str>)>,
    #[serde(rename = "handover")]
    pub launch: LaunchSpec,
    /// A key does not resolve, so a command that has not started must wait.
    pub lacks_secrets: bool,
    /// The Services that lead to a broker in a pod of its own.
    #[serde(rename = "frontage")]
    pub services: Option<BrokerServices>,
    pub withheld_variables: Vec<String>,
    /// The UID of the runner's pod, which a broker in a pod of its own may outlive.
    pub runner_uid: String,
    /// The Sandbox's status records that the fence holds, so the command may start and traffic flow.
    #[serde(rename = "cleared")]
    pub admitted: bool,
    /// The command has ended.
    pub finished: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Credential {
    pub key: Arc<str>,
    pub value: Secret,
    pub injections: Vec<Injection>,
}

/// How the runner reaches a broker in another pod, where no packet rule can redirect it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct BrokerServices {
    /// The runner pod's addresses. The broker serves no others.
    pub clients: Vec<IpAddr>,
    /// The broker's Service, to which every name without an alias resolves.
    pub address: IpAddr,
    pub ports: Vec<u16>,
    pub aliases: Vec<Alias>,
}

/// Plain TCP does not say where it is going, so each such destination has a Service of its own, which
/// leads to ports of its own.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Alias {
    pub destination: Destination,
    pub address: IpAddr,
    /// The broker's port for each of the destination's.
    pub ports: BTreeMap<u16, u16>,
}

/// A forward proxy through which public hosts are reached.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct UpstreamProxy {
    pub host: Destination,
    pub port: u16,
    /// `user:password`
    pub login: Option<Secret>,
    pub bypass: Vec<HostPattern>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Report {
    Fence { runner_uid: String, state: FenceState },
    Refusal { message: String },
    Usage { uses: Vec<Use> },
}

/// A Sandbox's status names this many hosts for each binding, and has this many entries in all.
pub const RECORDED_HOSTS: usize = 16;
pub const RECORDED_USES: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Use {
    pub key: Arc<str>,
    pub binding: Arc<str>,
    pub host: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum FenceState {
    Holds,
    Open,
}

impl FenceState {
    /// Returns the spelling that a pod's annotation stores, which differs from the one in JSON.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Holds => "Holds",
            Self::Open => "Open",
        }
    }

    /// Reads the spelling of [`Self::as_str`].
    pub fn parse(text: &str) -> Option<Self> {
        [Self::Holds, Self::Open].into_iter().find(|state| state.as_str() == text)
    }
}

/// Text that no log shows.
#[derive(Clone, Default)]
pub struct Secret(SecretString);

impl Secret {
    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }
}

impl<T: Into<SecretString>> From<T> for Secret {
    fn from(text: T) -> Self {
        Self(text.into())
    }
}

impl PartialEq for Secret {
    fn eq(&self, other: &Self) -> bool {
        self.expose() == other.expose()
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("[redacted]")
    }
}

impl Serialize for Secret {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.expose())
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer).map(Self::from)
    }
}

#[test]
fn a_fence_state_keeps_its_stored_spelling() {
    assert_eq!(FenceState::parse("Holds"), Some(FenceState::Holds));
    assert_eq!(FenceState::parse("Open"), Some(FenceState::Open));
    assert_eq!(FenceState::parse("holds"), None);
}
