//! Versioned records, each in a Kubernetes object of its own.
//!
//! ```text
//! Records ──> Store<ConfigMap>, with a cache    what the API remembers beside policy
//!             Store<Secret>                     gates' replay stores and sessions' turns
//! ```
//!
//! Every write names the version that was read, so of two replicas that write at once only one wins.

mod cache;
mod config_maps;
mod secrets;
mod store;

pub use config_maps::{Record, Records};
use kube::api::ObjectMeta;
pub use secrets::SecretRecord;
pub use store::Store;

/// How a record is laid out in an object of the kind `K`.
pub trait Format<K>: Sized {
    fn decode(object: &K) -> Result<Self, Error>;

    fn encode(&self, metadata: ObjectMeta) -> Result<K, Error>;
}

/// A record, with the metadata of the object that holds it or is to hold it.
#[derive(Clone)]
pub struct Entry<R> {
    pub metadata: ObjectMeta,
    pub record: R,
}

/// No variant quotes a record, since its contents may be private.
#[derive(Debug)]
pub enum Error {
    NotFound {
        kind: &'static str,
    },
    /// The object lacks the field that holds the record.
    Empty {
        name: String,
    },
    Damaged {
        name: String,
    },
    NewerFormat {
        name: String,
    },
    /// Other writers came first at every try.
    Contended,
    Kubernetes(kube::Error),
}

impl std::fmt::Display for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::NotFound { kind } => {
                write!(f, "no such {} exists, or it has expired", kind.replace('-', " "))
            }
            Self::Empty { name } => write!(f, "the record {name} is empty"),
            Self::Damaged { name } => write!(f, "the record {name} is damaged"),
            Self::NewerFormat { name } => {
                write!(f, "the record {name} has a format that only a newer release reads")
            }
            Self::Contended => f.write_str("others keep changing the same object; try again"),
            Self::Kubernetes(error) => error.fmt(f),
        }
    }
}

impl std::error::Error for Error {}

impl From<kube::Error> for Error {
    fn from(error: kube::Error) -> Self {
        Self::Kubernetes(error)
    }
}
