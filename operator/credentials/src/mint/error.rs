//! Why there is no token.

use cloister_core::{secrets::minted::Unloadable, status::Problem};
use reqwest::StatusCode;

use super::receipt;
use crate::{oauth::token, token_writer};

/// A sandbox may read these messages, so none quotes a credential, or free text from a token endpoint.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the user has not signed in")]
    NotSignedIn,
    #[error(transparent)]
    TokenEndpoint(#[from] token::Error),
    #[error("GitHub answered {status}: {advice}")]
    Github { status: StatusCode, advice: &'static str },
    #[error("its private key cannot sign; give it an RSA key of 2,048 bits or more")]
    WeakKey,
    #[error("an AWS key signs requests, and has no token")]
    HasNoToken,
    #[error("{}", .0.message)]
    Secret(Problem),
    #[error("the Secret is immutable")]
    Immutable,
    #[error(transparent)]
    Storing(#[from] token_writer::Error),
    #[error(transparent)]
    Kubernetes(#[from] kube::Error),
    #[error(
        "its refresh token has been sent and no successor is stored, so it is not sent again: the service could revoke \
         the grant. If this lasts, {remedy}"
    )]
    Spent { remedy: String },
    #[error(
        "its namespace has {} refresh tokens that were sent with no successor stored, which is the limit, so no other \
         is sent. Replace those tokens, or have an administrator delete the namespace's ConfigMaps \
         cloister-sent-refresh-token-NAMESPACE.* in the operator's namespace",
        receipt::MAX_PER_NAMESPACE
    )]
    TooManyReceipts,
    #[error(
        "too many of its namespace's refresh tokens are under way or only in memory, so no other is sent. If this \
         lasts, mend what the namespace's WriteBackFailed events name"
    )]
    TooManyUnsaved,
    #[error(transparent)]
    Record(#[from] cloister_cluster::records::Error),
    #[error("the refresh did not end in time")]
    TimedOut,
}

impl From<Unloadable> for Error {
    fn from(error: Unloadable) -> Self {
        match error {
            Unloadable::NotSignedIn => Self::NotSignedIn,
            Unloadable::Unusable(problem) => Self::Secret(problem),
        }
    }
}
