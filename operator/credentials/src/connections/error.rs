//! Why a sign-in did not go through.

use crate::{oauth::token, token_writer};

/// Each message is for the person in the browser.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("This link is not valid, or its sandbox is gone. Take a new one from the sandbox's status")]
    StaleLink,
    #[error(
        "{user} has already signed in to {service}. To start afresh, first run: cloister secrets disconnect {key}"
    )]
    AlreadySignedIn { user: String, service: String, key: String },
    #[error(
        "{cause}. The connection is kept. To give it up and start afresh, first run: cloister secrets disconnect {key}"
    )]
    Unopenable { cause: String, key: String },
    #[error("This sign-in has been used, has expired, or was begun in another browser. Open the link again")]
    Spent,
    #[error("The service did not grant access. To try again, open the link again")]
    Declined,
    #[error("The service answered {0}. Ask the SecretBinding's owner to check its oauth2")]
    Misconfigured(&'static str),
    #[error(
        "That account is not {user}'s. Open the link again, and sign in as them. If it is theirs, the service's ID \
         token lacks the binding's userClaim, or email_verified"
    )]
    WrongAccount { user: String },
    #[error("The sign-in failed: {0}")]
    TokenEndpoint(#[from] token::Error),
    #[error("The sign-in failed: {0}")]
    Storing(#[from] token_writer::Error),
    #[error("The sign-in failed: {0}")]
    Sealing(#[from] cloister_auth::Error),
    #[error("The sign-in failed: {0}")]
    Kubernetes(#[from] kube::Error),
}

impl Error {
    /// Says whether the fault is with the operator or the service, and not with the request.
    pub fn is_outage(&self) -> bool {
        match self {
            Self::TokenEndpoint(error) => error.is_outage(),
            Self::Kubernetes(error) => !cloister_cluster::writes::is_conflict(error),
            Self::Storing(_) | Self::Sealing(_) | Self::Unopenable { .. } => true,
            _ => false,
        }
    }

    /// Reads the `error` with which a service has sent the browser back.
    pub(super) fn of_callback(code: &str) -> Self {
        match token::standard_code(code) {
            None | Some("access_denied") => Self::Declined,
            Some(code) => Self::Misconfigured(code),
        }
    }
}
