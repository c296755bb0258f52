//! What a planner returns, and how one reconcile runs it.
//!
//! ```text
//! observe ─> plan ─> actions ─> execute ─┐
//!    ^         └──> none left: the status │
//!    └──────────────── outcomes ─────────┘
//! ```
//!
//! A planner lists actions up to the first whose result it needs, such as a Service's address. It is then asked
//! again, and also after an action has failed. So the status that is written always accounts for the failure.

mod action;
mod failure;
mod reconcile;
mod status_update;
mod steps;

pub use action::{Action, Outcome, Verb};
pub use failure::Failure;
use jiff::Timestamp;
pub use reconcile::{Planner, Reconcile, Setback};
pub use status_update::{Event, EventType, StatusUpdate, while_unknown};
pub use steps::{Attempts, Steps};

use crate::state::PoolMemory;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Plan {
    /// They are carried out in order, up to the first that fails.
    pub actions: Vec<Action>,
    /// It is written once no action is left. It is absent if the object has this status already.
    pub status: Option<StatusUpdate>,
    pub pool: Option<PoolMemory>,
    /// The next moment at which time alone changes something.
    pub requeue_at: Option<Timestamp>,
    /// Something that no watch shows is in the way, so it is looked at again after a pause that grows.
    pub needs_polling: bool,
}
