//! The actions that give a pod group what it lacks, for a Sandbox and for a warm pool alike.
//!
//! The order is the guard: the NetworkPolicies come before any pod, and the broker's pod before the runner's.

use std::{net::IpAddr, sync::Arc};

use cloister_api::resources::{Agent, Placement};
use cloister_policy::Policy;
use cloister_wire::layout;
use k8s_openapi::{
    api::{core::v1::Service, networking::v1::NetworkPolicy},
    apimachinery::pkg::apis::meta::v1::ObjectMeta,
};
use serde_json::{Value, json};

use crate::{
    group::PodGroup,
    meta::{Component, MetaExt, SANDBOX_LABEL},
    plan::{Action, Steps, Verb},
    reason::Reason,
    render::{self, ServicePlan},
    secrets::Resolved,
    state::{Kind, Observed},
    status::Problem,
    view::{self, PodView},
};

pub struct Provision<'a> {
    pub observed: &'a Observed<'a>,
    pub group: &'a PodGroup<'a>,
    pub agent: Option<&'a Agent>,
    pub placement: Placement,
}

/// A pod keeps the placement that it was made with, whatever becomes of its Agent.
pub fn placement_of(runner: &PodView) -> Placement {
    if runner.component() == Some(Component::Sandbox) { Placement::Sidecar } else { Placement::Pod }
}

/// Returns the merge patch by which a Sandbox takes over an object that was made for a warm pod.
pub fn ownership_patch(group: &PodGroup, object: &ObjectMeta) -> Value {
    let own = group.metadata(Component::Runner);
    let labels = json!({SANDBOX_LABEL: own.label(SANDBOX_LABEL)});
    json!({"metadata": {"uid": object.uid, "ownerReferences": own.owner_references, "labels": labels}})
}

fn name_taken(kind: Kind, object: &ObjectMeta) -> Problem {
    let message = format!(
        "{kind}/{} exists, and Cloister did not make it for this Sandbox. Have its owner remove it, or create \
         another Sandbox",
        object.name()
    );
    Problem::waiting(Reason::NameTaken, message)
}

fn metadata_in(object: &Value) -> ObjectMeta {
    serde_json::from_value(object["metadata"].clone()).unwrap_or_default()
}

/// Applies a NetworkPolicy unless it is in place.
pub fn ensure_network_policy(observed: &Observed, steps: &mut Steps, wanted: &NetworkPolicy) {
    let metadata = &wanted.metadata;
    let is_in_place =
        observed.network_policies().get(metadata.namespace(), metadata.name()).is_some_and(|found| {
            let owners = found.metadata.owner_references.as_deref().unwrap_or_default();
            found.digest == view::digest(wanted)
                && metadata
                    .labels
                    .iter()
                    .flatten()
                    .all(|(key, value)| found.metadata.label(key) == Some(value))
                && metadata.owner_references.iter().flatten().all(|owner| owners.contains(owner))
        });
    if !is_in_place {
        steps.push(Action::apply(Kind::NetworkPolicy, wanted));
    }
}

pub fn remove_services(observed: &Observed, group: &PodGroup, steps: &mut Steps) {
    let services = group.owned(observed.services());
    steps.extend(services.into_iter().map(|service| Action::delete(Kind::Service, &service.metadata)));
}

/// Returns whether any pod is still there.
pub fn remove_pods(observed: &Observed, group: &PodGroup, steps: &mut Steps) -> bool {
    let pods = group.pods(observed);
    let live = pods.iter().filter(|pod| !pod.metadata.is_deleting());
    steps.extend(live.map(|pod| Action::delete(Kind::Pod, &pod.metadata)));
    !pods.is_empty()
}

