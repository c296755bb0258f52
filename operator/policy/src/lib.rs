//! Pure rules, with no I/O: what a sandbox may reach, where a credential may go, and who may do what.
//!
//! ```text
//! Policy ── Layer (the Agent) ────── allow, deny: RuleSet ── Rule ── Target, ports, methods, PathPattern
//!        ├─ Layer (the Sandbox)
//!        └─ Layer (each AccessPolicy)         traffic passes only if every layer lets it
//! ```

pub mod access;
mod address;
mod egress;
mod glob;
mod host;
mod injection;
mod path;
mod precedence;
mod preset;
mod rule;
mod rule_set;
mod suggest;

pub use address::{AddressClass, is_public_or_opened, special_ranges_within};
pub use egress::{Grant, Layer, Policy, Refusal};
pub use glob::matches_text;
pub use host::{Destination, HostName, HostPattern, ServiceName};
pub use injection::{Injection, choose_injections};
pub use path::{PathPattern, RequestPath};
pub use precedence::{Choice, Offer, SecretScope, Tenant};
pub use preset::{GITHUB_KNOWN_HOST, HeaderForm, preset_injections, preset_rules};
pub use rule::{HTTPS_PORT, RateLimit, Rule, Target, Traffic, WEB_PORTS, WebSockets};
pub use rule_set::RuleSet;
pub use suggest::Observations;

/// Text that cannot be a host, a path or another part of a rule.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not valid: {remedy}")]
pub struct Invalid {
    text: String,
    remedy: &'static str,
}

impl Invalid {
    pub fn new(text: &str, remedy: &'static str) -> Self {
        Self { text: text.chars().take(80).collect(), remedy }
    }
}

/// Serialises a type as the text that its `Display` and `FromStr` agree on.
macro_rules! serde_as_text {
    ($type:ty) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}
use serde_as_text;
