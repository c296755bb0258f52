//! A container's `resources`: whether a pod could have them, and what the chart's defaults add.

use std::collections::BTreeMap;

use cloister_api::resources::Agent;
use cloister_policy::Invalid;
use k8s_openapi::{api::core::v1::ResourceRequirements, apimachinery::pkg::api::resource::Quantity};
use kube::ResourceExt;

use super::SpecError;

pub const MEMORY: &str = "memory";
pub const DISK: &str = "ephemeral-storage";
/// This forgives rounding, as between 0.3 and 300m.
const TOLERANCE: f64 = 1.000_000_001;

type Quantities = BTreeMap<String, Quantity>;

/// Returns the value of a Kubernetes quantity, to the precision of a float.
pub fn amount(Quantity(text): &Quantity) -> Option<f64> {
    let end = text.find(|c: char| c.is_ascii_alphabetic()).unwrap_or(text.len());
    let (number, suffix) = text.split_at(end);
    let scaled = |base: f64, first: i32, suffixes: &[&str]| {
        (first..).zip(suffixes).find(|(_, known)| **known == suffix).map(|(power, _)| base.powi(power))
    };
    let factor = scaled(1024.0, 1, &["Ki", "Mi", "Gi", "Ti", "Pi", "Ei"])
        .or_else(|| scaled(1000.0, -3, &["n", "u", "m", "", "k", "M", "G", "T", "P", "E"]))
        .or_else(|| Some(10_f64.powi(suffix.strip_prefix(['e', 'E'])?.parse().ok()?)))?;
    Some(number.parse::<f64>().ok()? * factor).filter(|amount| amount.is_finite())
}

/// Checks the resources of the command's container as the schema does, for an Agent that was stored without that.
pub fn check_resources(agent: &Agent) -> Result<(), SpecError> {
    check(agent, "resources", agent.spec.resources.as_ref())
}

pub fn check_runtime_resources(agent: &Agent) -> Result<(), SpecError> {
    check(
        agent,
        "runtime.resources",
        agent.spec.runtime.as_ref().and_then(|runtime| runtime.resources.as_ref()),
    )
}

fn check(agent: &Agent, field: &str, resources: Option<&ResourceRequirements>) -> Result<(), SpecError> {
    let Some(ResourceRequirements { limits, requests, .. }) = resources else { return Ok(()) };
    for (list, quantities) in [("limits", limits), ("requests", requests)] {
        for (name, quantity) in quantities.iter().flatten() {
            let limit = limits.as_ref().and_then(|limits| limits.get(name));
            if let Some(problem) = fault(name, quantity, list == "limits", limit) {
                let place = format!("Agent/{} {field}.{list}.{name}", agent.name_any());
                return Err(SpecError { place, problem });
            }
        }
    }
    Ok(())
}

fn fault(name: &str, quantity: &Quantity, is_limit: bool, limit: Option<&Quantity>) -> Option<Invalid> {
    if !(["cpu", MEMORY, DISK].contains(&name) || name.starts_with("hugepages-") || name.contains('/')) {
        let names =
            "write cpu, memory, ephemeral-storage, hugepages-SIZE, or a device such as nvidia.com/gpu";
        return Some(Invalid::new(name, names));
    }
    let must_be_large = [MEMORY, DISK].contains(&name) && is_limit;
    let remedy = match amount(quantity).filter(|value| *value >= 0.0) {
        None => {
            "write a quantity that is not negative, such as 2Gi or 512Mi for bytes (no B), and 2 or 500m for cpu"
        }
        Some(value) if must_be_large && value > 0.0 && value < 1e6 => {
            "that is under a megabyte, since m is a thousandth and a bare number is bytes; write a unit such as Mi, as in 512Mi"
        }
        Some(value) if limit.and_then(amount).is_some_and(|limit| value > limit * TOLERANCE) => {
            "it is above the limit; lower the request, or raise the limit"
        }
        Some(_) => return None,
    };
    Some(Invalid::new(&quantity.0, remedy))
}

/// Returns the limits that the chart's `defaults` add to an Agent's own. None is below the Agent's request, which
/// would make the pod invalid.
pub fn added_limits(agent: &Agent, defaults: &Quantities) -> Quantities {
    let own = agent.spec.resources.as_ref();
    let lacks = |name: &str| own.and_then(|own| own.limits.as_ref()?.get(name)).is_none();
    let added = defaults.iter().filter(|(name, default)| lacks(name) && amount(default) > Some(0.0));
    let raised = added.map(|(name, default)| {
        let request = own.and_then(|own| own.requests.as_ref()?.get(name));
        let larger =
            request.filter(|request| amount(request).map(|value| value * TOLERANCE) >= amount(default));
        (name.clone(), larger.unwrap_or(default).clone())
    });
    raised.collect()
}

/// Returns the resources of the container that runs the command.
pub fn command_resources(agent: &Agent, defaults: &Quantities) -> Option<ResourceRequirements> {
    let mut resources = agent.spec.resources.clone();
    for (name, limit) in added_limits(agent, defaults) {
        resources.get_or_insert_default().limits.get_or_insert_default().insert(name, limit);
    }
    resources
}