impl Provision<'_> {
    /// Stops short of writing over an object that another Sandbox owns.
    fn guard(&self, steps: &mut Steps, kind: Kind, existing: Option<&ObjectMeta>) {
        if let Some(existing) =
            existing.filter(|found| found.owning_sandbox().is_some() && !self.group.owns(found))
        {
            steps.stop(name_taken(kind, existing));
        }
    }

    /// Makes the group's own claim, or takes over that of its warm pod.
    pub fn volume(&self, steps: &mut Steps, agent: &Agent) {
        let group = self.group;
        if !render::has_volume(group, agent) {
            return;
        }
        let is_new =
            group.sandbox().and_then(|sandbox| sandbox.status.as_ref()?.volume_claim_name.as_ref()).is_none();
        let kind = Kind::PersistentVolumeClaim;
        let found = match self.observed.volume_claims().get(group.namespace, &group.name) {
            Some(found) => Some(ObjectMeta::clone(found)),
            None if is_new => steps.attempts.fetched(kind, &group.name).flatten().map(metadata_in),
            None => match steps.fetch(kind, group.namespace, &group.name) {
                Some(fetched) => fetched.map(metadata_in),
                None => return steps.stop(Problem::NOT_YET_KNOWN),
            },
        };
        match (found, render::volume_claim(group, agent)) {
            (Some(found), _) if !found.is_deleting() && group.owns(&found) => {}
            (Some(found), _) if !found.is_deleting() && group.may_adopt(&found) => {
                steps.push(Action::new(kind, &found, Verb::Adopt(ownership_patch(group, &found))));
            }
            (Some(found), _) if is_new && !found.is_deleting() => steps.stop(name_taken(kind, &found)),
            (None, Some(wanted)) if is_new => steps.push(Action::create(kind, &wanted)),
            _ => steps.stop(Problem::stalled(
                Reason::VolumeLost,
                format!(
                    "{kind}/{} was deleted, or is not this Sandbox's. Create another Sandbox",
                    group.name
                ),
            )),
        }
    }

    /// Keeps the NetworkPolicies and the broker as the rules need them. Returns the address at which the runner
    /// finds its broker, once there is one.
    pub fn fence(&self, steps: &mut Steps, policy: &Policy) -> Option<IpAddr> {
        for wanted in render::network_policies(self.observed, self.group, self.placement, policy) {
            let existing = self.observed.network_policies().get(self.group.namespace, wanted.metadata.name());
            self.guard(steps, Kind::NetworkPolicy, existing.map(|existing| &existing.metadata));
            ensure_network_policy(self.observed, steps, &wanted);
        }
        match self.placement {
            Placement::Sidecar => {
                self.remove_broker_pod(steps);
                Some(layout::SIDECAR_ADDRESS.into())
            }
            Placement::Pod => {
                let address = self.services(steps, policy);
                self.broker_pod(steps);
                address
            }
        }
    }

    pub fn runner_pod(&self, steps: &mut Steps, agent: &Agent, broker: IpAddr, secrets: &[Resolved]) {
        let pod = render::runner_pod(self.observed, self.group, agent, self.placement, broker, secrets);
        self.create_pod(steps, Component::Runner, Action::create(Kind::Pod, &pod));
    }

    fn create_pod(&self, steps: &mut Steps, component: Component, create: Action) {
        let in_the_way = steps.attempts.fetched(Kind::Pod, &create.name).flatten().map(metadata_in);
        match in_the_way {
            Some(other) if !self.group.is_its_pod(&other, component) => {
                steps.stop(name_taken(Kind::Pod, &other))
            }
            _ => steps.push(create),
        }
    }

    /// Returns the address of the broker's own Service, which is the last.
    fn services(&self, steps: &mut Steps, policy: &Policy) -> Option<IpAddr> {
        let mut unwanted: Vec<&Arc<Service>> = self.group.owned(self.observed.services());
        let mut address = None;
        for wanted in ServicePlan::new(policy).services(self.group) {
            unwanted.retain(|service| service.metadata.name != wanted.metadata.name);
            let existing = self.observed.services().get(self.group.namespace, wanted.metadata.name());
            self.guard(steps, Kind::Service, existing.map(|existing| &existing.metadata));
            if let Some(other) = existing.filter(|found| !self.group.is_its_service(&found.metadata)) {
                steps.stop(name_taken(Kind::Service, &other.metadata));
            }
            let in_place = existing
                .filter(|found| self.group.owns(&found.metadata) && render::routes_alike(found, &wanted));
            address = in_place.and_then(|found| render::cluster_address(found));
            if in_place.is_none() {
                steps.push(Action::apply(Kind::Service, &wanted));
            }
        }
        steps.extend(unwanted.into_iter().map(|service| Action::delete(Kind::Service, &service.metadata)));
        address
    }

    fn broker_pod(&self, steps: &mut Steps) {
        match self.group.pod(self.observed, Component::Broker).map(|pod| (&pod.metadata, pod.has_stopped)) {
            Some((broker, true)) if broker.is_deleting() => {}
            Some((broker, true)) => steps.push(Action::delete(Kind::Pod, broker)),
            Some((broker, false)) if self.group.owns(broker) => {}
            Some((broker, false)) => {
                steps.push(Action::new(Kind::Pod, broker, Verb::Adopt(ownership_patch(self.group, broker))));
            }
            None => {
                let pod = render::broker_pod(self.observed, self.group, self.agent);
                self.create_pod(steps, Component::Broker, Action::create(Kind::Pod, &pod));
            }
        }
    }

    /// Until the runner has a pod, a change to the Agent can still move the broker into it.
    fn remove_broker_pod(&self, steps: &mut Steps) {
        let broker =
            self.group.pod(self.observed, Component::Broker).filter(|pod| !pod.metadata.is_deleting());
        steps.extend(broker.map(|pod| Action::delete(Kind::Pod, &pod.metadata)));
        let name = self.group.pod_name(Component::Broker);
        // The policy is made before the Services and goes after them, so it tells whether there are any.
        let policy = self.observed.network_policies().get(self.group.namespace, &name);
        if let Some(policy) = policy.filter(|policy| self.group.owns(&policy.metadata)) {
            remove_services(self.observed, self.group, steps);
            steps.push(Action::delete(Kind::NetworkPolicy, &policy.metadata));
        }
    }
}
