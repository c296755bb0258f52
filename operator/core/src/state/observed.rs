//! The one way to read the state. It notes each read, so what a decision depends on is never written by hand.

use std::{cell::RefCell, sync::Arc};

use cloister_api::resources::{AccessPolicy, Agent, ORG_LABEL, Sandbox, SecretBinding};
use cloister_auth::{KeyRing, Sealer, Seed};
use cloister_policy::access::Directory;
use jiff::Timestamp;
use k8s_openapi::{
    api::{apps::v1::Deployment, core::v1::Service},
    apimachinery::pkg::apis::meta::v1::ObjectMeta,
};

use super::{
    Cached, Fetched, Guarded, Kind, PoolMemory, State, Topic,
    index::{Index, Tag},
    topic::Subject,
};
use crate::{
    installation::Installation,
    meta::MetaExt,
    view::{NetworkPolicyView, PodView, PodWarning, QuotaView},
};

pub struct Observed<'a> {
    state: &'a State,
    reads: RefCell<Vec<Topic>>,
}

/// The objects of one kind. Every list is sorted by name, so what is computed from it is the same each time.
pub struct Reader<'o, 'a, T> {
    observed: &'o Observed<'a>,
    index: &'a Index<T>,
}

impl<'a, T: Cached> Reader<'_, 'a, T> {
    pub fn get(&self, namespace: &str, name: &str) -> Option<&'a Arc<T>> {
        self.observed.note(Subject::Object { kind: self.index.kind, namespace, name });
        self.index.get(namespace, name)
    }

    pub fn list(&self, namespace: &str) -> impl Iterator<Item = &'a Arc<T>> + use<'a, T> {
        self.with_tag(namespace, Tag::Any)
    }

    pub fn owned_by(&self, namespace: &str, uid: &str) -> impl Iterator<Item = &'a Arc<T>> + use<'a, T> {
        self.with_tag(namespace, Tag::Owner(uid))
    }

    pub(crate) fn with_tag(
        &self,
        namespace: &str,
        tag: Tag,
    ) -> impl Iterator<Item = &'a Arc<T>> + use<'a, T> {
        self.observed.note(Subject::Tagged { kind: self.index.kind, namespace, tag });
        self.index.tagged(namespace, tag)
    }

    pub fn all(&self) -> impl Iterator<Item = &'a Arc<T>> + use<'a, T> {
        self.observed.note(Subject::All(self.index.kind));
        self.index.all()
    }
}

impl<'a> Reader<'_, 'a, Guarded<SecretBinding>> {
    pub fn with_key(&self, namespace: &str, key: &str) -> impl Iterator<Item = &'a SecretBinding> + use<'a> {
        self.with_tag(namespace, Tag::Key(key)).filter_map(|binding| binding.0.as_ref().ok())
    }

    pub fn unreadable(
        &self,
        namespace: &str,
    ) -> impl Iterator<Item = &'a Arc<Guarded<SecretBinding>>> + use<'a> {
        self.with_tag(namespace, Tag::Unreadable)
    }
}

impl<'a> Observed<'a> {
    pub fn new(state: &'a State) -> Self {
        Self { state, reads: RefCell::default() }
    }

    /// Returns everything that has been read, sorted and each once.
    pub fn into_topics(self) -> Vec<Topic> {
        let mut topics = self.reads.into_inner();
        topics.sort_unstable();
        topics.dedup();
        topics
    }

    fn note(&self, subject: Subject) {
        self.reads.borrow_mut().push(subject.into());
    }

    fn reader<T>(&self, index: &'a Index<T>) -> Reader<'_, 'a, T> {
        Reader { observed: self, index }
    }

