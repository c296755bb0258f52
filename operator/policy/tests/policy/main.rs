#![cfg(test)]

mod addresses;
mod decisions;
mod hosts;
mod paths;
mod precedence;
mod suggestions;
mod websockets;

use cloister_policy::{Destination, Layer, Policy, RequestPath, Rule, Target, Traffic};
use proptest::test_runner::{Config, RngSeed};

fn seeded() -> Config {
    Config { cases: 512, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// A rule for port 443 of a host pattern or a range.
fn rule(target: &str) -> Rule {
    let parsed = target.parse().map(Target::Cidr).unwrap_or_else(|_| Target::Host(target.parse().unwrap()));
    Rule { id: target.into(), ..Rule::new(parsed, vec![443]) }
}

fn with_paths(rule: Rule, paths: &[&str]) -> Rule {
    Rule { paths: paths.iter().map(|path| path.parse().unwrap()).collect(), ..rule }
}

fn layer(allow: Option<Vec<Rule>>, deny: Vec<Rule>) -> Layer {
    Layer { allow: allow.map(Into::into), deny: deny.into(), ..Layer::default() }
}

fn policy(allow: Vec<Rule>, deny: Vec<Rule>) -> Policy {
    Policy { agent: layer(Some(allow), deny), ..Policy::default() }
}

fn to(text: &str) -> Destination {
    text.parse().unwrap()
}

fn allows(policy: &Policy, method: &str, host: &str, path: &str) -> bool {
    policy.decide(&to(host), 443, Traffic::Request { method, path: &RequestPath::new(path) }).is_ok()
}
