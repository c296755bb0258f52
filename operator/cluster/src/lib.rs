//! The operator's link to Kubernetes: watches that fill the state, and the writes that change it.
//!
//! ```text
//! watches ──> State ──> subscriptions ─┬─> the leader's reconcilers
//!               ^                      └─> the streams of brokers and gates, on every replica
//! writes ───────┘ their answers, so that the operator reads what it has written
//! ```

mod backoff;
mod cache;
mod client;
pub mod events;
pub mod execute;
mod fill;
mod freshness;
mod handle;
mod lifecycle;
pub mod lists;
pub mod metrics;
pub mod records;
mod sanitize;
mod secrets;
mod start;
mod subscriptions;
mod trim;
mod watch;
pub mod writes;

pub use backoff::{Retry, random};
pub use cache::{Listener, ObjectFeed, Subscription};
pub use client::connect;
pub use handle::Cluster;
pub use lifecycle::{Lifecycle, Stage};
pub use start::start;
pub use watch::watch_events;
