//! Where traffic is going, and patterns over host names.

use std::{borrow::Cow, fmt, net::IpAddr, str::FromStr, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{Invalid, serde_as_text};

const MAX_NAME_LENGTH: usize = 253;
const MAX_LABEL_LENGTH: usize = 63;

/// A DNS name in its one spelling: lower case, with no final dot.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct HostName(Arc<str>);

impl HostName {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The domains above this name, nearest first.
    pub(crate) fn parents(&self) -> impl Iterator<Item = &str> {
        self.0.match_indices('.').map(|(dot, _)| &self.0[dot + 1..])
    }
}

impl FromStr for HostName {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let name = text.strip_suffix('.').unwrap_or(text);
        if name.len() > MAX_NAME_LENGTH || !name.split('.').all(is_label) {
            return Err(Invalid::new(text, "write a bare host name, such as api.github.com"));
        }
        // Resolvers read 2130706433 and 0x7f.1 as addresses. No top-level domain starts with a digit.
        if name.rsplit('.').next().is_some_and(|last| last.starts_with(|c: char| c.is_ascii_digit())) {
            return Err(Invalid::new(text, "an address is not a host name; use a cidr rule"));
        }
        Ok(Self(name.to_ascii_lowercase().into()))
    }
}

fn is_label(label: &str) -> bool {
    (1..=MAX_LABEL_LENGTH).contains(&label.len())
        && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_'))
}

impl fmt::Display for HostName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum HostPattern {
    Exact(HostName),
    /// `*.example.com`: any depth, but not the apex.
    Below(HostName),
    /// `*`
    Any,
}

impl HostPattern {
    pub fn matches(&self, host: &HostName) -> bool {
        match self {
            Self::Exact(name) => name == host,
            Self::Below(apex) => host.parents().any(|parent| parent == apex.as_str()),
            Self::Any => true,
        }
    }
}

impl FromStr for HostPattern {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.strip_prefix("*.") {
            Some(apex) => apex.parse().map(Self::Below),
            None if text == "*" => Ok(Self::Any),
            None => text.parse().map(Self::Exact),
        }
    }
}

impl fmt::Display for HostPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exact(name) => write!(f, "{name}"),
            Self::Below(apex) => write!(f, "*.{apex}"),
            Self::Any => f.write_str("*"),
        }
    }
}

serde_as_text!(HostPattern);

/// A Kubernetes Service.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ServiceName {
    pub name: String,
    pub namespace: String,
}

impl ServiceName {
    /// Reads `NAME.NAMESPACE.svc`, with or without the cluster's domain after it.
    pub fn from_host(host: &HostName, cluster_domain: &str) -> Option<Self> {
        let (name, rest) = host.as_str().split_once('.')?;
        let (namespace, rest) = rest.split_once('.')?;
        (rest == "svc" || rest.strip_prefix("svc.") == Some(cluster_domain))
            .then(|| Self { name: name.into(), namespace: namespace.into() })
    }
}

impl fmt::Display for ServiceName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}.svc", self.name, self.namespace)
    }
}

/// What a sandbox asked to reach.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Destination {
    Host(HostName),
    Service(ServiceName),
    Address(IpAddr),
}

impl Destination {
    /// Reads the host part of a URL, and leaves it to `locate` what a name stands for.
    pub fn read(text: &str, locate: impl FnOnce(HostName) -> Self) -> Result<Self, Invalid> {
        match Self::unbracketed(text).parse::<IpAddr>() {
            Ok(address) => Ok(Self::Address(address.to_canonical())),
            Err(_) => text.parse().map(locate),
        }
    }

    /// The host part of a URL as a certificate spells it: an IPv6 address loses its brackets.
    pub fn unbracketed(text: &str) -> &str {
        text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text)
    }

    /// Returns what `to_string` does, with no copy of a host's name.
    pub fn text(&self) -> Cow<'_, str> {
        match self {
            Self::Host(host) => host.as_str().into(),
            other => other.to_string().into(),
        }
    }
}

impl FromStr for Destination {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        Self::read(text, |host| {
            ServiceName::from_host(&host, "cluster.local").map_or(Self::Host(host), Self::Service)
        })
    }
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Host(host) => host.fmt(f),
            Self::Service(service) => service.fmt(f),
            Self::Address(IpAddr::V4(address)) => address.fmt(f),
            Self::Address(IpAddr::V6(address)) => write!(f, "[{address}]"),
        }
    }
}

serde_as_text!(Destination);
