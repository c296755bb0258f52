//! What the operator, the broker and the runner say to each other, and what they agree on beforehand.
//!
//! ```text
//! runner ── CheckIn ──> broker ── Report ─────────> operator
//!        <─ Bootstrap ──        <─ Configuration ───  (a stream, one JSON document a line)
//!                         └───── AuditRecord ─────> standard output
//! ```
//!
//! Pods outlive upgrades of the operator, so these messages may gain fields but never lose one. A field that
//! narrows what is allowed also needs a capability: see [`protocol`].

mod audit;
pub mod backoff;
mod broker;
pub mod exec;
pub mod fields;
pub mod gate;
mod job;
pub mod layout;
mod minted;
mod preparation;
mod probe;
pub mod protocol;
mod runner;
pub mod tools;

pub use audit::{AuditRecord, Decision, Protocol};
pub use broker::{
    Alias, BrokerServices, Configuration, Credential, FenceState, RECORDED_HOSTS, RECORDED_USES,
    REPLICA_HEADER, REPORT_ROUTE, Report, STREAM_ROUTE, Secret, TOKEN_AUDIENCE, UpstreamProxy, Use,
    placeholder,
};
pub use cloister_policy::Injection;
pub use job::{API_PORT, JOB_TOKEN_VARIABLE, URL_VARIABLE, api_rule};
pub use minted::{
    AccessToken, AwsKey, AwsScope, MINT_ROUTE, MintAnswer, MintRequest, MintedCredential, SSH_SIGN_ROUTE,
    SshIdentity, SshSignAnswer, SshSignRequest,
};
pub use preparation::{Checkout, Preparation};
pub use probe::probe_fence;
pub use runner::{Bootstrap, CheckIn, LaunchSpec};
