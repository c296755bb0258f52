//! The ways in which a request or a tunnel is refused, or fails.

use std::{borrow::Cow, time::Duration};

use cloister_policy::Refusal;
use http::StatusCode;

use crate::upstream;

/// Why a flow goes no further.
pub enum Stop {
    Policy(Refusal),
    Refused(StatusCode, Cow<'static, str>),
    Limited {
        status: StatusCode,
        reason: String,
        retry_after: Duration,
    },
    /// The sandbox's user has to sign in to the service first.
    SignIn {
        service: String,
        url: String,
    },
    /// It was allowed, but the upstream did not answer.
    Failed(StatusCode, String),
}

impl Stop {
    pub fn forbidden(reason: impl Into<Cow<'static, str>>) -> Self {
        Self::Refused(StatusCode::FORBIDDEN, reason.into())
    }

    pub fn status(&self) -> StatusCode {
        match self {
            Self::Policy(_) => StatusCode::FORBIDDEN,
            Self::SignIn { .. } => StatusCode::UNAUTHORIZED,
            Self::Refused(status, _) | Self::Limited { status, .. } | Self::Failed(status, _) => *status,
        }
    }
}

impl From<upstream::Error> for Stop {
    fn from(error: upstream::Error) -> Self {
        match error {
            upstream::Error::Refused(refusal) => Self::Policy(refusal),
            upstream::Error::TimedOut => Self::Failed(StatusCode::GATEWAY_TIMEOUT, error.to_string()),
            _ => Self::Failed(StatusCode::BAD_GATEWAY, error.to_string()),
        }
    }
}
