//! What brokers and gates are told, and which of them may have a credential.
//!
//! ```text
//! a proven pod ─> BrokerPod ─> its Sandbox ─> admission ─┬─> broker_configuration: the stream
//!                                                        ├─> entitlement: minting and SSH signatures
//!                                                        └─> admitted_runner: calls into the sandbox
//! a proven pod ─> gate_agent ─> gate_configuration
//! ```

mod admission;
mod broker;
mod broker_pod;
mod credentials;
mod gate;
mod sign_in;
mod tokens;

pub use admission::{Denial, Entitlement, access_key, admitted_runner, entitlement, is_admitted};
pub use broker::{BrokerHistory, Draft, broker_configuration};
pub use broker_pod::BrokerPod;
pub use credentials::KEEP_UNREAD_FOR;
pub use gate::{gate_agent, gate_configuration};
pub use sign_in::{ClientSecret, client_secret};
pub use tokens::{TokenCache, TokenRequest};
