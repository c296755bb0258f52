//! What the broker, the gate and the operator's server share.

pub mod headers;
pub mod link;
pub mod log;
pub mod logging;
pub mod rate;
pub mod serve;
mod stream;
