//! A pod group is a runner's pod and all that is made for it: its broker's pod, NetworkPolicies, Services and
//! volume. This module says what those are called, and how they are marked as their owner's.

use std::{collections::BTreeMap, sync::Arc};

use aws_lc_rs::digest::{SHA256, digest};
use cloister_api::resources::{Agent, Placement, Sandbox};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{ObjectMeta, OwnerReference};
use kube::Resource;

use crate::{
    meta::{
        AGENT_ANNOTATION, COMPONENT_LABEL, Component, MetaExt, POD_LABEL, SANDBOX_LABEL, USER_ANNOTATION,
        WARM_LABEL,
    },
    state::{Cached, Observed, Reader, Tag},
    view::PodView,
};

/// This leaves room for two suffixes in a name of 63 characters.
const MAX_STEM: usize = 44;
const SHORT_HASH: usize = 5;
const WARM_INFIX: &str = "-warm-";
const BROKER_SUFFIX: &str = "-broker";
/// A warm pod has this user, so that nobody can enter it and leave something for its next one.
const NOBODY: &str = "system:cloister:unclaimed";

#[derive(Clone, Copy, Debug)]
pub enum Owner<'a> {
    Sandbox(&'a Sandbox),
    /// The group is warm, and waits in the pool of this Agent.
    Pool {
        agent_name: &'a str,
        agent_uid: &'a str,
    },
}

#[derive(Clone, Debug)]
pub struct PodGroup<'a> {
    pub namespace: &'a str,
    /// The name of the runner's pod, from which all other names follow.
    pub name: String,
    pub owner: Owner<'a>,
}

impl Component {
    pub fn holding_runner(placement: Placement) -> Self {
        if placement == Placement::Sidecar { Self::Sandbox } else { Self::Runner }
    }

    pub fn holding_broker(placement: Placement) -> Self {
        if placement == Placement::Sidecar { Self::Sandbox } else { Self::Broker }
    }
}

impl<'a> PodGroup<'a> {
    /// Once the status has a name, that is the one for good.
    pub fn of_sandbox(sandbox: &'a Sandbox) -> Self {
        let recorded = sandbox.status.as_ref().and_then(|status| status.pod_name.clone());
        let name = recorded.unwrap_or_else(|| own_name(sandbox));
        Self { namespace: sandbox.metadata.namespace(), name, owner: Owner::Sandbox(sandbox) }
    }

    pub fn in_pool(agent: &'a Agent, name: String) -> Self {
        let owner = Owner::Pool { agent_name: agent.metadata.name(), agent_uid: agent.metadata.uid() };
        Self { namespace: agent.metadata.namespace(), name, owner }
    }

    /// Returns the warm group that this pod was made for, whether or not it has been claimed since.
    pub fn made_warm(pod: &'a PodView) -> Option<Self> {
        let metadata = &pod.metadata;
        let agent = metadata.owner_references.iter().flatten().find(|owner| owner.kind == "Agent");
        let owner = Owner::Pool {
            agent_name: metadata.annotation(AGENT_ANNOTATION)?,
            agent_uid: agent.map_or("", |agent| &agent.uid),
        };
        Some(Self { namespace: metadata.namespace(), name: metadata.warm_name()?.into(), owner })
    }

