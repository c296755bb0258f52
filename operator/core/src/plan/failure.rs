//! A request that failed, and what a status says of it.

use super::{Action, Verb};
use crate::{reason::Reason, state::Kind, status::Problem};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    /// The HTTP status, if the API server answered.
    pub code: Option<u16>,
    pub message: String,
}

impl Failure {
    /// The API server tells a full quota from other refusals only by its message.
    pub fn is_over_quota(&self) -> bool {
        self.code == Some(403) && self.message.contains("exceeded quota")
    }

    /// `needed_by` is what the action was for, such as `sandbox` or `gate`.
    pub fn problem(&self, action: &Action, needed_by: &str) -> Problem {
        let message = &self.message;
        let refused = |reason, remedy: &str| {
            Problem::waiting(
                reason,
                format!("The API server refused what the {needed_by} needs: {message}{remedy}"),
            )
        };
        match self.code {
            Some(404) if action.kind == Kind::HttpRoute => Problem::waiting(
                Reason::NoGatewayApi,
                "The cluster has no HTTPRoute kind. Install the Gateway API, or write route.ingress",
            ),
            _ if self.is_over_quota() => refused(
                Reason::QuotaExceeded,
                ". Delete finished Sandboxes or raise the ResourceQuota; it is tried again",
            ),
            Some(403) if action.kind == Kind::Pod && message.contains("PodSecurity") => refused(
                Reason::Refused,
                ". Set spec.egress.broker of the Agent to Pod, which needs no privilege",
            ),
            // The object cannot be parsed, is not admitted, or is not valid.
            Some(400 | 403 | 422) => refused(Reason::Refused, ""),
            Some(404) if matches!(action.verb, Verb::Apply(_)) => refused(Reason::Refused, ""),
            _ => Problem::waiting(
                Reason::RequestFailed,
                format!("The operator could not {action}, and will try again: {message}"),
            ),
        }
    }
}
