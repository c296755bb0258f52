//! How each watched kind is kept, and which of its changes matter to those who read it.

use cloister_api::resources::{AccessPolicy, Agent, Sandbox, SecretBinding};
use k8s_openapi::{
    api::{
        apps::v1::Deployment,
        core::v1::{Pod, ResourceQuota, Service},
        networking::v1::NetworkPolicy,
    },
    apimachinery::pkg::apis::meta::v1::ObjectMeta,
};
use kube::{Resource, core::DeserializeGuard};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::{
    Kind,
    index::{Cached, Tag},
};
use crate::{
    meta::CLAIM_ANNOTATIONS,
    view::{NetworkPolicyView, PodView, QuotaView},
};

/// One object that does not decode must not stop the watch for all others.
pub type Guarded<K> = DeserializeGuard<K>;

/// An object of any watched kind, in the form in which it is kept.
pub enum Object {
    AccessPolicy(Box<Guarded<AccessPolicy>>),
    Agent(Box<Guarded<Agent>>),
    Sandbox(Box<Guarded<Sandbox>>),
    SecretBinding(Box<Guarded<SecretBinding>>),
    Deployment(Box<Deployment>),
    Namespace(Box<ObjectMeta>),
    NetworkPolicy(Box<NetworkPolicyView>),
    PersistentVolumeClaim(Box<ObjectMeta>),
    Pod(Box<PodView>),
    ResourceQuota(Box<QuotaView>),
    Service(Box<Service>),
}

impl Object {
    /// Returns nothing for a kind that is not kept, or for what is no object of that kind.
    pub fn decode(kind: Kind, mut json: Value) -> Option<Self> {
        fn typed<K: DeserializeOwned>(json: Value) -> Option<Box<K>> {
            serde_json::from_value(json).ok()
        }
        let metadata = json.get_mut("metadata")?.as_object_mut()?;
        metadata.remove("managedFields");
        if let Some(annotations) = metadata.get_mut("annotations").and_then(Value::as_object_mut) {
            annotations.remove("kubectl.kubernetes.io/last-applied-configuration");
            if annotations.is_empty() {
                metadata.remove("annotations");
            }
        }
        Some(match kind {
            Kind::AccessPolicy => Self::AccessPolicy(typed(json)?),
            Kind::Agent => Self::Agent(typed(json)?),
            Kind::Sandbox => Self::Sandbox(typed(json)?),
            Kind::SecretBinding => Self::SecretBinding(binding(json)?),
            Kind::Deployment => Self::Deployment(typed(json)?),
            Kind::Namespace => Self::Namespace(typed(json["metadata"].take())?),
            Kind::NetworkPolicy => Self::NetworkPolicy(Box::new((*typed::<NetworkPolicy>(json)?).into())),
            Kind::PersistentVolumeClaim => Self::PersistentVolumeClaim(typed(json["metadata"].take())?),
            Kind::Pod => Self::Pod(Box::new((*typed::<Pod>(json)?).into())),
            Kind::ResourceQuota => Self::ResourceQuota(Box::new((*typed::<ResourceQuota>(json)?).into())),
            Kind::Service => Self::Service(Box::new(Service { status: None, ..*typed(json)? })),
            Kind::HttpRoute | Kind::Ingress | Kind::Secret | Kind::ServiceAccount => return None,
        })
    }
}

/// A binding that cannot be decoded keeps only its metadata, so the key and scope that it claims are noted there.
fn binding(json: Value) -> Option<Box<Guarded<SecretBinding>>> {
    let claims = CLAIM_ANNOTATIONS.map(|(field, annotation)| {
        (annotation.to_owned(), json["spec"][field].as_str().unwrap_or_default().to_owned())
    });
    let mut binding: Box<Guarded<SecretBinding>> = serde_json::from_value(json).ok()?;
    if let Err(unreadable) = &mut binding.0 {
        unreadable.metadata.annotations = Some(claims.into());
    }
    Some(binding)
}

impl Cached for Guarded<Sandbox> {
    fn metadata(&self) -> &ObjectMeta {
        self.meta()
    }

    fn differs_from(&self, _: &Self) -> bool {
        true
    }
}

// No decision reads the status of another object of these three kinds, but for a policy's `lastValid`.
// A new spec has a new generation.
impl Cached for Guarded<Agent> {
    fn metadata(&self) -> &ObjectMeta {
        self.meta()
    }

    fn differs_from(&self, earlier: &Self) -> bool {
        self.0.is_ok() != earlier.0.is_ok()
    }
}

impl Cached for Guarded<AccessPolicy> {
    fn metadata(&self) -> &ObjectMeta {
        self.meta()
    }

    fn differs_from(&self, earlier: &Self) -> bool {
        self.0.as_ref().ok().map(AccessPolicy::last_valid)
            != earlier.0.as_ref().ok().map(AccessPolicy::last_valid)
    }
}

impl Cached for Guarded<SecretBinding> {
    fn metadata(&self) -> &ObjectMeta {
        self.meta()
    }

    fn differs_from(&self, earlier: &Self) -> bool {
        self.0.is_ok() != earlier.0.is_ok()
    }

    fn own_tag(&self) -> Option<Tag<'_>> {
        Some(self.0.as_ref().map_or(Tag::Unreadable, |binding| Tag::Key(&binding.spec.key)))
    }
}

impl Cached for ObjectMeta {
    fn metadata(&self) -> &ObjectMeta {
        self
    }

    fn differs_from(&self, _: &Self) -> bool {
        false
    }
}

impl Cached for PodView {
    fn metadata(&self) -> &ObjectMeta {
        &self.metadata
    }

    fn differs_from(&self, earlier: &Self) -> bool {
        *self != Self { metadata: self.metadata.clone(), ..earlier.clone() }
    }
}

impl Cached for NetworkPolicyView {
    fn metadata(&self) -> &ObjectMeta {
        &self.metadata
    }

    fn differs_from(&self, earlier: &Self) -> bool {
        self.digest != earlier.digest
    }
}

impl Cached for QuotaView {
    fn metadata(&self) -> &ObjectMeta {
        &self.metadata
    }

    fn differs_from(&self, earlier: &Self) -> bool {
        self.status != earlier.status
    }
}

impl Cached for Service {
    fn metadata(&self) -> &ObjectMeta {
        &self.metadata
    }

    fn differs_from(&self, earlier: &Self) -> bool {
        self.spec != earlier.spec
    }
}

impl Cached for Deployment {
    fn metadata(&self) -> &ObjectMeta {
        &self.metadata
    }

    fn differs_from(&self, earlier: &Self) -> bool {
        self.status != earlier.status
    }
}