    pub fn sandbox(&self) -> Option<&'a Sandbox> {
        match self.owner {
            Owner::Sandbox(sandbox) => Some(sandbox),
            Owner::Pool { .. } => None,
        }
    }

    pub fn agent_name(&self) -> &'a str {
        match self.owner {
            Owner::Sandbox(sandbox) => &sandbox.spec.agent_ref.name,
            Owner::Pool { agent_name, .. } => agent_name,
        }
    }

    /// Returns whom the runner's pod admits.
    pub fn user(&self) -> Option<String> {
        self.sandbox().map_or_else(|| Some(NOBODY.into()), Sandbox::user)
    }

    pub fn pod_name(&self, component: Component) -> String {
        format!("{}{}", self.name, if component == Component::Broker { BROKER_SUFFIX } else { "" })
    }

    pub fn selector(&self, component: Component) -> BTreeMap<String, String> {
        [(POD_LABEL.into(), self.pod_name(component))].into()
    }

    /// Nothing is copied from a Sandbox, whose labels may be a GitOps tool's marks of ownership.
    pub fn metadata(&self, component: Component) -> ObjectMeta {
        let mut labels = self.selector(component);
        labels.insert(COMPONENT_LABEL.into(), component.label().into());
        let mut annotations = None;
        let owner = match self.owner {
            Owner::Sandbox(sandbox) => {
                labels.insert(SANDBOX_LABEL.into(), shortened(sandbox.metadata.name(), 63));
                let reference = sandbox.controller_owner_ref(&()).unwrap_or_default();
                OwnerReference { block_owner_deletion: Some(true), ..reference }
            }
            Owner::Pool { agent_name, agent_uid } => {
                labels.insert(WARM_LABEL.into(), self.name.clone());
                annotations = Some([(AGENT_ANNOTATION.into(), agent_name.into())].into());
                OwnerReference {
                    api_version: Agent::api_version(&()).into(),
                    kind: Agent::kind(&()).into(),
                    name: agent_name.into(),
                    uid: agent_uid.into(),
                    controller: Some(true),
                    block_owner_deletion: None,
                }
            }
        };
        ObjectMeta {
            name: Some(self.pod_name(component)),
            namespace: Some(self.namespace.into()),
            labels: Some(labels),
            annotations,
            owner_references: Some(vec![owner]),
            ..Default::default()
        }
    }

    pub fn owns(&self, object: &ObjectMeta) -> bool {
        match self.owner {
            Owner::Sandbox(sandbox) => {
                object.owning_sandbox().is_some_and(|owner| owner.uid == sandbox.metadata.uid())
            }
            Owner::Pool { .. } => {
                object.namespace() == self.namespace && object.warm_name() == Some(&self.name)
            }
        }
    }

    /// Returns the objects of one kind that are its owner's.
    pub fn owned<'s, T: Cached>(&self, objects: Reader<'_, 's, T>) -> Vec<&'s Arc<T>> {
        let tag = self.sandbox().map_or(Tag::Warm(&self.name), |sandbox| Tag::Owner(sandbox.metadata.uid()));
        objects.with_tag(self.namespace, tag).filter(|object| self.owns(object.metadata())).collect()
    }

    /// Says whether it was made for this group's warm pod, and has yet to be taken over.
    pub fn may_adopt(&self, object: &ObjectMeta) -> bool {
        object.is_unclaimed() && object.warm_name() == Some(&self.name)
    }

    /// The one rule by which a pod is taken for the group's runner or broker. Anybody who can create pods can choose
    /// a name, an owner and annotations, but only the operator can give a pod one of a sandbox's components.
    pub fn is_its_pod(&self, pod: &ObjectMeta, component: Component) -> bool {
        let holds_it = Component::of(pod).is_some_and(|found| {
            found == component || (found, component) == (Component::Sandbox, Component::Runner)
        });
        // The broker of a warm pod counts before it is taken over, which happens a moment after the runner.
        holds_it && (self.owns(pod) || component == Component::Broker && self.may_adopt(pod))
    }

    pub fn pod<'s>(&self, observed: &Observed<'s>, component: Component) -> Option<&'s Arc<PodView>> {
        let pod = observed.pods().get(self.namespace, &self.pod_name(component))?;
        self.is_its_pod(&pod.metadata, component).then_some(pod)
    }

    /// Returns every pod that the operator has made for its owner, whatever its name.
    pub fn pods<'s>(&self, observed: &Observed<'s>) -> Vec<&'s Arc<PodView>> {
        let mut pods = self.owned(observed.pods());
        pods.retain(|pod| pod.component().is_some());
        pods
    }

    /// One mark is enough, so that a Service which has lost the other is mended.
    pub fn is_its_service(&self, service: &ObjectMeta) -> bool {
        self.owns(service) || service.label(POD_LABEL) == Some(&self.pod_name(Component::Broker))
    }

    /// A session's user can change, and a pod admits the user whom it was made or claimed for.
    pub fn is_for_its_user(&self, runner: &PodView) -> bool {
        self.sandbox()
            .is_none_or(|sandbox| runner.metadata.annotation(USER_ANNOTATION) == sandbox.user().as_deref())
    }

    pub fn began_warm(&self) -> bool {
        self.sandbox().is_none_or(|sandbox| !is_own_name(sandbox, &self.name))
    }

    /// Returns what its CA is derived from. A warm pod has installed its own before any Sandbox is known, so
    /// that follows from its name. So does that of any other pod that release 0.1.0 would not know by its name,
    /// because a broker may move between replicas of both releases.
    pub fn authority_name(&self) -> String {
        match self.sandbox() {
            Some(sandbox) if self.name == short_name(sandbox) => {
                format!("sandbox/{}", sandbox.metadata.uid())
            }
            _ => format!("warm/{}/{}", self.namespace, self.name),
        }
    }

    /// Says whether the operator made this pod of its Sandbox's for another group than this one.
    pub fn is_surplus(&self, pod: &PodView) -> bool {
        let Some(sandbox) = self.sandbox() else { return false };
        let name = pod.metadata.name();
        let runner_name = name.strip_suffix(BROKER_SUFFIX).unwrap_or(name);
        match pod.metadata.warm_name() {
            Some(warm_name) => warm_name != self.name,
            None => runner_name != self.name && is_own_name(sandbox, runner_name),
        }
    }
}

