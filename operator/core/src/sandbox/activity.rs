//! The record of calls, which any replica adds to, and by which the leader suspends and wakes a sandbox.
//!
//! It is in the status, so no spec is written. It may be a little old, so that most calls write nothing.

use cloister_api::resources::{Phase, Sandbox};
use jiff::{SignedDuration, Timestamp};

/// Returns how far the record may be behind the last call.
fn slack(timeout: SignedDuration) -> SignedDuration {
    (timeout / 4).min(SignedDuration::from_mins(1))
}

fn idle_timeout(sandbox: &Sandbox) -> Option<SignedDuration> {
    sandbox.spec.idle_timeout.as_ref()?.duration()
}

fn last_activity(sandbox: &Sandbox) -> Option<Timestamp> {
    Some(sandbox.status.as_ref()?.last_activity.as_ref()?.0)
}

/// Returns when it has surely had no call for its whole timeout.
pub fn idle_at(sandbox: &Sandbox) -> Option<Timestamp> {
    let timeout = idle_timeout(sandbox)?;
    last_activity(sandbox)?.checked_add(timeout.saturating_add(slack(timeout))).ok()
}

/// Says whether a call must be recorded, which resumes a sandbox that is asleep. No call overrides `spec.suspend`.
pub fn needs_record(sandbox: &Sandbox, now: Timestamp) -> bool {
    let is_news = match (last_activity(sandbox), idle_timeout(sandbox)) {
        (Some(last), Some(timeout)) => now.duration_since(last) > slack(timeout),
        (Some(_), None) => false,
        (None, _) => sandbox.phase() == Some(Phase::Suspended),
    };
    is_news && !sandbox.is_finished() && sandbox.spec.suspend != Some(true)
}

/// Returns how often a call that lasts must look whether to record itself again.
pub fn record_every(sandbox: &Sandbox) -> SignedDuration {
    idle_timeout(sandbox).map_or(SignedDuration::from_secs(1), slack)
}
