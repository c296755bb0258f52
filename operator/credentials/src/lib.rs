//! The operator's keys, and every credential that it stores or fetches.
//!
//! ```text
//! secret_store ─────────────────────┐
//! mint ────────┬──> token_writer ───┴──> keys: the ring, the master key, the seed, and their copies
//! connections ─┤
//! issuer ──────┴──> oauth: token requests, discovery, key sets
//! ```
//!
//! Which binding serves a key, and what its Secrets mean, is decided in `cloister_core::secrets`.

pub mod connections;
pub mod issuer;
pub mod keys;
pub mod mint;
pub mod oauth;
#[cfg(test)]
mod released;
pub mod secret_store;
#[cfg(test)]
mod testing;
mod token_writer;

pub use keys::seed;