/// The name follows from the Sandbox's uid, so that no stale cache can give it a second pod. Names that are
/// cut short may begin alike by the thousand, so their hash is twice as long.
fn own_name(sandbox: &Sandbox) -> String {
    let (name, uid) = (sandbox.metadata.name(), sandbox.metadata.uid());
    if name.len() <= MAX_STEM {
        return short_name(sandbox);
    }
    format!("{}-{}", stem(name, MAX_STEM - SHORT_HASH), encode_hash(uid, 2 * SHORT_HASH))
}

/// Release 0.1.0 named every pod so, however long the Sandbox's name.
fn short_name(sandbox: &Sandbox) -> String {
    format!("{}-{}", stem(sandbox.metadata.name(), MAX_STEM), short_hash(sandbox.metadata.uid()))
}

fn is_own_name(sandbox: &Sandbox, name: &str) -> bool {
    name == short_name(sandbox) || name == own_name(sandbox)
}

/// Returns the name of a new warm pod. `unique` must never come again.
pub fn warm_name(agent: &Agent, unique: &str) -> String {
    let stem = stem(agent.metadata.name(), MAX_STEM - WARM_INFIX.len() - 4);
    format!("{stem}{WARM_INFIX}{}", encode_hash(unique, 2 * SHORT_HASH))
}

fn stem(name: &str, length: usize) -> String {
    shortened(&name.replace('.', "-"), length)
}

fn shortened(name: &str, length: usize) -> String {
    name[..name.floor_char_boundary(length)].trim_end_matches(['-', '.']).into()
}

/// This is the same in every release, since running pods are found by it.
pub fn stable_hash(text: &str) -> u64 {
    let digest = digest(&SHA256, text.as_bytes());
    digest.as_ref().iter().take(8).fold(0, |hash, byte| hash << 8 | u64::from(*byte))
}

pub fn short_hash(text: &str) -> String {
    encode_hash(text, SHORT_HASH)
}

/// The characters have no vowels, like the suffixes that Kubernetes itself makes.
fn encode_hash(text: &str, length: usize) -> String {
    const ALPHABET: &[u8] = b"bcdfghjklmnpqrstvwxz2456789";
    let base = ALPHABET.len() as u64;
    let quotients = std::iter::successors(Some(stable_hash(text)), |rest| Some(rest / base));
    quotients.take(length).map(|rest| char::from(ALPHABET[(rest % base) as usize])).collect()
}
