//! The labels and annotations that mark Cloister's objects, and short ways to read metadata.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{ObjectMeta, OwnerReference};
use serde_json::Value;

pub const COMPONENT_LABEL: &str = "cloister.dev/component";
/// NetworkPolicies and Services select a pod by this label, which holds the pod's own name.
pub const POD_LABEL: &str = "cloister.dev/pod";
/// People find a sandbox's objects by this label, which holds as much of the Sandbox's name as fits.
pub const SANDBOX_LABEL: &str = "cloister.dev/sandbox";
/// A warm pod and all that was made for it have the runner pod's name here. Pods keep it when claimed.
pub const WARM_LABEL: &str = "cloister.dev/warm";
/// The objects of a gate or a runtime have their Agent's name here.
pub const AGENT_LABEL: &str = "cloister.dev/agent";
/// Every Secret that holds a value under the master key has this label.
pub const SEALED_LABEL: &str = "cloister.dev/sealed";

/// The objects of a warm pod have their Agent's name here, since it may be too long for a label.
pub const AGENT_ANNOTATION: &str = "cloister.dev/agent";
/// The replica that hears a broker's fence report leaves it here on the runner's pod, for the leader.
pub const FENCE_ANNOTATION: &str = "cloister.dev/fence";
/// The replica that serves a broker lists here, on the broker's pod, what its rules need and it lacks.
pub const MISSING_CAPABILITIES_ANNOTATION: &str = "cloister.dev/missing-capabilities";
/// A runner's pod lists here the variables that the operator gave the command.
pub const VARIABLES_ANNOTATION: &str = "cloister.dev/variables";
/// A runner's pod has its Sandbox's user here, by which an admission policy keeps others out of it.
pub const USER_ANNOTATION: &str = "cloister.dev/user";
/// A runner's pod has here the fingerprint of the Agent that it was made from.
pub const TEMPLATE_ANNOTATION: &str = "cloister.dev/template";
/// A warm pod has here the fingerprint of its pool.
pub const POOL_ANNOTATION: &str = "cloister.dev/pool";
/// A Sandbox that the API made for a member has their name here, and the second mark if their org names them.
pub const MEMBER_ANNOTATION: &str = "cloister.dev/member";
pub const ORG_MEMBER_ANNOTATION: &str = "cloister.dev/org-member";
/// In the operator's memory, a SecretBinding that cannot be decoded has these fields of its spec as annotations.
pub const CLAIM_ANNOTATIONS: [(&str, &str); 3] =
    [("key", "cloister.dev/key"), ("scope", "cloister.dev/scope"), ("user", "cloister.dev/user")];

pub const RUNNER_CONTAINER: &str = "runner";
pub const BROKER_CONTAINER: &str = "broker";
/// The volume that holds a sandbox's workspace, whether it is a claim or a scratch folder.
pub const WORKSPACE_VOLUME: &str = "workspace";

/// The Secrets in the operator's namespace that hold its keys.
pub const SIGNING_KEYS_SECRET: &str = "cloister-signing-keys";
pub const AUTHORITY_SECRET: &str = "cloister-authority";
pub const MASTER_KEY_SECRET: &str = "cloister-master-key";
pub const KEY_COPIES_SECRET: &str = "cloister-key-copies";
pub const DISPLACED_KEYS_SECRET: &str = "cloister-displaced-keys";

/// What a pod of a sandbox holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Component {
    /// The runner, with the broker as its sidecar.
    Sandbox,
    Runner,
    Broker,
}

impl Component {
    pub fn label(self) -> &'static str {
        match self {
            Self::Sandbox => "sandbox",
            Self::Runner => "runner",
            Self::Broker => "broker",
        }
    }

    pub fn of(metadata: &ObjectMeta) -> Option<Self> {
        let label = metadata.label(COMPONENT_LABEL)?;
        [Self::Sandbox, Self::Runner, Self::Broker].into_iter().find(|component| component.label() == label)
    }
}

/// A name, namespace or uid that is absent reads as empty.
pub trait MetaExt {
    fn name(&self) -> &str;
    fn namespace(&self) -> &str;
    fn uid(&self) -> &str;
    fn label(&self, key: &str) -> Option<&str>;
    fn annotation(&self, key: &str) -> Option<&str>;
    /// Of two objects of one kind, the one that was written later has the higher version.
    fn version(&self) -> u64;
    fn is_deleting(&self) -> bool;
    fn is_owned_by(&self, uid: &str) -> bool;
    fn owning_sandbox(&self) -> Option<&OwnerReference>;

    /// Returns the name of the warm pod that this object was made for.
    fn warm_name(&self) -> Option<&str> {
        self.label(WARM_LABEL)
    }

    /// Says whether it was made for a warm pod, and no Sandbox has taken it over.
    fn is_unclaimed(&self) -> bool {
        self.warm_name().is_some() && self.owning_sandbox().is_none()
    }
}

impl MetaExt for ObjectMeta {
    fn name(&self) -> &str {
        self.name.as_deref().unwrap_or_default()
    }

    fn namespace(&self) -> &str {
        self.namespace.as_deref().unwrap_or_default()
    }

    fn uid(&self) -> &str {
        self.uid.as_deref().unwrap_or_default()
    }

    fn label(&self, key: &str) -> Option<&str> {
        Some(self.labels.as_ref()?.get(key)?)
    }

    fn annotation(&self, key: &str) -> Option<&str> {
        Some(self.annotations.as_ref()?.get(key)?)
    }

    fn version(&self) -> u64 {
        self.resource_version.as_deref().and_then(|version| version.parse().ok()).unwrap_or_default()
    }

    fn is_deleting(&self) -> bool {
        self.deletion_timestamp.is_some()
    }

    fn is_owned_by(&self, uid: &str) -> bool {
        self.owner_references.iter().flatten().any(|owner| owner.uid == uid)
    }

    fn owning_sandbox(&self) -> Option<&OwnerReference> {
        let mut owners = self.owner_references.iter().flatten();
        owners.find(|owner| owner.kind == "Sandbox" && owner.api_version.starts_with("cloister.dev/"))
    }
}

/// Drops the fields that are not set, which the API server would store as nulls.
pub fn without_nulls(json: Value) -> Value {
    match json {
        Value::Object(fields) => {
            let present = fields.into_iter().filter(|(_, value)| !value.is_null());
            present.map(|(name, value)| (name, without_nulls(value))).collect()
        }
        Value::Array(items) => items.into_iter().map(without_nulls).collect(),
        other => other,
    }
}
