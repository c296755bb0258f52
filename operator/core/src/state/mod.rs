//! What the operator knows of the cluster, as plain data. Watches fill it, and so can a test.

mod compiled;
mod fetched;
mod index;
mod kind;
mod object;
mod observed;
mod pools;
mod topic;

use std::{collections::HashMap, sync::Arc};

use cloister_api::resources::{AccessPolicy, Agent, Sandbox, SecretBinding};
use cloister_auth::{KeyRing, Sealer, Seed};
use compiled::Compiled;
pub use compiled::{declared, key_fingerprint};
pub use fetched::Fetched;
use index::Index;
pub use index::{Cached, Source, Tag};
use jiff::Timestamp;
use k8s_openapi::{
    api::{apps::v1::Deployment, core::v1::Service},
    apimachinery::pkg::apis::meta::v1::ObjectMeta,
};
pub use kind::Kind;
pub use object::{Guarded, Object};
pub use observed::{Observed, Reader};
pub use pools::{Crashes, PoolMemory};
use topic::Subject;
pub use topic::{Changes, Topic};

use crate::{
    installation::Installation,
    meta::MetaExt,
    view::{NetworkPolicyView, PodView, PodWarning, QuotaView},
};

pub struct State {
    installation: Arc<Installation>,
    /// The internal CA and each sandbox's own are derived from it.
    seed: Arc<Seed>,
    /// The root by which brokers and gates know the operator, in PEM.
    operator_ca: String,
    key_ring: Option<Arc<KeyRing>>,
    master_key: Option<Arc<Sealer>>,

    sandboxes: Index<Guarded<Sandbox>>,
    agents: Index<Guarded<Agent>>,
    bindings: Index<Guarded<SecretBinding>>,
    policies: Index<Guarded<AccessPolicy>>,
    namespaces: Index<ObjectMeta>,
    pods: Index<PodView>,
    network_policies: Index<NetworkPolicyView>,
    deployments: Index<Deployment>,
    volume_claims: Index<ObjectMeta>,
    services: Index<Service>,
    quotas: Index<QuotaView>,
    /// They are kept by namespace and name.
    secrets: HashMap<(String, String), Fetched>,
    /// They are kept by the pod's uid.
    pod_warnings: HashMap<String, PodWarning>,
    pools: pools::Pools,

    compiled: Compiled,
    changes: Changes,
}

impl State {
    pub fn new(installation: Arc<Installation>, seed: Arc<Seed>, operator_ca: String) -> Self {
        Self {
            installation,
            seed,
            operator_ca,
            key_ring: None,
            master_key: None,
            sandboxes: Index::new(Kind::Sandbox),
            agents: Index::new(Kind::Agent),
            bindings: Index::new(Kind::SecretBinding),
            policies: Index::new(Kind::AccessPolicy),
            namespaces: Index::new(Kind::Namespace),
            pods: Index::new(Kind::Pod),
            network_policies: Index::new(Kind::NetworkPolicy),
            deployments: Index::new(Kind::Deployment),
            volume_claims: Index::new(Kind::PersistentVolumeClaim),
            services: Index::new(Kind::Service),
            quotas: Index::new(Kind::ResourceQuota),
            secrets: HashMap::new(),
            pod_warnings: HashMap::new(),
            pools: Default::default(),
            compiled: Compiled::default(),
            changes: Changes::default(),
        }
    }

    pub fn take_changes(&mut self) -> Changes {
        std::mem::take(&mut self.changes)
    }

    pub fn put(&mut self, object: Object, source: Source) {
        let home_of_policy = if let Object::AccessPolicy(policy) = &object {
            policy.metadata().namespace.clone()
        } else {
            None
        };
        let namespace =
            if let Object::Namespace(namespace) = &object { namespace.name.clone() } else { None };
        let changes = &mut self.changes;
        let matters = match object {
            Object::AccessPolicy(policy) => self.policies.put(*policy, source, changes),
            Object::Agent(agent) => self.agents.put(*agent, source, changes),
            Object::Sandbox(sandbox) => self.sandboxes.put(*sandbox, source, changes),
            Object::SecretBinding(binding) => self.bindings.put(*binding, source, changes),
            Object::Deployment(deployment) => self.deployments.put(*deployment, source, changes),
            Object::Namespace(namespace) => self.namespaces.put(*namespace, source, changes),
            Object::NetworkPolicy(policy) => self.network_policies.put(*policy, source, changes),
            Object::PersistentVolumeClaim(claim) => self.volume_claims.put(*claim, source, changes),
            Object::Pod(pod) => self.pods.put(*pod, source, changes),
            Object::ResourceQuota(quota) => self.quotas.put(*quota, source, changes),
            Object::Service(service) => self.services.put(*service, source, changes),
        };
        if let Some(home) = home_of_policy.filter(|_| matters) {
            self.compiled.outdate_policies(&home);
        }
        if let Some(name) = namespace.filter(|_| matters) {
            self.compiled.outdate_tenancy();
            self.announce_project(&name);
        }
    }

