//! A deny-all NetworkPolicy over the runner pods of a namespace, for as long as it has any.
//!
//! A pod that no policy selects is open. A sandbox's own policy is collected the moment that its Sandbox
//! is deleted, while a runner that ignores SIGTERM lives on for its grace period, and in the `Pod`
//! placement nothing else holds it in. So this policy has no owner, and goes only after the last pod.

use jiff::Timestamp;

use crate::{
    meta::{Component, MetaExt},
    plan::{Action, Attempts, Plan, Steps},
    provision::ensure_network_policy,
    render,
    state::{Kind, Observed, Tag},
};

pub fn plan(
    observed: &Observed,
    _: &str,
    namespace: &str,
    attempts: &Attempts,
    _: Timestamp,
) -> Option<Plan> {
    let is_deleting = observed.namespace(namespace)?.is_deleting();
    let wanted = render::default_deny(namespace);
    let mut steps = Steps::new(attempts, "namespace");
    let mut runners = observed.pods().with_tag(namespace, Tag::Component(Component::Runner.label()));
    if !runners.any(|pod| pod.component() == Some(Component::Runner)) {
        let existing = observed.network_policies().get(namespace, wanted.metadata.name());
        steps.extend(existing.map(|policy| Action::delete(Kind::NetworkPolicy, &policy.metadata)));
    } else if !is_deleting {
        ensure_network_policy(observed, &mut steps, &wanted);
    }
    Some(Plan { actions: steps.actions, ..Default::default() })
}
