//! Whether a command could take its node's memory or disk.

use cloister_api::resources::Agent;
use cloister_core::{
    agent::DEFAULT_LIMIT_CONDITIONS,
    spec::resources::{amount, check_resources, check_runtime_resources},
};
use k8s_openapi::api::core::v1::LimitRange;

use super::{Concern, Outcome::*};

/// `ranges` are the namespace's LimitRanges, if they could be read.
pub fn limits(agent: &Agent, ranges: Option<&[LimitRange]>) -> Vec<Concern> {
    if let Err(error) = check_resources(agent).and_then(|()| check_runtime_resources(agent)) {
        return vec![(Fail, error.to_string())];
    }
    let own = agent.spec.resources.as_ref().and_then(|resources| resources.limits.as_ref());
    let is_limited = |name: &str, condition: &str| match own.and_then(|limits| limits.get(name)) {
        Some(limit) => amount(limit) > Some(0.0),
        None => {
            agent.status.as_ref().is_some_and(|status| status.is_true(condition))
                || ranges.unwrap_or_default().iter().any(|range| gives_default(range, name))
        }
    };
    let start = if ranges.is_some() { "A" } else { "Unless a LimitRange applies, a" };
    let unlimited =
        DEFAULT_LIMIT_CONDITIONS.into_iter().filter(|(name, condition)| !is_limited(name, condition));
    let concern = |(name, _)| {
        let remedy = format!("set resources.limits.{name}, or the chart's sandboxes.defaultLimits");
        (Warn, format!("{start} command can take all of its node's {name}; {remedy}"))
    };
    unlimited.map(concern).collect()
}

/// The API server copies a range's `max` into its `default`, if that is absent.
fn gives_default(range: &LimitRange, name: &str) -> bool {
    let mut items = range.spec.iter().flat_map(|spec| &spec.limits);
    items.any(|item| {
        item.type_ == "Container" && item.default.as_ref().is_some_and(|limits| limits.contains_key(name))
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn an_invalid_limit_fails_and_a_limit_of_zero_is_none() {
        let outcomes = |memory| {
            let spec = json!({"image": "a", "resources": {"limits": {"memory": memory, "ephemeral-storage": "1Gi"}}});
            let agent = Agent::new("coder", serde_json::from_value(spec).unwrap());
            Vec::from_iter(limits(&agent, None).into_iter().map(|(outcome, _)| outcome))
        };
        assert_eq!(["2Gi", "0", "2GB", "512m"].map(outcomes), [vec![], vec![Warn], vec![Fail], vec![Fail]]);
    }
}
