//! The status of a SecretBinding or an AccessPolicy, which says whether it can be used.

use cloister_api::resources::{AccessPolicy, LastValid, SecretBinding, Status};
use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use kube::Resource;
use serde_json::json;

use crate::{
    meta::MetaExt,
    plan::{Attempts, Plan, StatusUpdate, while_unknown},
    reason::Reason,
    resolve::decoded,
    secrets, spec,
    state::{Kind, Observed},
    status::{Condition, Problem, met},
};

pub fn plan_binding(
    observed: &Observed,
    namespace: &str,
    name: &str,
    _: &Attempts,
    now: Timestamp,
) -> Option<Plan> {
    let object = observed.bindings().get(namespace, name)?;
    let ready = decoded(object).and_then(|binding| binding_condition(observed, binding));
    let previous = object.0.as_ref().ok().and_then(|binding| binding.status.as_ref());
    Some(report(Kind::SecretBinding, object.meta(), previous, &ready, now))
}

pub fn plan_policy(
    observed: &Observed,
    namespace: &str,
    name: &str,
    _: &Attempts,
    now: Timestamp,
) -> Option<Plan> {
    let object = observed.policies().get(namespace, name)?;
    let ready = decoded(object).and_then(|policy| policy_condition(observed, policy));
    let stored = object.0.as_ref().ok().and_then(|policy| policy.status.as_ref());
    let previous = stored.map(|status| &status.common);
    let mut plan = report(Kind::AccessPolicy, object.meta(), previous, &ready, now);
    // A status that leaves `lastValid` out keeps the stored one, which is how it outlasts a fault.
    let granted = observed.directory_for(namespace).digests(namespace, name).map(LastValid::from);
    if let Some(granted) =
        granted.filter(|it| Some(it) != stored.and_then(|status| status.last_valid.as_ref()))
    {
        let unchanged = || StatusUpdate::new(Kind::AccessPolicy, object.meta(), json!({}), None);
        plan.status.get_or_insert_with(unchanged).merge["lastValid"] = json!(granted);
    }
    Some(plan)
}

fn report(
    kind: Kind,
    object: &ObjectMeta,
    previous: Option<&Status>,
    ready: &Condition,
    now: Timestamp,
) -> Plan {
    if ready.as_ref().is_err_and(Problem::is_unknown) {
        return while_unknown(kind, object, previous, now);
    }
    Plan {
        status: StatusUpdate::of_conditions(kind, object, previous, (ready, &[]), now),
        ..Default::default()
    }
}

fn binding_condition(observed: &Observed, binding: &SecretBinding) -> Condition {
    secrets::check_binding(observed, binding)?;
    met(Reason::Resolved, format!("Agents can use {}", &*binding.spec.key))
}

fn policy_condition(observed: &Observed, policy: &AccessPolicy) -> Condition {
    spec::guardrail_layer(policy)?;
    let (namespace, name) = (policy.metadata.namespace(), policy.metadata.name());
    let directory = observed.directory_for(namespace);
    let findings = directory.findings(namespace, name).ok_or(Problem::NOT_YET_KNOWN)?;
    if findings.is_valid() {
        let notes: String = findings.warnings.iter().map(|warning| format!("; {warning}")).collect();
        return met(Reason::Enforced, format!("The policy is in force{notes}"));
    }
    let faults = findings.faults.join(". Also, ");
    let edit = format!("kubectl -n {namespace} edit accesspolicy {name}");
    let holds = match directory.in_force(namespace, name) {
        Some(_) => "keeps what it granted when it was last valid, less what you removed, but adds nothing",
        None => "grants nothing",
    };
    let message =
        format!("AccessPolicy/{name} {holds}, because {faults}. Its guardrails hold. Fix it with: {edit}");
    Err(Problem::stalled(Reason::InvalidAccess, message))
}
