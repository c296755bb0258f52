//! The planners against a simulated cluster. One binary holds all the tests, since linking is most of their time.

#![allow(clippy::unwrap_used, clippy::panic)]

mod agent;
mod config;
mod convergence;
mod harness;
mod layout;
mod pool;
mod released;
mod render;
mod retries;
mod sandbox;
mod secrets;
mod state;
mod tenancy;
mod trust;
mod waking;
mod world;
