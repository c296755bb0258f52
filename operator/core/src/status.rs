//! Conditions in Flux's manner: Ready, and while that is false either Reconciling or Stalled.

use std::borrow::Cow;

use cloister_api::resources::Status;
use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{self as kubernetes, ObjectMeta, Time};

use crate::reason::Reason;

pub const READY: &str = "Ready";
pub const RECONCILING: &str = "Reconciling";
pub const STALLED: &str = "Stalled";
pub const FENCED: &str = "Fenced";
pub const SECRETS_RESOLVED: &str = "SecretsResolved";
pub const DRIFTED: &str = "Drifted";
pub const WARM: &str = "Warm";
/// What other components say, such as a webhook's refusal, can be of any length.
const MAX_MESSAGE: usize = 2048;

/// A condition is either true, or false because of a problem.
pub type Condition = Result<Met, Problem>;

/// The reason and message of a condition that is true.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Met {
    pub reason: Reason,
    pub message: Cow<'static, str>,
}

pub fn met(reason: Reason, message: impl Into<Cow<'static, str>>) -> Condition {
    Ok(Met { reason, message: message.into() })
}

/// Why a condition is false. The message names what is at fault and how to fix it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    pub reason: Reason,
    pub message: Cow<'static, str>,
    pub severity: Severity,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    /// The operator has not read everything yet, which usually lasts a moment.
    Unknown,
    /// All is going as it should.
    Progressing,
    /// Something is missing that may yet be applied, in whatever order.
    Waiting,
    /// It takes a change to go on.
    Stalled,
}

impl Problem {
    pub const NOT_YET_KNOWN: Self = Self {
        reason: Reason::Progressing,
        message: Cow::Borrowed(
            "The operator is reading what this depends on. If that lasts, its log says why",
        ),
        severity: Severity::Unknown,
    };

    pub fn progressing(reason: Reason, message: impl Into<Cow<'static, str>>) -> Self {
        Self { reason, message: message.into(), severity: Severity::Progressing }
    }

    pub fn waiting(reason: Reason, message: impl Into<Cow<'static, str>>) -> Self {
        Self { reason, message: message.into(), severity: Severity::Waiting }
    }

    pub fn stalled(reason: Reason, message: impl Into<Cow<'static, str>>) -> Self {
        Self { reason, message: message.into(), severity: Severity::Stalled }
    }

    pub fn is_stalled(&self) -> bool {
        self.severity == Severity::Stalled
    }

    pub fn is_unknown(&self) -> bool {
        self.severity == Severity::Unknown
    }
}

/// Returns the reason that a stored status gives for one of its conditions.
pub fn reason_of(status: &Status, kind: &str) -> Option<Reason> {
    Reason::parse(&status.condition(kind)?.reason)
}

/// Returns the status for `ready` and the further conditions. One that has not flipped keeps its time.
pub fn compose(
    previous: Option<&Status>,
    object: &ObjectMeta,
    ready: &Condition,
    further: &[(&str, &Condition)],
    now: Timestamp,
) -> Status {
    // An object that does not decode has no readable status. A fixed time keeps its status from changing.
    let flipped_at = match (previous, &object.creation_timestamp) {
        (None, Some(created)) => created.clone(),
        _ => Time(now),
    };
    let render = |kind: &str, is_true: bool, condition: &Condition| {
        let (Ok(Met { reason, message }) | Err(Problem { reason, message, .. })) = condition;
        let status = if is_true { "True" } else { "False" };
        let unchanged =
            previous.and_then(|previous| previous.condition(kind)).filter(|earlier| earlier.status == status);
        kubernetes::Condition {
            type_: kind.into(),
            status: status.into(),
            reason: reason.as_str().into(),
            message: message[..message.floor_char_boundary(MAX_MESSAGE)].into(),
            observed_generation: object.generation,
            last_transition_time: unchanged
                .map_or(&flipped_at, |earlier| &earlier.last_transition_time)
                .clone(),
        }
    };
    let mut conditions = vec![render(READY, ready.is_ok(), ready)];
    conditions.extend(further.iter().map(|(kind, condition)| render(kind, condition.is_ok(), condition)));
    if let Err(problem) = ready {
        conditions.push(render(if problem.is_stalled() { STALLED } else { RECONCILING }, true, ready));
    }
    Status { observed_generation: object.generation, conditions }
}
