//! What the broker, the gate and the operator's server share.

pub mod client;
pub mod headers;
pub mod link;
pub mod log;
pub mod logging;
pub mod rate;
pub mod serve;
pub mod share;
mod stream;
pub mod turns;

#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { rng_seed, failure_persistence: None, ..Default::default() }
}