    pub fn installation(&self) -> &'a Installation {
        &self.state.installation
    }

    pub fn seed(&self) -> &'a Seed {
        &self.state.seed
    }

    pub fn operator_ca(&self) -> &'a str {
        &self.state.operator_ca
    }

    /// Returns the last ring that could be read, which goes on serving if its Secret is damaged or deleted.
    pub fn key_ring(&self) -> Option<&'a Arc<KeyRing>> {
        self.note(Subject::KeyRing);
        self.state.key_ring.as_ref()
    }

    /// Returns the last master key that could be read, which likewise goes on opening values.
    pub fn master_key(&self) -> Option<&'a Arc<Sealer>> {
        self.note(Subject::MasterKey);
        self.state.master_key.as_ref()
    }

    pub fn sandboxes(&self) -> Reader<'_, 'a, Guarded<Sandbox>> {
        self.reader(&self.state.sandboxes)
    }

    /// A change to the status of an Agent or a SecretBinding, or to an AccessPolicy's conditions, wakes no reader.
    pub fn agents(&self) -> Reader<'_, 'a, Guarded<Agent>> {
        self.reader(&self.state.agents)
    }

    pub fn bindings(&self) -> Reader<'_, 'a, Guarded<SecretBinding>> {
        self.reader(&self.state.bindings)
    }

    pub fn policies(&self) -> Reader<'_, 'a, Guarded<AccessPolicy>> {
        self.reader(&self.state.policies)
    }

    /// Only the watched namespaces are known. Each is in the empty namespace.
    pub fn namespaces(&self) -> Reader<'_, 'a, ObjectMeta> {
        self.reader(&self.state.namespaces)
    }

    pub fn namespace(&self, name: &str) -> Option<&'a Arc<ObjectMeta>> {
        self.namespaces().get("", name)
    }

    /// Of pods, NetworkPolicies, Deployments and claims, only those with Cloister's component label are known.
    pub fn pods(&self) -> Reader<'_, 'a, PodView> {
        self.reader(&self.state.pods)
    }

    pub fn network_policies(&self) -> Reader<'_, 'a, NetworkPolicyView> {
        self.reader(&self.state.network_policies)
    }

    pub fn deployments(&self) -> Reader<'_, 'a, Deployment> {
        self.reader(&self.state.deployments)
    }

    pub fn volume_claims(&self) -> Reader<'_, 'a, ObjectMeta> {
        self.reader(&self.state.volume_claims)
    }

    /// Every Service is known, since a rule may name any.
    pub fn services(&self) -> Reader<'_, 'a, Service> {
        self.reader(&self.state.services)
    }

    pub fn quotas(&self) -> Reader<'_, 'a, QuotaView> {
        self.reader(&self.state.quotas)
    }

    /// Returns the metadata of every object of a kind that is kept.
    pub fn all_of(&self, kind: Kind) -> Vec<&'a ObjectMeta> {
        fn metadata<'a, T: Cached>(reader: Reader<'_, 'a, T>) -> Vec<&'a ObjectMeta> {
            reader.all().map(|object| object.metadata()).collect()
        }
        match kind {
            Kind::AccessPolicy => metadata(self.policies()),
            Kind::Agent => metadata(self.agents()),
            Kind::Sandbox => metadata(self.sandboxes()),
            Kind::SecretBinding => metadata(self.bindings()),
            Kind::Deployment => metadata(self.deployments()),
            Kind::Namespace => metadata(self.namespaces()),
            Kind::NetworkPolicy => metadata(self.network_policies()),
            Kind::PersistentVolumeClaim => metadata(self.volume_claims()),
            Kind::Pod => metadata(self.pods()),
            Kind::ResourceQuota => metadata(self.quotas()),
            Kind::Service => metadata(self.services()),
            Kind::HttpRoute | Kind::Ingress | Kind::Secret | Kind::ServiceAccount => Vec::new(),
        }
    }

    pub fn metadata_of(&self, kind: Kind, namespace: &str, name: &str) -> Option<&'a ObjectMeta> {
        match kind {
            Kind::AccessPolicy => Some(self.policies().get(namespace, name)?.metadata()),
            Kind::Agent => Some(self.agents().get(namespace, name)?.metadata()),
            Kind::Sandbox => Some(self.sandboxes().get(namespace, name)?.metadata()),
            Kind::SecretBinding => Some(self.bindings().get(namespace, name)?.metadata()),
            Kind::Deployment => Some(self.deployments().get(namespace, name)?.metadata()),
            Kind::Namespace => Some(self.namespaces().get(namespace, name)?.metadata()),
            Kind::NetworkPolicy => Some(self.network_policies().get(namespace, name)?.metadata()),
            Kind::PersistentVolumeClaim => Some(self.volume_claims().get(namespace, name)?.metadata()),
            Kind::Pod => Some(self.pods().get(namespace, name)?.metadata()),
            Kind::ResourceQuota => Some(self.quotas().get(namespace, name)?.metadata()),
            Kind::Service => Some(self.services().get(namespace, name)?.metadata()),
            Kind::HttpRoute | Kind::Ingress | Kind::Secret | Kind::ServiceAccount => None,
        }
    }

    pub fn secret(&self, namespace: &str, name: &str) -> Fetched {
        self.note(Subject::Object { kind: Kind::Secret, namespace, name });
        self.state.secrets.get(&(namespace.into(), name.into())).cloned().unwrap_or(Fetched::NotYet)
    }

    /// Returns a Secret of the operator's own namespace.
    pub fn own_secret(&self, name: &str) -> Fetched {
        self.secret(&self.installation().namespace, name)
    }

    pub fn pod_warning(&self, pod_uid: &str) -> Option<&'a PodWarning> {
        self.note(Subject::PodWarning { pod_uid });
        self.state.pod_warnings.get(pod_uid)
    }

    /// Only a change to its condition wakes a reader.
    pub fn pool_memory(&self, agent_uid: &str) -> Option<&'a PoolMemory> {
        self.note(Subject::Pool { agent_uid });
        self.state.pools.memories.get(agent_uid)
    }

    /// Returns the time before which a pool is not to replace the pods that were claimed.
    pub fn refill_at(&self, agent_uid: &str) -> Option<Timestamp> {
        self.state.pools.refill_at.get(agent_uid).copied()
    }

    pub fn is_reserved(&self, pod_uid: &str) -> bool {
        self.state.pools.reserved.contains(pod_uid)
    }

    /// Returns who may do what anywhere. Any policy or namespace then wakes the reader.
    pub fn directory(&self) -> &'a Arc<Directory> {
        self.note(Subject::All(Kind::AccessPolicy));
        self.note(Subject::All(Kind::Namespace));
        self.state.directory()
    }

    /// Returns the same, for a reader that asks only about this namespace and its policies.
    pub fn directory_for(&self, namespace: &str) -> &'a Arc<Directory> {
        let directory = self.state.directory();
        let org = self.namespace(namespace).and_then(|own| own.label(ORG_LABEL));
        for above in [namespace, &self.installation().namespace].into_iter().chain(org) {
            self.namespace(above);
            self.note(Subject::Tagged { kind: Kind::AccessPolicy, namespace: above, tag: Tag::Any });
            self.note(Subject::NamedProjects { namespace: above });
        }
        directory
    }
}
