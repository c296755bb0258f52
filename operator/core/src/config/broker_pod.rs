//! Which pod group a broker serves. The broker of a warm pod gets its Sandbox long after it has proved who it is.

use std::sync::Arc;

use cloister_api::resources::{Placement, Sandbox};

use crate::{
    group::PodGroup,
    meta::{Component, MetaExt},
    state::Observed,
    view::PodView,
};

/// The pod that a broker has proved to run in.
#[derive(Clone, Debug)]
pub struct BrokerPod {
    pub namespace: String,
    pub name: String,
    pub uid: String,
    pub placement: Placement,
    made_for: MadeFor,
}

#[derive(Clone, Debug)]
enum MadeFor {
    Sandbox { name: String },
    Pool { runner_name: String },
}

impl BrokerPod {
    /// Returns nothing unless the pod is marked as one that holds a sandbox's broker.
    pub fn of(pod: &PodView) -> Option<Self> {
        let metadata = &pod.metadata;
        let placement = match pod.component()? {
            Component::Sandbox => Placement::Sidecar,
            Component::Broker => Placement::Pod,
            Component::Runner => return None,
        };
        let made_for = match metadata.warm_name() {
            Some(runner_name) => MadeFor::Pool { runner_name: runner_name.into() },
            None => MadeFor::Sandbox { name: metadata.owning_sandbox()?.name.clone() },
        };
        Some(Self {
            namespace: metadata.namespace().into(),
            name: metadata.name().into(),
            uid: metadata.uid().into(),
            placement,
            made_for,
        })
    }

    /// Returns this very pod, and no later one of its name.
    pub fn find<'a>(&self, observed: &Observed<'a>) -> Option<&'a Arc<PodView>> {
        observed.pods().get(&self.namespace, &self.name).filter(|pod| pod.metadata.uid() == self.uid)
    }

    /// Returns its Sandbox, for as long as that exists and this pod is its broker.
    pub fn sandbox<'a>(&self, observed: &Observed<'a>) -> Option<&'a Sandbox> {
        let sandbox =
            observed.sandboxes().get(&self.namespace, self.sandbox_name(observed)?)?.0.as_ref().ok()?;
        let broker =
            PodGroup::of_sandbox(sandbox).pod(observed, Component::holding_broker(self.placement))?;
        (broker.metadata.uid() == self.uid && !sandbox.metadata.is_deleting()).then_some(sandbox)
    }

    /// Returns its Sandbox's group, or else the warm group that it was made for.
    pub fn group<'a>(&self, observed: &Observed<'a>) -> Option<PodGroup<'a>> {
        self.sandbox(observed).map(PodGroup::of_sandbox).or_else(|| PodGroup::made_warm(self.find(observed)?))
    }

    fn sandbox_name<'a: 'b, 'b>(&'b self, observed: &Observed<'a>) -> Option<&'b str> {
        match &self.made_for {
            MadeFor::Sandbox { name } => Some(name),
            // The claim is on the runner's pod, which its broker may outlive.
            MadeFor::Pool { runner_name } => [runner_name, &self.name].into_iter().find_map(|name| {
                let pod =
                    observed.pods().get(&self.namespace, name).filter(|pod| pod.component().is_some())?;
                Some(&*pod.metadata.owning_sandbox()?.name)
            }),
        }
    }
}