    /// What a policy grants also depends on the projects that its bindings name.
    fn announce_project(&mut self, name: &str) {
        for policy in self.policies.all().filter_map(|policy| policy.0.as_ref().ok()) {
            if policy.spec.access.bindings.iter().any(|binding| binding.project.as_deref() == Some(name)) {
                self.changes
                    .topics
                    .push(Subject::NamedProjects { namespace: policy.metadata.namespace() }.into());
            }
        }
    }

    pub fn remove(&mut self, kind: Kind, gone: &ObjectMeta) {
        let changes = &mut self.changes;
        match kind {
            Kind::AccessPolicy => self.policies.remove(gone, changes),
            Kind::Agent => self.agents.remove(gone, changes),
            Kind::Sandbox => self.sandboxes.remove(gone, changes),
            Kind::SecretBinding => self.bindings.remove(gone, changes),
            Kind::Deployment => self.deployments.remove(gone, changes),
            Kind::Namespace => self.namespaces.remove(gone, changes),
            Kind::NetworkPolicy => self.network_policies.remove(gone, changes),
            Kind::PersistentVolumeClaim => self.volume_claims.remove(gone, changes),
            Kind::Pod => self.pods.remove(gone, changes),
            Kind::ResourceQuota => self.quotas.remove(gone, changes),
            Kind::Service => self.services.remove(gone, changes),
            Kind::HttpRoute | Kind::Ingress | Kind::Secret | Kind::ServiceAccount => false,
        };
        match kind {
            Kind::AccessPolicy => self.compiled.outdate_policies(gone.namespace()),
            Kind::Agent => drop(self.pools.memories.remove(gone.uid())),
            Kind::Pod => drop(self.pod_warnings.remove(gone.uid())),
            Kind::Namespace => self.forget_namespace(gone.name()),
            _ => {}
        }
    }

    fn forget_namespace(&mut self, name: &str) {
        self.compiled.outdate_tenancy();
        self.announce_project(name);
        self.sandboxes.forget_namespace(name);
        self.agents.forget_namespace(name);
        self.bindings.forget_namespace(name);
        self.policies.forget_namespace(name);
        self.pods.forget_namespace(name);
        self.network_policies.forget_namespace(name);
        self.deployments.forget_namespace(name);
        self.volume_claims.forget_namespace(name);
        self.services.forget_namespace(name);
        self.quotas.forget_namespace(name);
    }

    /// `NotYet` forgets the Secret.
    pub fn put_secret(&mut self, namespace: &str, name: &str, fetched: Fetched) {
        let key = (namespace.to_owned(), name.to_owned());
        let earlier = match &fetched {
            Fetched::NotYet => self.secrets.remove(&key),
            known => self.secrets.insert(key, known.clone()),
        };
        if !earlier.unwrap_or(Fetched::NotYet).is_same(&fetched) {
            self.changes.topics.push(Subject::Object { kind: Kind::Secret, namespace, name }.into());
        }
    }

    /// Keeps the warning only for a pod of Cloister's that is still being set up. The first of each step
    /// stands, because the kubelet words every further try differently.
    pub fn put_pod_warning(&mut self, warning: PodWarning) {
        let pod = self.pods.get(&warning.namespace, &warning.pod_name);
        let is_waiting = pod.is_some_and(|pod| pod.metadata.uid() == warning.pod_uid && !pod.is_set_up);
        let is_known =
            self.pod_warnings.get(&warning.pod_uid).is_some_and(|known| known.step == warning.step);
        if is_waiting && !is_known {
            self.changes.topics.push(Subject::PodWarning { pod_uid: &warning.pod_uid }.into());
            self.pod_warnings.insert(warning.pod_uid.clone(), warning);
        }
    }

    pub fn set_key_ring(&mut self, ring: Arc<KeyRing>) {
        self.key_ring = Some(ring);
        self.changes.topics.push(Subject::KeyRing.into());
    }

    pub fn set_master_key(&mut self, key: Arc<Sealer>) {
        self.master_key = Some(key);
        self.changes.topics.push(Subject::MasterKey.into());
    }

    pub fn remember_pool(&mut self, agent: &ObjectMeta, memory: PoolMemory) {
        let agent_uid = agent.uid();
        let is_present = self.agents.get(agent.namespace(), agent.name());
        if is_present.is_none_or(|present| present.metadata().uid() != agent_uid) {
            return;
        }
        let condition = memory.condition.clone();
        let earlier = self.pools.memories.insert(agent_uid.into(), memory);
        if earlier.and_then(|earlier| earlier.condition) != condition {
            self.changes.topics.push(Subject::Pool { agent_uid }.into());
        }
    }

    /// What an earlier term as leader saw may be long past.
    pub fn forget_pools(&mut self) {
        self.pools = Default::default();
    }

    /// Keeps the claims that run at once from all trying for the same pod. Returns whether it was free.
    pub fn reserve_pod(&mut self, agent_uid: &str, pod_uid: &str, now: Timestamp) -> bool {
        self.pools.reserve(agent_uid, pod_uid, now)
    }

    pub fn release_pod(&mut self, pod_uid: &str) {
        self.pools.reserved.remove(pod_uid);
    }
}
