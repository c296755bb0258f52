//! One request to the API server.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use serde::Serialize;
use serde_json::{Value, json};

use super::Failure;
use crate::{meta::MetaExt, state::Kind};

#[derive(Clone, PartialEq, Hash)]
pub struct Action {
    pub kind: Kind,
    pub namespace: String,
    pub name: String,
    pub verb: Verb,
}

#[derive(Clone, PartialEq, Hash)]
pub enum Verb {
    /// Only the API server can tell an object that is gone from a watch that is behind.
    Get,
    Create(Value),
    /// This is a server-side apply, which takes the fields from whoever has changed them.
    Apply(Value),
    /// This merge patch makes a Sandbox the owner of a warm pod, if the pod is still as it was read.
    Claim {
        patch: Value,
        agent_uid: String,
        pod_uid: String,
    },
    /// This merge patch makes a Sandbox the owner of what was made for the pod that it has claimed.
    Adopt(Value),
    Delete {
        uid: String,
        resource_version: Option<String>,
    },
}

/// What came of an action.
#[derive(Clone, PartialEq)]
pub enum Outcome {
    Done,
    /// This is the answer to a `Get`, or the object that was in the way of a `Create`.
    Fetched(Option<Value>),
    /// The object had changed since it was read, so it was not claimed or deleted.
    LostRace,
    Failed(Failure),
}

impl Verb {
    pub fn as_str(&self) -> &'static str {
        match self {
            Self::Get => "get",
            Self::Create(_) => "create",
            Self::Apply(_) => "apply",
            Self::Claim { .. } => "claim",
            Self::Adopt(_) => "adopt",
            Self::Delete { .. } => "delete",
        }
    }
}

impl Action {
    pub fn new(kind: Kind, object: &ObjectMeta, verb: Verb) -> Self {
        Self { kind, namespace: object.namespace().into(), name: object.name().into(), verb }
    }

    pub fn get(kind: Kind, namespace: &str, name: &str) -> Self {
        Self { kind, namespace: namespace.into(), name: name.into(), verb: Verb::Get }
    }

    pub fn create<K: k8s_openapi::Metadata<Ty = ObjectMeta> + Serialize>(kind: Kind, object: &K) -> Self {
        Self::new(kind, object.metadata(), Verb::Create(json!(object)))
    }

    pub fn apply<K: k8s_openapi::Metadata<Ty = ObjectMeta> + Serialize>(kind: Kind, object: &K) -> Self {
        Self::new(kind, object.metadata(), Verb::Apply(json!(object)))
    }

    /// Deletes this very object, and not a newer one of its name.
    pub fn delete(kind: Kind, object: &ObjectMeta) -> Self {
        Self::new(kind, object, Verb::Delete { uid: object.uid().into(), resource_version: None })
    }

    /// Deletes it only as it was read.
    pub fn delete_unchanged(kind: Kind, object: &ObjectMeta) -> Self {
        let resource_version = object.resource_version.clone();
        Self::new(kind, object, Verb::Delete { uid: object.uid().into(), resource_version })
    }
}

impl std::fmt::Display for Action {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} {}/{}", self.verb.as_str(), self.kind, self.name)
    }
}

/// The body is left out, since that of a runtime's Secret holds its values.
impl std::fmt::Debug for Action {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{self}")
    }
}
