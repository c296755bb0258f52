//! Keys, tokens and certificates. Nothing here knows Kubernetes or reads the clock.

mod authority;
mod authorization;
mod caller;
mod ecdsa;
mod gate;
pub mod jwt;
mod key;
pub mod nostr;
mod ring;
mod seal;
pub mod sigv4;
pub mod ssh;
mod ssh_login;
mod subject;
pub mod tls;
mod token;

pub use authority::{Authority, Leaf, Seed};
pub use authorization::{Authorization, AuthorizationRequest};
pub use caller::CallerClaims;
pub use ecdsa::EcdsaKey;
pub use gate::{AgentTerms, GateClaims};
pub use ring::{KeyRing, Schedule};
pub use seal::{SealContext, Sealer, Unsealable, is_sealed};
pub use ssh_login::{KnownHost, Login, LoginKey};
pub use subject::{API_AUDIENCE, BOOTSTRAP, LoginMethod, Sponsor, TokenSubject};
pub use token::{Claims, SandboxIdentity, Token};

/// No variant holds key material.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("a cryptographic operation failed")]
    Crypto,
    #[error("cannot make a certificate or key: {0}")]
    Certificate(#[from] rcgen::Error),
    #[error("cannot use a signing key: {0}")]
    Jose(#[from] jsonwebtoken::errors::Error),
    #[error("it is damaged: {0}")]
    Damaged(String),
    #[error("it has format version {0}, which this release does not read; install a newer release")]
    Version(u64),
}

/// Why a credential was not accepted. It never quotes the credential.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Rejected(pub &'static str);

/// 128 random bits, in hex.
pub fn random_id() -> Result<String, Error> {
    random_bytes::<16>().map(hex::encode)
}

/// SHA-256, in hex.
pub fn sha256(bytes: impl AsRef<[u8]>) -> String {
    hex::encode(aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, bytes.as_ref()))
}

/// Compares in a time that tells neither where two secrets differ nor how long they are.
pub fn is_same_secret(a: impl AsRef<[u8]>, b: impl AsRef<[u8]>) -> bool {
    aws_lc_rs::constant_time::verify_slices_are_equal(sha256(a).as_bytes(), sha256(b).as_bytes()).is_ok()
}

fn random_bytes<const N: usize>() -> Result<[u8; N], Error> {
    let mut bytes = [0; N];
    aws_lc_rs::rand::fill(&mut bytes).map_err(|_| Error::Crypto)?;
    Ok(bytes)
}
