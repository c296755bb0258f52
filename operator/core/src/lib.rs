//! The operator's decisions, as pure functions. Nothing here has a Kubernetes client, a runtime or a clock.
//!
//! ```text
//!                      ┌─ sandbox::plan ─┐
//! State ─> Observed ───┼─ pool::plan ────┼──> Plan: actions, a status, and when to look again
//!             │  now ──┴─ agent::plan ───┘
//!             └──────────> config: what a broker or a gate is told
//! ```
//!
//! `Observed` notes what a decision reads, so that only a change to that has it made again.

pub mod agent;
pub mod config;
pub mod default_deny;
pub mod group;
pub mod harness;
pub mod installation;
pub mod meta;
pub mod plan;
mod pod_status;
pub mod pool;
mod provision;
pub mod reason;
pub mod render;
pub mod resolve;
pub mod sandbox;
pub mod secrets;
pub mod spec;
pub mod state;
pub mod status;
pub mod validation;
pub mod view;

/// The field manager of every write, and the name of the operator's Service.
pub const NAME: &str = "cloister";
