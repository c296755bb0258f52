//! How a request fails, as the public API, calls into sandboxes and gates report it.

use axum::{
    Json,
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use cloister_api::http::Failure;
use cloister_auth::Rejected;
use cloister_cluster::records;
use cloister_credentials::{keys, oauth::KeyError, secret_store};
use cloister_policy::{Invalid, access::Escalation};
use cloister_wire::gate::Refusal;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The message names the cause and the remedy, and never holds a secret.
#[derive(Clone, Debug)]
pub struct Error {
    pub status: StatusCode,
    pub message: String,
}

macro_rules! constructors {
    ($($code:ident $status:ident),*) => {
        impl Error {
            $(pub fn $code(message: impl ToString) -> Self {
                Self { status: StatusCode::$status, message: message.to_string() }
            })*

            pub fn code(&self) -> &'static str {
                match self.status {
                    $(StatusCode::$status => stringify!($code),)*
                    _ => "error",
                }
            }
        }
    };
}

constructors!(
    bad_request BAD_REQUEST,
    unauthorized UNAUTHORIZED,
    forbidden FORBIDDEN,
    not_found NOT_FOUND,
    method_not_allowed METHOD_NOT_ALLOWED,
    timeout REQUEST_TIMEOUT,
    conflict CONFLICT,
    too_large PAYLOAD_TOO_LARGE,
    rate_limited TOO_MANY_REQUESTS,
    unavailable SERVICE_UNAVAILABLE
);

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let failure = Failure { ok: false, code: self.code().into(), error: self.message };
        let mut response = (self.status, Json(failure)).into_response();
        let (name, value) = match self.status {
            StatusCode::UNAUTHORIZED => (header::WWW_AUTHENTICATE, "Bearer"),
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => (header::RETRY_AFTER, "1"),
            _ => return response,
        };
        response.headers_mut().insert(name, HeaderValue::from_static(value));
        response
    }
}

impl From<Rejected> for Error {
    fn from(why: Rejected) -> Self {
        Self::unauthorized(why)
    }
}

impl From<Invalid> for Error {
    fn from(why: Invalid) -> Self {
        Self::bad_request(why)
    }
}

impl From<Escalation> for Error {
    fn from(why: Escalation) -> Self {
        Self::forbidden(why)
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self::new(error.status.as_u16(), error.code(), error.message)
    }
}

impl From<records::Error> for Error {
    fn from(error: records::Error) -> Self {
        match error {
            records::Error::NotFound { .. } => Self::not_found(error),
            records::Error::Contended => Self::unavailable(error),
            records::Error::Kubernetes(error) => error.into(),
            unreadable => anyhow::Error::from(unreadable).into(),
        }
    }
}

impl From<secret_store::Error> for Error {
    fn from(error: secret_store::Error) -> Self {
        match error {
            secret_store::Error::Invalid(why) => Self::bad_request(why),
            secret_store::Error::NotFound(why) => Self::not_found(why),
            secret_store::Error::Conflict(why) => Self::conflict(why),
            secret_store::Error::Unavailable(why) => Self::unavailable(why),
        }
    }
}

impl From<keys::Error> for Error {
    fn from(error: keys::Error) -> Self {
        anyhow::Error::from(error).into()
    }
}

impl From<KeyError> for Error {
    fn from(error: KeyError) -> Self {
        match error {
            KeyError::Rejected(why) => why.into(),
            KeyError::Unavailable => Self::unavailable(error),
        }
    }
}

/// Says whether a 403 is about the operator's own rights, which no caller can change. Kubernetes gives a quota's
/// or an admission policy's refusal the same code and reason, so only its message tells them apart.
fn is_authorization_failure(message: &str) -> bool {
    message.split_once("forbidden: ").is_some_and(|(_, cause)| cause.starts_with("User \""))
}

impl From<kube::Error> for Error {
    fn from(error: kube::Error) -> Self {
        match error {
            kube::Error::Api(status) if status.code == 422 => Self::bad_request(&status.message),
            kube::Error::Api(status) if status.code == 403 && !is_authorization_failure(&status.message) => {
                Self::conflict(format!("Kubernetes refused the operator's write: {}", status.message))
            }
            kube::Error::Api(status) if status.code == 413 || status.message.contains("too large") => {
                Self::too_large(
                    "the object would be larger than Kubernetes stores; declare some of it in an AccessPolicy of your own",
                )
            }
            other => anyhow::Error::from(other).into(),
        }
    }
}

impl From<cloister_auth::Error> for Error {
    fn from(error: cloister_auth::Error) -> Self {
        anyhow::Error::from(error).into()
    }
}

/// What is wrong with the installation is for its log, and not for every caller.
impl From<anyhow::Error> for Error {
    fn from(error: anyhow::Error) -> Self {
        tracing::warn!("cannot serve a request: {error:#}");
        Self::unavailable("the operator cannot do this now, and its log says why; try again")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn from_kubernetes(code: u16, message: &str) -> Error {
        let status = serde_json::json!({"status": "Failure", "code": code, "message": message});
        kube::Error::Api(serde_json::from_value(status).unwrap()).into()
    }

    #[test]
    fn a_right_that_the_operator_lacks_is_an_outage_and_is_not_described() {
        let error = from_kubernetes(
            403,
            r#"configmaps is forbidden: User "system:serviceaccount:ops:cloister" cannot create resource "configmaps""#,
        );
        assert_eq!(error.status, StatusCode::SERVICE_UNAVAILABLE);
        assert!(!error.message.contains("serviceaccount"));
    }

    #[test]
    fn a_full_quota_is_a_conflict_that_names_the_quota() {
        let error = from_kubernetes(403, r#"sandboxes.cloister.dev "a" is forbidden: exceeded quota: team"#);
        assert_eq!(error.status, StatusCode::CONFLICT);
        assert!(error.message.contains("exceeded quota: team"));
    }

    #[test]
    fn an_issuer_that_is_down_is_an_outage_and_an_unknown_key_is_not() {
        assert_eq!(Error::from(KeyError::Unavailable).status, StatusCode::SERVICE_UNAVAILABLE);
        assert_eq!(Error::from(KeyError::Rejected(Rejected("no"))).status, StatusCode::UNAUTHORIZED);
    }

    #[test]
    fn any_other_failure_of_kubernetes_is_an_outage() {
        for code in [401, 429, 500, 504] {
            assert_eq!(from_kubernetes(code, "no").status, StatusCode::SERVICE_UNAVAILABLE);
        }
    }
}
