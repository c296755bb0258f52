//! The operator's one OAuth 2 and OpenID Connect client.

pub(crate) mod discovery;
mod key_cache;
pub(crate) mod outbound;
pub(crate) mod token;

pub use key_cache::{KeyCache, KeyError};
