//! The protocol's version, and the capabilities that a broker or a gate states in its requests.
//!
//! A peer ignores the fields that it does not know. That is harmless for a field that allows more, and opens a hole
//! for one that narrows. So each narrowing feature is a [`Capability`], and the operator passes every configuration
//! through [`withhold_unsupported`] before it sends it.

#[cfg(test)]
mod tests;
mod withhold;

use std::{collections::BTreeSet, fmt};

pub use withhold::withhold_unsupported;

/// Version 1 is release 0.1.0, which states nothing. From version 2 on, a peer lists its capabilities.
pub const VERSION: u32 = 2;
pub const VERSION_HEADER: &str = "cloister-protocol";
/// Its value is a comma-separated list of names.
pub const CAPABILITIES_HEADER: &str = "cloister-capabilities";

/// A narrowing feature that a peer enforces.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Capability {
    RuleMethods,
    RulePaths,
    RateLimits,
    InjectionExceptions,
    RuleWebSockets,
}

impl Capability {
    /// Everything that this release enforces.
    pub const ALL: [Self; 5] = [
        Self::RuleMethods,
        Self::RulePaths,
        Self::RateLimits,
        Self::InjectionExceptions,
        Self::RuleWebSockets,
    ];
    /// What release 0.1.0 enforces. This list never changes.
    const VERSION_1: [Self; 4] =
        [Self::RuleMethods, Self::RulePaths, Self::RateLimits, Self::InjectionExceptions];

    /// Returns its name on the wire.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::RuleMethods => "rule-methods",
            Self::RulePaths => "rule-paths",
            Self::RateLimits => "rate-limits",
            Self::InjectionExceptions => "injection-exceptions",
            Self::RuleWebSockets => "rule-websockets",
        }
    }

    pub fn parse(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|capability| capability.as_str() == name)
    }
}

impl fmt::Display for Capability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// What a broker or a gate understands.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PeerProtocol {
    /// It is 0 if the peer stated something that is not a number.
    pub version: u32,
    pub capabilities: BTreeSet<Capability>,
}

impl PeerProtocol {
    /// Returns the protocol of this release.
    pub fn current() -> Self {
        Self { version: VERSION, capabilities: Capability::ALL.into() }
    }

    /// Returns the protocol of release 0.1.0.
    pub fn version_1() -> Self {
        Self { version: 1, capabilities: Capability::VERSION_1.into() }
    }

    /// Reads a request's headers, which `header` looks up by name. A peer that states nothing is release 0.1.0. Any
    /// other has just the capabilities that it lists, of which unknown ones are ignored.
    pub fn from_headers<'a>(header: impl Fn(&str) -> Option<&'a [u8]>) -> Self {
        let text = |name| header(name).map(String::from_utf8_lossy);
        match (text(VERSION_HEADER), text(CAPABILITIES_HEADER)) {
            (None, None) => Self::version_1(),
            (version, names) => Self {
                version: version.and_then(|version| version.trim().parse().ok()).unwrap_or(0),
                capabilities: names
                    .unwrap_or_default()
                    .split(',')
                    .map(str::trim)
                    .filter_map(Capability::parse)
                    .collect(),
            },
        }
    }

    pub fn to_headers(&self) -> [(&'static str, String); 2] {
        let names: Vec<_> = self.capabilities.iter().map(|capability| capability.as_str()).collect();
        [(VERSION_HEADER, self.version.to_string()), (CAPABILITIES_HEADER, names.join(","))]
    }

    pub fn supports(&self, capability: Capability) -> bool {
        self.capabilities.contains(&capability)
    }
}
