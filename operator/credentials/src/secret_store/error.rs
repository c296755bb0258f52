//! Why the store did not do what it was asked.

/// No message holds a value.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    NotFound(String),
    /// The key's binding is somebody else's, or kept changing.
    #[error("{0}")]
    Conflict(String),
    #[error("{0}")]
    Unavailable(String),
}

impl From<kube::Error> for Error {
    fn from(error: kube::Error) -> Self {
        match error {
            kube::Error::Api(status) => match status.code {
                400 | 422 => Self::Invalid(status.message),
                404 => Self::NotFound(status.message),
                409 => Self::Conflict(status.message),
                _ => Self::Unavailable(format!("Kubernetes refused: {}", status.message)),
            },
            other => Self::Unavailable(format!("Kubernetes cannot be reached: {other}")),
        }
    }
}
