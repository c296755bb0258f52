//! What the operator keeps of Kubernetes' own kinds. Whole, a sandbox's pod and policy take some 80 KiB.

mod pod;

use k8s_openapi::{
    api::{
        core::v1::{Event, ResourceQuota, ResourceQuotaStatus},
        networking::v1::{NetworkPolicy, NetworkPolicySpec},
    },
    apimachinery::pkg::apis::meta::v1::ObjectMeta,
};
pub use pod::{ContainerState, ContainerView, Exit, PodView, VolumeMountView};

use crate::meta::{MetaExt, POD_LABEL};

/// Whoever may write events in a namespace chooses their length.
const MAX_WARNING: usize = 1024;

#[derive(Clone, Debug, PartialEq)]
pub struct NetworkPolicyView {
    pub metadata: ObjectMeta,
    pub digest: String,
    /// A sandbox's own policy is only ever compared by its digest, so its spec is dropped.
    pub spec: Option<Box<NetworkPolicySpec>>,
}

impl From<NetworkPolicy> for NetworkPolicyView {
    fn from(policy: NetworkPolicy) -> Self {
        let digest = digest(&policy);
        let spec = if policy.metadata.label(POD_LABEL).is_some() { None } else { policy.spec.map(Box::new) };
        Self { metadata: policy.metadata, digest, spec }
    }
}

/// Two policies have the same digest if they select and allow the same.
pub fn digest(policy: &NetworkPolicy) -> String {
    let parts =
        policy.spec.as_ref().map(|NetworkPolicySpec { pod_selector, policy_types, ingress, egress }| {
            // The API server drops empty lists.
            (
                pod_selector,
                policy_types,
                ingress.as_deref().unwrap_or_default(),
                egress.as_deref().unwrap_or_default(),
            )
        });
    cloister_auth::sha256(serde_json::to_vec(&parts).unwrap_or_default())
}

/// A ResourceQuota's limits and their use. A write that it refused may pass once either has changed.
#[derive(Clone, Debug, PartialEq)]
pub struct QuotaView {
    pub metadata: ObjectMeta,
    pub status: ResourceQuotaStatus,
}

impl From<ResourceQuota> for QuotaView {
    fn from(quota: ResourceQuota) -> Self {
        Self { metadata: quota.metadata, status: quota.status.unwrap_or_default() }
    }
}

/// Why the kubelet cannot set a pod up. It says so only in events, and never in the pod's status.
#[derive(Clone, Debug, PartialEq)]
pub struct PodWarning {
    pub namespace: String,
    pub pod_name: String,
    pub pod_uid: String,
    pub step: SetupStep,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SetupStep {
    Volumes,
    /// The container runtime makes the pod's namespaces, and the network plugin connects them.
    Runtime,
}

impl PodWarning {
    pub fn from_event(event: Event) -> Option<Self> {
        let step = match event.reason.as_deref()? {
            "FailedMount" | "FailedAttachVolume" | "FailedMapVolume" => SetupStep::Volumes,
            "FailedCreatePodSandBox" | "NetworkNotReady" => SetupStep::Runtime,
            _ => return None,
        };
        let message = event.message?;
        let message = message[..message.floor_char_boundary(MAX_WARNING)].into();
        let pod = event.involved_object;
        // An event that names a pod of another namespace is not its kubelet's.
        let namespace = pod.namespace.filter(|namespace| namespace == event.metadata.namespace())?;
        Some(Self { namespace, pod_name: pod.name?, pod_uid: pod.uid?, step, message })
    }
}
